/**
 * A backup that is on disk (`--backups disk`): a partition's copy, written down instead of applied.
 * It opens with the partition's lengths at some position, and goes on with the updates after that and
 * the chunks in line with them. Reading it back is therefore the same as making a copy.
 *
 * Updates are acknowledged from the buffer and written in large runs. Unless the keyspace is
 * persistent the files are scratch: like any memory-only copy, they do not outlive their process.
 */
import { Reader, readU32, Writer, writeU32 } from "../../../protocol/bytes.ts";
import type { Disk } from "../../base/disk.ts";
import { SPARES } from "../../base/spares.ts";
import type { Context } from "../../link/context.ts";
import type { FoundSpool, SavedSpool } from "../../replication/backup.ts";
import type { Replica, UpdateRecorder } from "../../replication/replica.ts";
import { CHUNK_BYTES, type MissingChunks, missingChunks } from "../../storage/mod.ts";
import { parseSpoolName } from "../log/records.ts";
import type { SpoolMedium, SpoolRun } from "./spool_medium.ts";

/** A run is written once it is this long. */
const RUN_BYTES = 120 * 1024;
const RETRY_MS = 500;
/** For all of a node's spools. More would take buffers, and keep reads and checkpoints waiting. */
const APPENDS_MAX = 4;

/** A run is `checksum:4`, then records of `kind:1 length:4 body`. */
export const SpoolRecord = {
  /** `position:8`, the outcomes, then each arena's `chunk-count:4`. */
  Begin: 1,
  /** `arena:1 chunk:4 bytes:4096` */
  Chunk: 2,
  /** `commit-lag:4 update` */
  Update: 3,
} as const;

/** What all of a node's spools have in common. */
export interface SpoolDisk {
  readonly context: Context;
  readonly disk: Disk;
  readonly runBytes?: number;
  /** Sealed and not yet written. Writes wait above the bound, and copies above half of it. */
  unwrittenBytes: number;
  readonly unwrittenBytesMax: number;
  /** The spools with an append in flight, and those that wait for a turn, the longest first. */
  readonly writing: Set<Spool>;
  readonly waiting: Set<Spool>;
  /** Why each spool that is stuck cannot write. One that is released is stuck no more. */
  readonly faults: Map<Spool, string>;
}

export class Spool implements UpdateRecorder, SavedSpool {
  /** Tells it from the spools before and after it. */
  readonly id: number;
  /** By arena: the chunks that it has yet to be given. */
  readonly missing: MissingChunks[];
  /** The position at which it was last given a chunk. */
  copiedAt: number;
  byteCount = 0;
  /** A run has failed its checksum, so it must be replaced. */
  isDamaged = false;
  isReleased = false;
  writtenCount = 0;
  readonly #shared: SpoolDisk;
  readonly #medium: SpoolMedium;
  readonly #runs: SpoolRun[] = [];
  readonly #files: string[] = [];
  #fileNumber = 0;
  #out = new Writer(SPARES);
  #openedAtMs = 0;
  /** Of the last update. */
  #position: number;
  #fileBytes = 0;
  #retryAtMs = -Infinity;

  /** Begins at the replica's position. One that was `found` goes on where its runs end, if any. */
  constructor(shared: SpoolDisk, medium: SpoolMedium, replica: Replica, found?: FoundSpool) {
    const { arenas } = replica.store;
    this.#shared = shared;
    this.#medium = medium;
    this.id = found?.id ?? 1 + shared.context.randomBits(30);
    this.copiedAt = this.#position = replica.position;
    this.missing = arenas.map(({ chunkCount }) => missingChunks(chunkCount));
    if (found !== undefined) this.#adopt(found);
    this.#startFile();
    if (this.#runs.length === 0) {
      const length = this.#begin(SpoolRecord.Begin);
      this.#out.f64(replica.position);
      replica.saveOutcomes(this.#out);
      for (const chunkCount of replica.store.chunkCounts) this.#out.u32(chunkCount);
      this.#end(length);
    }
    if (found === undefined) return;
    for (const missed = new Reader(found.missed.take()); !missed.done;) {
      this.#append(missed.u32(), missed.bytes, missed.skip(missed.u32()), missed.at);
    }
  }

  get missingCount(): number {
    return this.missing.reduce((sum, { missingCount }) => sum + missingCount, 0);
  }

  update(replica: Replica, update: Uint8Array, start: number, end: number): void {
    this.#append(Math.max(0, replica.position - replica.commit), update, start, end);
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
      this.#runs.push({
        unwritten: this.#out,
        file: "",
        offset: 0,
        length,
        position: this.#position,
      });
      this.#out = new Writer(SPARES);
      this.byteCount += length;
      this.#shared.unwrittenBytes += length;
      this.write();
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
      if (!this.isReleased && !this.isDamaged) {
        context.env.log("error", `${disk.label}/${run.file} is damaged at byte ${run.offset}`);
      }
      this.isDamaged = true;
      done(null);
    });
  }

  tick(): void {
    if (this.#shared.context.nowMs - this.#openedAtMs > this.#medium.runMs) this.seal();
    this.write();
  }

  /** Starts on the runs that wait, if it may. */
  write(): void {
    const { context, writing, waiting } = this.#shared;
    const run = this.#runs[this.writtenCount];
    if (writing.has(this) || run === undefined || context.nowMs < this.#retryAtMs) return;
    if (!this.#medium.mayWrite(run)) return;
    if (writing.size >= APPENDS_MAX) return void waiting.add(this);
    writing.add(this);
    this.#medium.append({
      runs: this.#runs,
      first: this.writtenCount,
      file: this.#files[this.#files.length - 1],
      fileBytes: this.#fileBytes,
      written: (offsets, fileBytes) => this.#endTurn(() => this.#written(offsets, fileBytes)),
      failed: (error) => this.#endTurn(() => this.#failed(error)),
    });
  }

  release(): void {
    this.isReleased = true;
    for (const { unwritten } of this.#runs.splice(0)) {
      this.#shared.unwrittenBytes -= unwritten?.length ?? 0;
    }
    this.#medium.remove(this.#files.splice(0), this.missingCount === 0);
    this.#shared.faults.delete(this);
    this.#out.release();
  }

  #adopt({ files, runs }: FoundSpool): void {
    for (const run of runs) {
      this.#runs.push({ ...run, unwritten: null });
      this.byteCount += run.length;
      this.#position = run.position;
    }
    this.writtenCount = runs.length;
    this.#files.push(...files);
    this.#fileNumber = parseSpoolName(files.at(-1) ?? "")?.number ?? 0;
  }

  #append(commitLag: number, update: Uint8Array, start: number, end: number): void {
    const length = this.#begin(SpoolRecord.Update);
    this.#out.u32(commitLag);
    this.#out.raw(update, start, end);
    this.#position++;
    this.#end(length);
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
    this.#files.push(this.#medium.fileName(this.id, ++this.#fileNumber));
    this.#fileBytes = 0;
  }

  #endTurn(takeResult: () => void): void {
    const { context, writing, waiting } = this.#shared;
    writing.delete(this);
    if (!this.isReleased) takeResult();
    context.requestFlush();
    waiting.add(this);
    for (const spool of waiting) {
      if (writing.size >= APPENDS_MAX) break;
      waiting.delete(spool);
      spool.write();
    }
  }

  #written(offsets: number[], fileBytes: number): void {
    const shared = this.#shared;
    shared.faults.delete(this);
    const file = this.#files[this.#files.length - 1];
    for (const offset of offsets) {
      const run = this.#runs[this.writtenCount++];
      run.unwritten?.release();
      Object.assign(run, { unwritten: null, file, offset });
      shared.unwrittenBytes -= run.length;
    }
    this.#fileBytes = fileBytes;
  }

  /** The file may end in part of the append, so the next try is in a new one. */
  #failed(error: string): void {
    const shared = this.#shared;
    shared.faults.set(this, error);
    this.#retryAtMs = shared.context.nowMs + RETRY_MS;
    if (this.#fileBytes === 0) shared.disk.remove(this.#files.pop() as string);
    this.#startFile();
  }
}
