/** Finds a dump's damage before any of it is stored. */
import { Buffer } from "node:buffer";
import { CHECKSUM_BYTES, Crc64, RdbReader } from "../../rdb/mod.ts";

/** Bytes that can be read more than once. A piece is good until the next is asked for, if `reuses`. */
export interface RereadableBytes {
  byteCount: number;
  read(options?: { reuses: boolean }): AsyncIterable<Uint8Array>;
}

/** Throws an `RdbError` for a damaged dump. */
export async function checkDump(file: RereadableBytes): Promise<void> {
  if (await endsInItsChecksum(file)) return;
  // Reading it all tells where the fault is, or that there is none: a dump need not have a checksum.
  const reader = new RdbReader({ byteCount: file.byteCount });
  for await (const piece of file.read()) {
    for (const _records of reader.read(piece));
    if (reader.isDone) return;
  }
  reader.end();
}

async function endsInItsChecksum(file: RereadableBytes): Promise<boolean> {
  const crc = new Crc64();
  const stored: number[] = [];
  let left = file.byteCount - CHECKSUM_BYTES;
  for await (const piece of file.read({ reuses: true })) {
    const summed = Math.max(0, Math.min(left, piece.length));
    crc.update(piece, 0, summed);
    left -= summed;
    stored.push(...piece.subarray(summed, summed + CHECKSUM_BYTES));
  }
  return left === 0 && Buffer.from(stored).equals(crc.digest());
}
