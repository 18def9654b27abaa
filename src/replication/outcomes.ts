/**
 * The results of a partition's recent writes, by request identity, so that a retry takes effect
 * once. Every copy of the partition keeps its own table from the updates that it applies.
 *
 * `floor` is the newest stamp ever dropped. A request that is not in the table and is newer than the
 * floor was never applied, whatever the clocks that made the stamps.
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
  return readHead(saved).retries.highest;
}

function readHead(input: Reader): { floor: number; retries: StampCeilings } {
  const floor = input.f64();
  const retries = new StampCeilings();
  retries.restore(input);
  return { floor, retries };
}

function readSaved(input: Reader) {
  return { ...readHead(input), outcomes: splitTable(input.bytes32()) };
}

/** Throws unless the entries end where the table does. */
function splitTable(table: Uint8Array): Uint8Array[] {
  const outcomes = [];
  for (const entries = new Reader(table); !entries.done;) {
    outcomes.push(table.subarray(entries.skip(checkOutcomeLength(entries.u32())), entries.at));
  }
  return outcomes;
}

export class Outcomes {
  /** Entries of `length:4 outcome`, oldest first. */
  readonly #table = new Writer(SPARES);
  #floor = 0;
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
    if (request.stamp > this.#floor) return false;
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

  /** Of the long ones, it takes the newest that fit in `longBytesMax`. */
  save(out: Writer, longBytesMax = Infinity): void {
    out.f64(this.#floor);
    this.#retries.save(out);
    const lengthAt = out.beginLength();
    // A release that keeps all in one table takes the first that it finds.
    const long = this.#hasLong ? this.#long.of(this) : [];
    const tooOld = long.findLastIndex(({ length }) => (longBytesMax -= length) < 0);
    for (const outcome of long.slice(tooOld + 1)) out.bytes32(outcome);
    out.raw(this.#table.bytes, 0, this.#table.length);
    out.endLength(lengthAt);
  }

  restore(input: Reader): void {
    const { floor, retries, outcomes } = readSaved(input);
    this.#floor = floor;
    this.#retries = retries;
    this.#table.length = 0;
    if (this.#hasLong) this.#long.forget(this);
    for (const outcome of outcomes) this.#append(outcome, 0, outcome.length);
  }

  /** Adds those of a partition whose slots come here. Of both together, the newest stay. */
  merge(input: Reader): void {
    const { floor, retries, outcomes } = readSaved(input);
    const own = splitTable(this.#table.bytes.slice(0, this.#table.length));
    const all = [...own, ...outcomes].map((bytes) => ({ bytes, stamp: readF64(bytes, 0) }));
    this.#floor = Math.max(this.#floor, floor);
    this.#retries.merge(retries);
    this.#table.length = 0;
    const origins: number[] = [];
    all.sort((a, b) => a.stamp - b.stamp).forEach(({ bytes, stamp }, at) => {
      const origin = readF64(bytes, ORIGIN_AT);
      if (stamp !== all[at - 1]?.stamp) origins.length = 0;
      if (origins.includes(origin)) return;
      origins.push(origin);
      this.add(bytes, 0, bytes.length);
    });
  }

  #append(bytes: Uint8Array, start: number, end: number): void {
    const table = this.#table;
    this.#used = true;
    if (end - start <= SHORT_BYTES_MAX) return table.bytes32(bytes, start, end);
    this.#hasLong = true;
    this.#long.add(this, cloneBytes(bytes, start, end));
    // The floor stands for it. A copy restores far more long ones than its table could hold.
    if (readF64(bytes, start) <= this.#floor) return;
    table.bytes32(bytes, start, start + OUTCOME_BYTES_MIN);
    table.view.setUint16(table.length - 2, Status.Unknown << 8);
  }

  #outcomeOf(request: Request): Uint8Array | null {
    const { bytes } = this.#table;
    const at = this.#find(request);
    const mayBeLong = at < 0
      ? request.stamp <= this.#floor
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

  #drop(byteCount: number): void {
    const { view, length } = this.#table;
    const end = Math.min(byteCount, length);
    let floor = this.#floor;
    let at = 0;
    for (; at < end; at += 4 + view.getUint32(at)) {
      const stamp = view.getFloat64(at + 4);
      if (stamp > floor) floor = stamp;
    }
    this.#floor = floor;
    this.#table.dropFirst(at);
  }
}
