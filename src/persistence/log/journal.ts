/**
 * The node's one log, with group commit: all that is recorded while a block is being synced goes into
 * the next. After a failed write the same block is tried again in a new segment, from memory, because
 * a file whose sync has failed cannot be trusted to hold anything more.
 */
import { Writer } from "../../../protocol/bytes.ts";
import type { Disk } from "../../base/disk.ts";
import type { Context } from "../../link/context.ts";
import type { Replica } from "../../replication/replica.ts";
import { beginBlock, sealBlock } from "./blocks.ts";
import { LogRecord, segmentName } from "./records.ts";

/** Records that nobody waits for are synced after this long, or once there is this much. */
const LAZY_MS = 50;
const LAZY_BYTES = 1024 * 1024;
const RETRY_MS = 500;
/** A buffer that a burst has made larger is given up once there has been none for this long. */
const KEPT_BYTES_MAX = 4 * LAZY_BYTES;
const KEPT_MS = 10_000;

export interface Segment {
  number: number;
  byteCount: number;
  lastSerial: number;
}

interface Block {
  bytes: Uint8Array;
  lastSerial: number;
  /** Where each replica with updates in the block had got to. */
  marks: { replica: Replica; position: number; baselines: number }[];
}

export class Journal {
  /** The last record made, and the last that is on disk. */
  serial: number;
  syncedSerial: number;
  /** The last record that is an update. */
  updateSerial = -1;
  /** Why the last write failed, until one succeeds. */
  fault: string | null = null;
  /** The feature level of the last map recorded. */
  level = 1;
  /** Oldest first. The last is being written. */
  readonly segments: Segment[];
  readonly #context: Context;
  readonly #disk: Disk;
  readonly #segmentBytes: number;
  readonly #synced: (replica: Replica) => void;
  /** One takes records while the other's block is being written. */
  #out = new Writer();
  #spare = new Writer();
  #replicas: Replica[] = [];
  #dueAtMs = Infinity;
  #block: Block | null = null;
  #writtenLevel = 1;
  #isWriting = false;
  #retryAtMs = -Infinity;
  #burstAtMs = -Infinity;

  constructor(
    context: Context,
    disk: Disk,
    found: { serial: number; segments: Segment[]; nextSegment: number; segmentBytes: number },
    synced: (replica: Replica) => void,
  ) {
    this.#context = context;
    this.#disk = disk;
    this.#synced = synced;
    this.#segmentBytes = found.segmentBytes;
    this.serial = this.syncedSerial = found.serial;
    this.segments = [...found.segments];
    this.#startSegment(found.nextSegment);
  }

  /** Records the update that has just brought `replica` to its position. */
  update(replica: Replica, update: Uint8Array, start: number, end: number): void {
    const out = this.#out;
    const length = this.#begin(LogRecord.Update);
    this.updateSerial = this.serial;
    out.u32(replica.keyspace);
    out.u16(replica.group);
    out.u8(replica.column);
    out.f64(replica.position);
    out.u32(Math.max(0, replica.position - replica.commit));
    out.raw(update, start, end);
    out.endLength(length);
    this.watch(replica);
  }

  /** Has `replica.synced` follow the next block, which must have a record already. */
  watch(replica: Replica): void {
    if (replica.isUnsynced) return;
    replica.isUnsynced = true;
    this.#replicas.push(replica);
  }

  json(kind: number, body: unknown): void {
    const length = this.#begin(kind);
    this.#out.text32(JSON.stringify(body));
    this.#out.endLength(length);
  }

  /** Syncs what has been recorded as soon as the disk is free. */
  hurry(): void {
    if (this.#out.length === 0) return;
    this.#dueAtMs = -Infinity;
    this.#context.requestFlush();
  }

  flush(): void {
    const { nowMs } = this.#context;
    if (this.#isWriting || nowMs < this.#retryAtMs) return;
    if (nowMs >= this.#dueAtMs || this.#out.length > LAZY_BYTES) this.#block ??= this.#takeBlock();
    if (this.#block !== null) return this.#write(this.#block);
    if (nowMs - this.#burstAtMs < KEPT_MS) return;
    if (this.#spare.bytes.length > KEPT_BYTES_MAX) this.#spare.release();
    if (this.#out.bytes.length > KEPT_BYTES_MAX && this.#out.length === 0) this.#out.release();
  }

  /** Lets the last segment be trimmed too, unless it is being written. */
  closeSegment(): void {
    const last = this.segments[this.segments.length - 1];
    if (this.#block === null && last.byteCount > 0) this.#startSegment(last.number + 1);
  }

  /** Deletes the segments before `number`. */
  trim(number: number): void {
    while (this.segments[0].number < number) {
      this.#disk.remove(segmentName(this.segments[0].number));
      this.segments.shift();
    }
  }

  #begin(kind: number): number {
    const out = this.#out;
    this.serial++;
    if (out.length === 0) {
      beginBlock(out);
      out.f64(this.serial);
      this.#dueAtMs = this.#context.nowMs + LAZY_MS;
    }
    out.u8(kind);
    return out.beginLength();
  }

  #takeBlock(): Block {
    const marks = this.#replicas.map((replica) => {
      replica.isUnsynced = false;
      return { replica, position: replica.position, baselines: replica.baselines };
    });
    this.#replicas = [];
    this.#dueAtMs = Infinity;
    const bytes = this.#out.bytes.subarray(0, this.#out.length);
    if (bytes.length > LAZY_BYTES) this.#burstAtMs = this.#context.nowMs;
    [this.#out, this.#spare] = [this.#spare, this.#out];
    this.#out.length = 0;
    return { bytes, lastSerial: this.serial, marks };
  }

  #write(block: Block): void {
    const context = this.#context;
    const last = this.segments[this.segments.length - 1];
    // Only a file's header can tell an earlier release that it must not read on.
    if (this.level > this.#writtenLevel && last.byteCount > 0) this.#startSegment(last.number + 1);
    this.#writtenLevel = this.level;
    const segment = this.segments[this.segments.length - 1];
    const bytes = sealBlock(this.#disk, block.bytes, segment.byteCount, this.level);
    this.#isWriting = true;
    this.#disk.append(segmentName(segment.number), bytes, (error) => {
      context.readClocks();
      context.requestFlush();
      this.#isWriting = false;
      if (error !== null) return this.#failed(segment, error);
      if (this.fault !== null) context.env.log("info", `${this.#disk.label} takes writes again`);
      this.fault = this.#block = null;
      segment.byteCount += bytes.length;
      this.syncedSerial = segment.lastSerial = block.lastSerial;
      if (segment.byteCount >= this.#segmentBytes) this.#startSegment(segment.number + 1);
      for (const { replica, position, baselines } of block.marks) {
        if (replica.baselines !== baselines) continue;
        replica.synced = position;
        this.#synced(replica);
      }
    });
  }

  #failed(segment: Segment, error: string): void {
    if (this.fault === null) {
      const what = `cannot write to ${this.#disk.label} (${error})`;
      this.#context.env.log("error", `${what}; persistent keyspaces refuse writes until it can`);
    }
    this.fault = error;
    this.#retryAtMs = this.#context.nowMs + RETRY_MS;
    if (segment.byteCount === 0) {
      this.#disk.remove(segmentName(segment.number));
      this.segments.pop();
    }
    this.#startSegment(segment.number + 1);
  }

  #startSegment(number: number): void {
    this.segments.push({ number, byteCount: 0, lastSerial: this.syncedSerial });
  }
}
