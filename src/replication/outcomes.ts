/**
 * The results of a partition's recent writes, by request identity, so that a retry takes effect
 * once. Every copy of the partition keeps its own table from the updates that it applies.
 *
 * A request that is not in the table, and is newer than all of its origin's that were dropped, was never
 * applied, whatever the clocks that made the stamps.
 */
import { cloneBytes, FormatError, Reader, readF64, readU32, Writer } from "../../protocol/bytes.ts";
import { Flag, type Request, type Result, Status } from "../../protocol/operation.ts";
import { readResult, writeResult } from "../../protocol/operation_codec.ts";
import { FeatureLevel } from "../../protocol/release.ts";
import { SPARES } from "../base/spares.ts";
import { REQUEST_TIMEOUT_MS } from "../link/context.ts";
import { StampCeilings } from "./ceilings.ts";
import type { LongOutcomes } from "./long_outcomes.ts";

/** Holds about 2,800 plain writes. */
const TABLE_BYTES_MAX = 64 * 1024;
const TABLE_BYTES_MIN = 8 * 1024;
/** A longer outcome goes among the node's long ones. The table then says that it is unknown. */
const SHORT_BYTES_MAX = 256;
/** Below the feature level of collections, a longer result is not even sent. */
const EARLY_BYTES_MAX = 16 * 1024;
const LAST_LONG_FACTOR = 16;
export const KEPT_MS = 3 * REQUEST_TIMEOUT_MS;

/** An outcome is `stamp:8 origin:8 retried:1 result`. */
const ORIGIN_AT = 8;
const RETRIED_AT = 16;
const RESULT_AT = 17;
const OUTCOME_BYTES_MIN = RESULT_AT + 2;

/** For one that another node has sent, before it is kept. */
export function checkOutcomeLength(length: number): number {
  if (length < OUTCOME_BYTES_MIN) throw new FormatError("an outcome lacks some of its fields");
  return length;
}

/** The stamp of the outcome at `at` if that is a retry's, and otherwise 0. */
export function retryStampOf(bytes: Uint8Array, at: number): number {
  return bytes[at + RETRIED_AT] === 1 ? readF64(bytes, at) : 0;
}

export function writeOutcome(out: Writer, request: Request, result: Result, level: number): void {
  const bytesMax = level >= FeatureLevel.Collections ? Infinity : EARLY_BYTES_MAX;
  const start = out.reserve(RESULT_AT);
  const { view } = out;
  view.setFloat64(start, request.stamp);
  view.setFloat64(start + ORIGIN_AT, request.origin);
  view.setUint8(start + RETRIED_AT, request.flags & Flag.Retry ? 1 : 0);
  if (result.byteCount < bytesMax) {
    writeResult(out, result, request);
    if (out.length - start <= bytesMax) return;
  }
  out.length = start + RESULT_AT;
  out.u8(Status.Unknown);
  out.u8(0);
}

/** Of outcomes that have been saved. */
export function newestRetryOf(saved: Reader): number {
  saved.f64();
  return StampCeilings.read(saved).highest;
}

/** `floor` is the newest stamp that was dropped, of any origin. Throws unless the entries end where the table does. */
function readSaved(input: Reader) {
  const saved = { floor: input.f64(), retries: StampCeilings.read(input), table: input.bytes32() };
  for (const entries = new Reader(saved.table); !entries.done;) {
    entries.skip(checkOutcomeLength(entries.u32()));
  }
  return saved;
}

/** Of the entry that comes next, or Infinity. */
function nextStamp(entries: Reader): number {
  return entries.done ? Infinity : entries.view.getFloat64(entries.at + 4);
}

export class Outcomes {
  /** Entries of `length:4 outcome`, oldest first. */
  readonly #table = new Writer(SPARES);
  #dropped = new StampCeilings();
  /** Of retries. A first attempt that is newer cannot have been overtaken by its own. */
  #retries = new StampCeilings();
  #used = false;
  #usedAtMs = 0;
  #bytesMax = TABLE_BYTES_MAX;
  readonly #long: LongOutcomes;
  #hasLong = false;

  constructor(long: LongOutcomes) {
    this.#long = long;
  }

  get newestRetry(): number {
    return this.#retries.highest;
  }

  add(bytes: Uint8Array, start: number, end: number): void {
    if (bytes[start + RETRIED_AT] === 1) {
      this.#retries.raise(readF64(bytes, start + ORIGIN_AT), readF64(bytes, start));
    }
    const length = end - start > SHORT_BYTES_MAX ? OUTCOME_BYTES_MIN : end - start;
    if (this.#table.length + 4 + length > this.#bytesMax) this.#drop(this.#bytesMax / 3);
    this.#append(bytes, start, end);
  }

  /** Whether the request must not run, because it did or may have already. Then its result is set. */
  recall(request: Request, result: Result): boolean {
    const retry = (request.flags & Flag.Retry) !== 0;
    if (!retry && !this.#retries.covers(request.origin, request.stamp)) return false;
    const outcome = this.#outcomeOf(request);
    if (outcome !== null) {
      try {
        readResult(new Reader(outcome, RESULT_AT), result, request);
        for (const one of [result, ...result.steps ?? []]) one.isReplay = true;
      } catch {
        // The origin used one identity for two different requests.
        result.reset(Status.Invalid);
      }
      return true;
    }
    if (!this.#dropped.covers(request.origin, request.stamp)) return false;
    // If anyone still waits for a first attempt, no retry was made, so nothing was applied.
    result.reset(retry ? Status.Unknown : Status.Unavailable);
    return true;
  }

  has(request: Request): boolean {
    return this.#find(request) >= 0;
  }

  /**
   * Keeps to about `bytesMax` from now on, and frees a table that is idle for longer than any
   * retry.
   */
  tidy(nowMs: number, bytesMax: number): void {
    const power = 2 ** Math.floor(Math.log2(bytesMax));
    this.#bytesMax = Math.max(TABLE_BYTES_MIN, Math.min(power, TABLE_BYTES_MAX));
    if (this.#used) {
      this.#used = false;
      this.#usedAtMs = nowMs;
    } else if (this.#table.length > 0 && nowMs - this.#usedAtMs > KEPT_MS) {
      this.#drop(this.#table.length);
    }
  }

  save(out: Writer): void {
    this.#write(out, this.#dropped, this.#longOnes(), 0);
  }

  /** For `merge`: about `bytesMax` of the table, and as much of the long ones, or a single far longer one. */
  saveNewest(out: Writer, bytesMax: number): void {
    const long = this.#longOnes();
    let byteCount = 0;
    const tooOld = long.findLastIndex(({ length }) =>
      byteCount > bytesMax || (byteCount += length) > LAST_LONG_FACTOR * bytesMax
    );
    const dropped = new StampCeilings().merge(this.#dropped);
    const start = this.#passOver(this.#table.length - bytesMax, dropped);
    this.#write(out, dropped, long.slice(tooOld + 1), start);
    dropped.save(out);
  }

  restore(input: Reader): void {
    const { floor, retries, table } = readSaved(input);
    this.#dropped = new StampCeilings(floor);
    this.#retries = retries;
    this.#table.length = 0;
    if (this.#hasLong) this.#long.forget(this);
    for (const entries = new Reader(table); !entries.done;) {
      this.#append(table, entries.skip(entries.u32()), entries.at);
    }
  }

  /** Adds those of a partition whose slots come here. Of both together, the newest stay. */
  merge(input: Reader): void {
    const { retries, table } = readSaved(input);
    const own = new Reader(cloneBytes(this.#table.bytes, 0, this.#table.length));
    const theirs = new Reader(table);
    this.#dropped.merge(StampCeilings.read(input));
    this.#retries.merge(retries);
    this.#table.length = 0;
    while (!own.done || !theirs.done) {
      const older = nextStamp(own) <= nextStamp(theirs) ? own : theirs;
      this.add(older.bytes, older.skip(older.u32()), older.at);
    }
  }

  #append(bytes: Uint8Array, start: number, end: number): void {
    const table = this.#table;
    this.#used = true;
    if (end - start <= SHORT_BYTES_MAX) return table.bytes32(bytes, start, end);
    this.#hasLong = true;
    this.#long.add(this, cloneBytes(bytes, start, end));
    // It counts as dropped. A copy restores far more long ones than its table could hold.
    if (this.#dropped.covers(readF64(bytes, start + ORIGIN_AT), readF64(bytes, start))) return;
    table.bytes32(bytes, start, start + OUTCOME_BYTES_MIN);
    table.view.setUint16(table.length - 2, Status.Unknown << 8);
  }

  #outcomeOf(request: Request): Uint8Array | null {
    const { bytes } = this.#table;
    const at = this.#find(request);
    const mayBeLong = at < 0
      ? this.#dropped.covers(request.origin, request.stamp)
      : bytes[at + RESULT_AT] === Status.Unknown;
    const long = mayBeLong && this.#hasLong
      ? this.#long.find(this, request.stamp, request.origin)
      : null;
    return long ?? (at < 0 ? null : bytes.slice(at, at + readU32(bytes, at - 4)));
  }

  #find({ stamp, origin }: Request): number {
    const { view, length } = this.#table;
    for (let at = 4; at < length; at += 4 + view.getUint32(at - 4)) {
      if (view.getFloat64(at) === stamp && view.getFloat64(at + ORIGIN_AT) === origin) return at;
    }
    return -1;
  }

  #longOnes(): Uint8Array[] {
    return this.#hasLong ? this.#long.of(this) : [];
  }

  /** With the table from `start` on. */
  #write(out: Writer, dropped: StampCeilings, long: Uint8Array[], start: number): void {
    out.f64(dropped.highest);
    this.#retries.save(out);
    const lengthAt = out.beginLength();
    // A release that keeps all in one table takes the first that it finds.
    for (const outcome of long) out.bytes32(outcome);
    out.raw(this.#table.bytes, start, this.#table.length);
    out.endLength(lengthAt);
  }

  #drop(byteCount: number): void {
    this.#table.dropFirst(this.#passOver(byteCount, this.#dropped));
  }

  /** Has `dropped` cover the oldest entries of at least so many bytes, and returns where those end. */
  #passOver(byteCount: number, dropped: StampCeilings): number {
    const { view, length } = this.#table;
    const limit = Math.min(byteCount, length);
    let at = 0;
    // Entries come in runs from one origin.
    while (at < limit) {
      const origin = view.getFloat64(at + 4 + ORIGIN_AT);
      let newest = 0;
      do {
        newest = Math.max(newest, view.getFloat64(at + 4));
        at += 4 + view.getUint32(at);
      } while (at < limit && view.getFloat64(at + 4 + ORIGIN_AT) === origin);
      dropped.raise(origin, newest);
    }
    return at;
  }
}
