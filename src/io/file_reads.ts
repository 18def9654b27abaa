/**
 * Reads ranges of files in the background, into spare buffers. Ranges that follow each other are read
 * in one call: each call waits for a thread and then for the event loop, which takes longer than
 * copying from the page cache does.
 */
import { type FileHandle, open } from "node:fs/promises";
import type { ViewedBytes } from "../../protocol/bytes.ts";
import { SPARES } from "../base/spares.ts";

const BATCH_BYTES_MAX = 2 * 1024 * 1024;

export interface FileRead {
  offset: number;
  length: number;
  /** May not keep the bytes. They are short at the end of the file, and null on an error. */
  done(bytes: Uint8Array | null): void;
}

/** Runs work, which never rejects, when the disk has a turn for it. */
type DiskTurns = <T>(work: () => Promise<T>) => Promise<T>;

export class FileReads {
  readonly #inTurn: DiskTurns;
  /** By path. A file is listed for as long as it is being read, so its reads end in order. */
  readonly #waiting = new Map<string, FileRead[]>();

  constructor(inTurn: DiskTurns) {
    this.#inTurn = inTurn;
  }

  add(path: string, read: FileRead): void {
    const waiting = this.#waiting.get(path);
    if (waiting !== undefined) return void waiting.push(read);
    this.#waiting.set(path, [read]);
    void this.#drain(path, this.#waiting.get(path)!);
  }

  /** A fault in a caller's `done` rejects this, and so stops the process. */
  async #drain(path: string, waiting: FileRead[]): Promise<void> {
    const file = await this.#inTurn(() => open(path, "r").catch(() => null));
    while (waiting.length > 0) {
      const { reads, buffers, byteCount } = await this.#inTurn(() => readBatch(file, waiting));
      for (const [index, { offset, length, done }] of reads.entries()) {
        const readBytes = Math.max(0, Math.min(length, byteCount - (offset - reads[0].offset)));
        done(byteCount < 0 ? null : buffers[index].subarray(0, readBytes));
        SPARES.give(buffers[index]);
      }
    }
    this.#waiting.delete(path);
    // Nothing was written, so nothing depends on how closing ends.
    await this.#inTurn(async () => await file?.close().catch(() => {}));
  }
}

interface FileBatch {
  reads: FileRead[];
  buffers: ViewedBytes[];
  /** Negative on an error. */
  byteCount: number;
}

async function readBatch(file: FileHandle | null, waiting: FileRead[]): Promise<FileBatch> {
  const reads = takeAdjacent(waiting);
  const buffers = reads.map(({ length }) => SPARES.take(length));
  const ranges = buffers.map((buffer, index) => buffer.subarray(0, reads[index].length));
  const result = await file?.readv(ranges, reads[0].offset).catch(() => null);
  return { reads, buffers, byteCount: result?.bytesRead ?? -1 };
}

function takeAdjacent(waiting: FileRead[]): FileRead[] {
  const start = waiting[0].offset;
  let end = start + waiting[0].length;
  let count = 1;
  while (waiting[count]?.offset === end && end + waiting[count].length - start <= BATCH_BYTES_MAX) {
    end += waiting[count++].length;
  }
  return waiting.splice(0, count);
}
