/** What an export must keep for later. The first megabytes are in memory, and the rest in a file. */
import { randomBytes } from "node:crypto";
import { closeSync, openSync, readSync, unlinkSync, writeSync } from "node:fs";
import { join } from "node:path";
import { Writer } from "../../../protocol/bytes.ts";

const MEMORY_BYTES = 16 * 1024 * 1024;
const BLOCK_BYTES = 64 * 1024;

export interface ScratchOptions {
  /** Where the file is made, if it comes to that. */
  folder: string;
  memoryBytes?: number;
}

export class ScratchFileError extends Error {}

/** A range is read and written again just as it was first written. */
export class ScratchSpace {
  readonly #memory = new Writer();
  readonly #memoryBytes: number;
  readonly #folder: string;
  #file: number | null = null;
  #length = 0;

  constructor({ folder, memoryBytes = MEMORY_BYTES }: ScratchOptions) {
    this.#folder = folder;
    this.#memoryBytes = memoryBytes;
  }

  /** Returns where they start. */
  allocate(byteCount: number): number {
    const at = this.#length;
    if ((this.#length += byteCount) <= this.#memoryBytes) this.#memory.reserve(byteCount);
    return at;
  }

  write(at: number, bytes: Uint8Array): void {
    if (at + bytes.length <= this.#memoryBytes) this.#memory.bytes.set(bytes, at);
    else this.#useFile(writeSync, at, bytes);
  }

  read(at: number, into: Uint8Array): void {
    const end = at + into.length;
    if (end <= this.#memoryBytes) into.set(this.#memory.bytes.subarray(at, end));
    else this.#useFile(readSync, at, into);
  }

  /** Frees all of it. It may be used again. */
  clear(): void {
    if (this.#file !== null) closeSync(this.#file);
    this.#file = null;
    this.#length = this.#memory.length = 0;
  }

  #useFile(
    move: (file: number, bytes: Uint8Array, start: number, length: number, at: number) => number,
    at: number,
    bytes: Uint8Array,
  ): void {
    try {
      const file = this.#file ?? this.#open();
      for (let done = 0; done < bytes.length;) {
        const count = move(file, bytes, done, bytes.length - done, at + done);
        if (count === 0) throw new Error("it has been cut short");
        done += count;
      }
    } catch (error) {
      throw new ScratchFileError(
        `cannot use a temporary file in ${this.#folder} (${(error as Error).message})`,
      );
    }
  }

  /** The file loses its name at once, so that it goes with the process however that ends. */
  #open(): number {
    const path = join(this.#folder, `weft-export-${randomBytes(8).toString("hex")}`);
    this.#file = openSync(path, "wx+", 0o600);
    unlinkSync(path);
    return this.#file;
  }
}

/** Items that are kept until their number is known, since RDB puts that first. Many can share a space. */
export class CountedRun {
  /** Write an item here, and then call `endItem`. */
  readonly out: Writer = new Writer();
  count = 0;
  readonly #space: ScratchSpace;
  readonly #blocks: { at: number; length: number }[] = [];

  constructor(space: ScratchSpace) {
    this.#space = space;
  }

  endItem(): void {
    const { out, out: { length } } = this;
    this.count++;
    if (length < BLOCK_BYTES) return;
    const at = this.#space.allocate(length);
    this.#space.write(at, out.bytes.subarray(0, length));
    this.#blocks.push({ at, length });
    out.length = 0;
  }

  /** Appends the items to `file`, and pauses after each block so that it can be emptied. */
  *copyTo(file: Writer): Generator<void> {
    for (const { at, length } of this.#blocks) {
      const start = file.reserve(length);
      this.#space.read(at, file.bytes.subarray(start, start + length));
      yield;
    }
    file.raw(this.out.bytes, 0, this.out.length);
    yield;
  }
}
