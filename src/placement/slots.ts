/**
 * Keys to slots, and slots to partitions. A key's slot is the one Redis Cluster gives it, so that
 * existing cluster clients can route by themselves.
 */
import { viewOf } from "../../protocol/bytes.ts";

const SLOT_BITS = 14;
export const SLOT_COUNT: number = 1 << SLOT_BITS;

const OPEN_BRACE = 0x7b;
const CLOSE_BRACE = 0x7d;

/** CRC-16/XMODEM: polynomial 0x1021, starting from zero. */
const CRC_TABLE = Uint16Array.from({ length: 256 }, (_, byte) => {
  let crc = byte << 8;
  for (let bit = 0; bit < 8; bit++) crc = crc & 0x8000 ? (crc << 1) ^ 0x1021 : crc << 1;
  return crc;
});

function extendCrc(crc: number, byte: number): number {
  return ((crc & 0xff) << 8) ^ CRC_TABLE[(crc >> 8) ^ byte];
}

/** For four bytes at a step: what a byte adds when one, two and three more follow it. */
const CRC_AFTER_1 = CRC_TABLE.map((crc) => extendCrc(crc, 0));
const CRC_AFTER_2 = CRC_AFTER_1.map((crc) => extendCrc(crc, 0));
const CRC_AFTER_3 = CRC_AFTER_2.map((crc) => extendCrc(crc, 0));

/**
 * The slot of `key[start..end)`. If there is at least one byte between the first `{` and the next
 * `}`, only those bytes count.
 */
export function slotOf(key: Uint8Array, start: number, end: number): number {
  let crc = 0;
  let at = start;
  for (const view = viewOf(key); at + 4 <= end; at += 4) {
    const word = view.getInt32(at, true);
    // A byte that is a brace becomes zero, and subtracting one from it then sets its high bit.
    const others = word ^ OPEN_BRACE * 0x01010101;
    if ((others - 0x01010101 & ~others & 0x80808080) !== 0) break;
    const a = word & 0xff, b = word >> 8 & 0xff, c = word >> 16 & 0xff, d = word >>> 24;
    crc = CRC_AFTER_3[crc >> 8 ^ a] ^ CRC_AFTER_2[crc & 0xff ^ b] ^ CRC_AFTER_1[c] ^ CRC_TABLE[d];
  }
  while (at < end) {
    const byte = key[at++];
    crc = extendCrc(crc, byte);
    if (byte === OPEN_BRACE) break;
  }
  if (at < end && key[at] !== CLOSE_BRACE) {
    // The tag may never close, so the whole key's sum is carried along.
    for (let tagCrc = 0; at < end; at++) {
      const byte = key[at];
      if (byte === CLOSE_BRACE) return tagCrc & (SLOT_COUNT - 1);
      tagCrc = extendCrc(tagCrc, byte);
      crc = extendCrc(crc, byte);
    }
  }
  while (at < end) crc = extendCrc(crc, key[at++]);
  return crc & (SLOT_COUNT - 1);
}

/** Partitions are runs of slots whose lengths differ by at most one. */
export function partitionOfSlot(slot: number, partitionCount: number): number {
  return slot * partitionCount >> SLOT_BITS;
}

/** A partition ends where the next begins; the one after the last begins at `SLOT_COUNT`. */
export function firstSlotOf(partition: number, partitionCount: number): number {
  return Math.ceil((partition * SLOT_COUNT) / partitionCount);
}
