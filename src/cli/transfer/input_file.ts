/** The file or the standard input that an import reads. */
import { Buffer } from "node:buffer";
import { type FileHandle, open } from "node:fs/promises";
import process from "node:process";
import { RDB_HEADER_BYTES } from "../../rdb/mod.ts";
import { peek, type RereadableBytes } from "../../transfer/mod.ts";
import { usage } from "../settings/user_file.ts";

const PIECE_BYTES = 256 * 1024;

export interface InputFile {
  /** Its first bytes, enough to know a dump by. */
  head: Uint8Array;
  bytes: AsyncIterable<Uint8Array>;
  /** Null for a pipe. It stays the same file even if another takes its name, as when Redis saves. */
  rereadable: RereadableBytes | null;
}

/** `-` is standard input. */
export async function withInputFile(
  path: string,
  use: (input: InputFile) => Promise<void>,
): Promise<void> {
  const fail = (error: unknown): never => {
    throw usage(`cannot read ${path} (${(error as Error).message})`);
  };
  async function* explained(pieces: AsyncIterable<Uint8Array>): AsyncGenerator<Uint8Array> {
    try {
      yield* pieces;
    } catch (error) {
      fail(error);
    }
  }
  const file = path === "-" ? null : await open(path).catch(fail);
  try {
    const stats = await file?.stat().catch(fail);
    const rereadable: RereadableBytes | null = !stats?.isFile() ? null : {
      byteCount: stats.size,
      read: (options) => explained(piecesOf(file!, 0, options?.reuses)),
    };
    const all = rereadable?.read() ?? explained(file ? piecesOf(file, null) : process.stdin);
    const [head, bytes] = await peek(all, RDB_HEADER_BYTES);
    await use({ head: Buffer.concat(head), bytes, rereadable });
  } finally {
    await file?.close();
  }
}

/** `position` is null for a file that cannot seek. */
async function* piecesOf(
  file: FileHandle,
  position: number | null,
  reuses = false,
): AsyncGenerator<Uint8Array> {
  for (let buffer = Buffer.allocUnsafeSlow(PIECE_BYTES);;) {
    const { bytesRead } = await file.read(buffer, 0, PIECE_BYTES, position);
    if (bytesRead === 0) return;
    if (position !== null) position += bytesRead;
    yield buffer.subarray(0, bytesRead);
    if (!reuses) buffer = Buffer.allocUnsafeSlow(PIECE_BYTES);
  }
}
