/** Redis's CRC-64: Jones's polynomial, reflected, from zero. It takes eight bytes a step. */
import { CHECKSUM_BYTES } from "./format.ts";

const POLYNOMIAL = 0x95ac9329ac4bc9b5n;

/** Row `n` is what a byte adds that has `n` bytes after it, as halves: the low one, then the high. */
let tables: Int32Array | undefined;

function makeTables(): Int32Array {
  const made = new Int32Array(8 * 512);
  for (let byte = 0; byte < 256; byte++) {
    let crc = BigInt(byte);
    for (let row = 0; row < 8; row++) {
      for (let bit = 0; bit < 8; bit++) crc = crc >> 1n ^ (crc & 1n) * POLYNOMIAL;
      made[row * 512 + byte * 2] = Number(crc & 0xffffffffn);
      made[row * 512 + byte * 2 + 1] = Number(crc >> 32n);
    }
  }
  return made;
}

export class Crc64 {
  #low = 0;
  #high = 0;

  update(bytes: Uint8Array, start = 0, end = bytes.length): this {
    const table = tables ??= makeTables();
    const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
    let low = this.#low, high = this.#high, at = start;
    for (; at + 8 <= end; at += 8) {
      low ^= view.getInt32(at, true);
      high ^= view.getInt32(at + 4, true);
      const a = 3584 + (low << 1 & 510), b = 3072 + (low >>> 7 & 510);
      const c = 2560 + (low >>> 15 & 510), d = 2048 + (low >>> 23 & 510);
      const e = 1536 + (high << 1 & 510), f = 1024 + (high >>> 7 & 510);
      const g = 512 + (high >>> 15 & 510), h = high >>> 23 & 510;
      low = table[a] ^ table[b] ^ table[c] ^ table[d] ^ table[e] ^ table[f] ^ table[g] ^ table[h];
      high = table[a + 1] ^ table[b + 1] ^ table[c + 1] ^ table[d + 1] ^
        table[e + 1] ^ table[f + 1] ^ table[g + 1] ^ table[h + 1];
    }
    for (; at < end; at++) {
      const index = (low ^ bytes[at]) << 1 & 510;
      low = (low >>> 8 | high << 24) ^ table[index];
      high = high >>> 8 ^ table[index + 1];
    }
    this.#low = low;
    this.#high = high;
    return this;
  }

  /** As a dump and a payload end: little-endian. */
  digest(): Uint8Array {
    const view = new DataView(new ArrayBuffer(CHECKSUM_BYTES));
    view.setInt32(0, this.#low, true);
    view.setInt32(4, this.#high, true);
    return new Uint8Array(view.buffer);
  }
}
