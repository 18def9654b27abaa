/**
 * A backup that is on disk (`--backups disk`): a partition's copy, written down instead of applied.
 * It opens with the partition's lengths at some position, and goes on with the updates after that and
 * the chunks in line with them. Reading it back is therefore the same as making a copy.
 *
 * Updates are acknowledged from the buffer and written in large runs. The files are scratch: like any
 * memory-only copy, a spool does not outlive its process.
 */
import { readU32, Writer, writeU32 } from "../../../protocol/bytes.ts";
import type { Disk } from "../../base/disk.ts";
import { SPARES } from "../../base/spares.ts";
import type { Context } from "../../link/context.ts";
import type { Replica, UpdateRecorder } from "../../replication/replica.ts";
import { CHUNK_BYTES, type MissingChunks, missingChunks } from "../../storage/mod.ts";

export const SPOOL_PREFIX = "spool-";
/** A run is written once it is this long, or has waited this long. */
const RUN_BYTES = 120 * 1024;
const RUN_MS = 2000;
const RETRY_MS = 500;

/** A run is `checksum:4`, then records of `kind:1 length:4 body`. */
export const SpoolRecord = {
  /** `position:8`, the outcomes, then each arena's `chunk-count:4`. */
  Begin: 1,
  /** `arena:1 chunk:4 bytes:4096` */
  Chunk: 2,
  /** `commit-lag:4 update` */
  Update: 3,
} as const;

interface SpoolRun {
  /** Null once it is on disk. */
  unwritten: Writer | null;
  file: string;
  offset: number;
  length: number;
}

/** What all of a node's spools have in common. */
export interface SpoolDisk {
  readonly context: Context;
  readonly disk: Disk;
  readonly runBytes?: number;
  unwrittenBytes: number;
  /** Why each spool that is stuck cannot write. One that is released is stuck no more. */
  readonly faults: Map<Spool, string>;
}

export class Spool implements UpdateRecorder {
  /** Tells it from the spools before and after it. */
  readonly id: number;
  /** By arena: the chunks that it has yet to be given. */
  readonly missing: MissingChunks[];
  /** The position at which it was last given a chunk. */
  copiedAt: number;
  byteCount = 0;
  /** A run has failed its checksum, so it must be replaced. */
  isDamaged = false;
  readonly #shared: SpoolDisk;
  readonly #runs: SpoolRun[] = [];
  readonly #files: string[] = [];
  #out = new Writer(SPARES);
  #openedAtMs = 0;
  #written = 0;
  #fileBytes = 0;
  #isWriting = false;
  #retryAtMs = -Infinity;

  constructor(shared: SpoolDisk, replica: Replica) {
    const { arenas } = replica.store;
    this.#shared = shared;
    this.id = 1 + shared.context.randomBits(30);
    this.copiedAt = replica.position;
    this.missing = arenas.map(({ chunkCount }) => missingChunks(chunkCount));
    this.#startFile();
    const length = this.#begin(SpoolRecord.Begin);
    this.#out.f64(replica.position);
    replica.saveOutcomes(this.#out);
    for (const { chunkCount } of arenas) this.#out.u32(chunkCount);
    this.#end(length);
  }

  get missingCount(): number {
    return this.missing.reduce((sum, { missingCount }) => sum + missingCount, 0);
  }

  update(replica: Replica, update: Uint8Array, start: number, end: number): void {
    const length = this.#begin(SpoolRecord.Update);
    this.#out.u32(Math.max(0, replica.position - replica.commit));
    this.#out.raw(update, start, end);
    this.#end(length);
  }

  load(arena: number, chunk: number, bytes: Uint8Array, at: number, position: number): void {
    this.missing[arena].delete(chunk);
    this.copiedAt = position;
    const length = this.#begin(SpoolRecord.Chunk);
    this.#out.u8(arena);
    this.#out.u32(chunk);
    this.#out.raw(bytes, at, at + CHUNK_BYTES);
    this.#end(length);
  }

  /** Ends the open run, and says how many there are. */
  seal(): number {
    if (this.#out.length > 0) {
      const { bytes, length } = this.#out;
      writeU32(bytes, 0, this.#shared.disk.checksum(bytes.subarray(4, length)));
      this.#runs.push({ unwritten: this.#out, file: "", offset: 0, length });
      this.#out = new Writer(SPARES);
      this.byteCount += length;
      this.#shared.unwrittenBytes += length;
      this.#write();
    }
    return this.#runs.length;
  }

  /** Gives the records of a run, or null if they cannot be had. */
  read(index: number, done: (records: Uint8Array | null) => void): void {
    const { disk, context } = this.#shared;
    const run = this.#runs[index];
    if (run === undefined) return done(null);
    if (run.unwritten !== null) return done(run.unwritten.bytes.slice(4, run.length));
    disk.readLater(run.file, run.offset, run.length, (bytes) => {
      context.readClocks();
      if (bytes?.length === run.length && disk.checksum(bytes.subarray(4)) === readU32(bytes, 0)) {
        return done(bytes.subarray(4));
      }
      if (this.#files.length > 0 && !this.isDamaged) {
        context.env.log("error", `${disk.label}/${run.file} is damaged at byte ${run.offset}`);
      }
      this.isDamaged = true;
      done(null);
    });
  }

  tick(): void {
    if (this.#shared.context.nowMs - this.#openedAtMs > RUN_MS) this.seal();
    this.#write();
  }

  release(): void {
    for (const { unwritten } of this.#runs.splice(0)) {
      this.#shared.unwrittenBytes -= unwritten?.length ?? 0;
    }
    for (const file of this.#files.splice(0)) this.#shared.disk.remove(file);
    this.#shared.faults.delete(this);
    this.#out.release();
  }

  #begin(kind: number): number {
    const out = this.#out;
    if (out.length === 0) {
      out.u32(0);
      this.#openedAtMs = this.#shared.context.nowMs;
    }
    out.u8(kind);
    return out.beginLength();
  }

  #end(length: number): void {
    this.#out.endLength(length);
    if (this.#out.length >= (this.#shared.runBytes ?? RUN_BYTES)) this.seal();
  }

  #startFile(): void {
    this.#files.push(`${SPOOL_PREFIX}${this.id}-${this.#shared.context.randomBits(30)}`);
    this.#fileBytes = 0;
  }

  #write(): void {
    const shared = this.#shared;
    const run = this.#runs[this.#written];
    if (this.#isWriting || !run?.unwritten || shared.context.nowMs < this.#retryAtMs) return;
    const file = this.#files[this.#files.length - 1];
    const { unwritten } = run;
    this.#isWriting = true;
    shared.disk.appendUnsynced(file, unwritten.bytes.subarray(0, run.length), (error) => {
      this.#isWriting = false;
      if (this.#files.length === 0) return;
      shared.context.requestFlush();
      if (error !== null) {
        shared.faults.set(this, error);
        this.#retryAtMs = shared.context.nowMs + RETRY_MS;
        if (this.#fileBytes === 0) shared.disk.remove(this.#files.pop() as string);
        return this.#startFile();
      }
      shared.faults.delete(this);
      unwritten.release();
      Object.assign(run, { unwritten: null, file, offset: this.#fileBytes });
      shared.unwrittenBytes -= run.length;
      this.#fileBytes += run.length;
      this.#written++;
      this.#write();
    });
  }
}
