/**
 * What has come from a master and is not applied yet. A master drops a replica that reads slowly, so the
 * link is read at its own pace, and what memory cannot take goes into files that have no name.
 */
import { Buffer } from "node:buffer";
import { randomUUID } from "node:crypto";
import { closeSync, openSync, readSync, unlinkSync, writeSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { Queue } from "../../base/queue.ts";

/** The disk's space is given back a file at a time. */
const FILE_BYTES = 256 * 2 ** 20;
const READ_BYTES = 256 * 1024;
/** What a chunk in memory takes besides its bytes. */
const CHUNK_COST = 256;

export interface BacklogLimits {
  memoryBytes: number;
  diskBytes: number;
}

const LIMITS: BacklogLimits = { memoryBytes: 32 * 2 ** 20, diskBytes: 32 * 2 ** 30 };

interface SpillFile {
  descriptor: number;
  written: number;
  read: number;
}

export class LinkBacklog {
  /** Why the disk takes no more, if it does not. */
  diskFault: string | null = null;
  readonly #limits: BacklogLimits;
  readonly #parts = new Queue<Uint8Array | SpillFile>();
  #memoryBytes = 0;
  #diskBytes = 0;

  constructor(limits = LIMITS) {
    this.#limits = limits;
  }

  get isEmpty(): boolean {
    return this.#parts.length === 0;
  }

  /** It still takes what it is given, but the link must not be read on. */
  get isFull(): boolean {
    return this.diskFault !== null && this.#memoryBytes >= this.#limits.memoryBytes;
  }

  push(bytes: Uint8Array): void {
    const last = this.isEmpty ? null : this.#parts.at(this.#parts.length - 1);
    const file = last instanceof Uint8Array ? null : last;
    // Once it spills, it does so until the file is read, which keeps the files few.
    const spills = file !== null || this.#memoryBytes >= this.#limits.memoryBytes;
    if (spills && this.#spill(bytes, file)) return;
    this.#parts.push(bytes);
    this.#memoryBytes += costOf(bytes);
  }

  /** Null if it is empty. */
  shift(): Uint8Array | null {
    if (this.isEmpty) return null;
    const part = this.#parts.at(0);
    if (part instanceof Uint8Array) {
      this.#parts.shift();
      this.#memoryBytes -= costOf(part);
      return part;
    }
    const bytes = Buffer.allocUnsafeSlow(Math.min(READ_BYTES, part.written - part.read));
    const length = readSync(part.descriptor, bytes, 0, bytes.length, part.read);
    part.read += length;
    this.#diskBytes -= length;
    if (part.read === part.written) closeSync((this.#parts.shift() as SpillFile).descriptor);
    return bytes.subarray(0, length);
  }

  clear(): void {
    while (!this.isEmpty) {
      const part = this.#parts.shift();
      if (!(part instanceof Uint8Array)) closeSync(part.descriptor);
    }
    this.#memoryBytes = this.#diskBytes = 0;
  }

  #spill(bytes: Uint8Array, last: SpillFile | null): boolean {
    let file = last !== null && last.written < FILE_BYTES ? last : null;
    try {
      if (this.#diskBytes >= this.#limits.diskBytes) throw new Error("the backlog is at its limit");
      file ??= { descriptor: openNameless(), written: 0, read: 0 };
      for (let at = 0; at < bytes.length;) {
        at += writeSync(file.descriptor, bytes, at, bytes.length - at, file.written + at);
      }
    } catch (error) {
      if (file !== null && file !== last) closeSync(file.descriptor);
      this.diskFault = `${tmpdir()}: ${(error as Error).message}`;
      return false;
    }
    if (file !== last) this.#parts.push(file);
    file.written += bytes.length;
    this.#diskBytes += bytes.length;
    this.diskFault = null;
    return true;
  }
}

/** A view keeps its whole buffer alive. */
function costOf(bytes: Uint8Array): number {
  return bytes.buffer.byteLength + CHUNK_COST;
}

function openNameless(): number {
  const path = join(tmpdir(), `weft-follow-${randomUUID()}`);
  const descriptor = openSync(path, "wx+", 0o600);
  unlinkSync(path);
  return descriptor;
}
