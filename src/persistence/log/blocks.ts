/**
 * The one shape of every file: `"weft" format:2 inverted-format:2`, then blocks of
 * `mark:4 length:4 payload-sum:4 header-sum:4 payload`.
 *
 * The format is the cluster's feature level when the file was begun. So a release opens a folder
 * for as long as it could join the cluster.
 *
 * A block is appended only when the one before it is synced, so a crash can tear the last block
 * alone. A bad block with a good one after it is therefore damage. A crash may also leave padding
 * after the last block.
 */
import { readU32, Writer, writeU32 } from "../../../protocol/bytes.ts";
import { type Disk, PADDING_BYTE } from "../../base/disk.ts";

const FILE_MARK = 0x77656674;
const BLOCK_MARK = 0xb10cf00d;
const FILE_HEADER_BYTES = 8;
const BLOCK_HEADER_BYTES = 16;
const SEARCH_BYTES = 1024 * 1024;

/** Bytes on disk are not what was written. The message names the file and the place. */
export class Damage extends Error {}

/** The folder cannot be used by this node at all. The message gives the cause and the fix. */
export class FolderRefused extends Error {}

/** Starts a payload in an empty writer, leaving room for the headers. */
export function beginBlock(out: Writer): void {
  out.reserve(FILE_HEADER_BYTES + BLOCK_HEADER_BYTES);
}

/** Fills in the headers, and returns what to append to a file that is `fileBytes` long. */
export function sealBlock(
  disk: Disk,
  block: Uint8Array,
  fileBytes: number,
  level: number,
): Uint8Array {
  const header = block.subarray(FILE_HEADER_BYTES, FILE_HEADER_BYTES + BLOCK_HEADER_BYTES);
  const payload = block.subarray(FILE_HEADER_BYTES + BLOCK_HEADER_BYTES);
  writeU32(block, 0, FILE_MARK);
  writeU32(block, 4, formatWord(level));
  writeU32(header, 0, BLOCK_MARK);
  writeU32(header, 4, payload.length);
  writeU32(header, 8, disk.checksum(payload));
  writeU32(header, 12, headerSum(disk, header, fileBytes || FILE_HEADER_BYTES));
  return fileBytes === 0 ? block : block.subarray(FILE_HEADER_BYTES);
}

/** With its inverse, so that a flipped bit is not taken for a newer format. */
function formatWord(format: number): number {
  return (format << 16 | ~format & 0xffff) >>> 0;
}

/** Covers the block's offset, so that a block inside a user's value is never taken for one. */
function headerSum(disk: Disk, header: Uint8Array, offset: number): number {
  return (disk.checksum(header.subarray(0, 12)) ^ offset) >>> 0;
}

function isHeader(disk: Disk, header: Uint8Array, offset: number): boolean {
  return header.length >= BLOCK_HEADER_BYTES && readU32(header, 0) === BLOCK_MARK &&
    readU32(header, 12) === headerSum(disk, header, offset);
}

function hasHeaderAfter(disk: Disk, name: string, offset: number, size: number): boolean {
  for (let start = offset + 1; start < size; start += SEARCH_BYTES) {
    const bytes = disk.read(name, start, SEARCH_BYTES + BLOCK_HEADER_BYTES);
    for (let at = bytes.indexOf(0xb1); at >= 0; at = bytes.indexOf(0xb1, at + 1)) {
      if (isHeader(disk, bytes.subarray(at), start + at)) return true;
    }
  }
  return false;
}

export function isPaddingFrom(disk: Disk, name: string, offset: number): boolean {
  for (let start = offset, size = disk.size(name); start < size; start += SEARCH_BYTES) {
    if (disk.read(name, start, SEARCH_BYTES).some((byte) => byte !== PADDING_BYTE)) return false;
  }
  return true;
}

/** Throws {@link FolderRefused} for a file that needs a later release. */
export function checkFormat(disk: Disk, name: string, levelMax: number): void {
  const header = disk.read(name, 0, FILE_HEADER_BYTES);
  if (header.length < FILE_HEADER_BYTES || readU32(header, 0) !== FILE_MARK) return;
  const format = readU32(header, 4) >>> 16;
  if (format <= levelMax || readU32(header, 4) !== formatWord(format)) return;
  throw new FolderRefused(
    `${disk.label}/${name} has format ${format}, and this release reads up to ` +
      `${levelMax}; run the newer release that wrote it`,
  );
}

/** Reads files through one buffer. A new one for each block would pile up between collections. */
export class BlockReader {
  readonly disk: Disk;
  readonly #buffer = new Writer();

  constructor(disk: Disk) {
    this.disk = disk;
  }

  /**
   * Lends each payload of a file, and returns where a torn last block or padding starts, if there is
   * either. Throws {@link Damage}.
   */
  read(name: string, visit: (payload: Uint8Array, offset: number) => void): number | null {
    const { disk } = this;
    const size = disk.size(name);
    for (let offset = FILE_HEADER_BYTES; offset < size;) {
      const header = disk.read(name, offset, BLOCK_HEADER_BYTES);
      const start = offset + BLOCK_HEADER_BYTES;
      const payload = isHeader(disk, header, offset) && start + readU32(header, 4) <= size
        ? this.#readPayload(name, start, readU32(header, 4))
        : null;
      if (payload === null || disk.checksum(payload) !== readU32(header, 8)) {
        if (!hasHeaderAfter(disk, name, offset, size)) return offset;
        throw new Damage(`${name} fails its checksum at byte ${offset}`);
      }
      visit(payload, start);
      offset = start + payload.length;
    }
    return null;
  }

  #readPayload(name: string, offset: number, length: number): Uint8Array {
    const buffer = this.#buffer;
    buffer.length = 0;
    buffer.reserve(length);
    return this.disk.read(name, offset, length, buffer.bytes);
  }
}
