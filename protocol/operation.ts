/**
 * The one set of operations beneath every protocol. Front ends fill in an {@link Operation} and
 * submit it; nodes forward it and Weft's client sends it in the form of `operation_codec.ts`.
 *
 * Byte strings are ranges of someone else's buffer, so that a request makes no object per key.
 */
import { cloneBytes, NO_BYTES } from "./bytes.ts";
import type { CacheHolder } from "./cache.ts";

export const Kind = {
  /** Result: the value, its expiry and its client flags. */
  Get: 1,
  /** Stores `value` with `expiresAtMs` and `clientFlags`, subject to the condition flags. */
  Put: 2,
  /** Subject to the condition flags. */
  Delete: 3,
  /** Adds the signed 64-bit decimal in `value`; an absent key counts as 0. Result: the sum. */
  Add: 4,
  /** Sets the expiry to `expiresAtMs`; 0 removes it, and a time gone by deletes the key. */
  Expire: 5,
  /**
   * Lists about `limit` keys of the partition that holds `slot`, from the cursor `number` (0 at
   * first). Result: the keys as `bytes32`, and in `resultNumber` the next cursor (0 at the end).
   */
  Scan: 6,
  /** Runs `steps`, all in one partition, as one update. */
  Transaction: 7,
  /**
   * Waits until the fast write with this identity, made in the term `limit` in the partition that
   * holds `slot`, is durable, and with it all before it. `Unknown` if a failover may have lost it.
   */
  Barrier: 32,
  /** Tests the condition flags. A step that fails them skips the `limit` steps after it. */
  Check: 8,
  /** Adds `value` to the end of the value, or creates the key. `resultNumber` is the new length. */
  Append: 9,
  /** Reads the offsets `number` to `limit` (as signed 32 bits); negative ones count from the end. */
  GetRange: 10,
  /** Writes `value` at the offset `number`, padding with zeros. `resultNumber` is the new length. */
  SetRange: 11,
  /** As Add, in floating point with a 64-bit significand. */
  AddFloat: 12,
  /**
   * As Add, but the key must exist and the sum is unsigned: it wraps at 2^64 and stops at 0. The
   * amount is a sign and up to 64 bits.
   */
  AddUnsigned: 13,
  /** Moves the key to the name in `argument`, in the same partition, which the conditions test. */
  Rename: 14,
  /** `resultNumber` is the number of keys in the partition that holds `slot`. */
  Count: 15,
  /** Walks like Scan, and deletes the keys, or has them expire by `expiresAtMs` if that is set. */
  Clear: 16,
} as const;

export const Flag = {
  IfAbsent: 1 << 0,
  IfPresent: 1 << 1,
  /** Only if the value equals `argument`. */
  IfValue: 1 << 2,
  /** Only if the key's version equals `number`. An absent key, and no other, matches 0. */
  IfVersion: 1 << 3,
  /** On Get and Expire: stamps a version if the key has none, and returns it in `resultNumber`. */
  WithVersion: 1 << 4,
  /** Returns the value that the key had. */
  ReturnOld: 1 << 5,
  KeepExpiry: 1 << 6,
  /** `expiresAtMs`, or on Get the result's, counts from when the primary applies the operation. */
  RelativeExpiry: 1 << 7,
  /** An earlier attempt with this identity may have been applied. */
  Retry: 1 << 8,
  /** Acknowledged by the primary alone. `resultNumber` is then its term, for a Barrier. */
  Fast: 1 << 9,
  /** May be read from a backup. */
  Eventual: 1 << 10,
  /**
   * On Get: the client wants to keep the answer, and `resultNumber` says for how many milliseconds it
   * may, within its lease. On a write: the client has dropped its own copy of the key.
   */
  Cache: 1 << 11,
  /** On Get: leaves the value out. `resultNumber` is its length, unless it is the version. */
  WithoutValue: 1 << 16,
  /** On Expire: only if the key has an expiry. */
  IfExpiring: 1 << 17,
  /** On Expire: only if the key has none. */
  IfLasting: 1 << 18,
  /** On Expire: only if the key would then live longer. */
  IfLater: 1 << 19,
  /** On Expire: only if the key would then live less long. */
  IfSooner: 1 << 20,
  /** On Expire: does not count as a write to those who hold the key's version. */
  KeepVersion: 1 << 21,
  /** On Append: adds to the start. */
  AtStart: 1 << 22,
  /** On Scan: lists only the keys that match the glob in `argument`. */
  Matching: 1 << 23,
} as const;

/** From `Unavailable` on, a status is an error. Every error but `Unknown` means "not applied". */
export const Status = {
  Ok: 0,
  NotFound: 1,
  /** `resultNumber` is 1 if the key was there. */
  ConditionFailed: 2,
  NotANumber: 3,
  Overflow: 4,
  /** A step that a failed Check passed over. */
  Skipped: 5,
  Unavailable: 16,
  Unknown: 17,
  NoKeyspace: 18,
  OutOfMemory: 19,
  TooFewBackups: 20,
  TooLarge: 21,
  Invalid: 22,
  DiskFailed: 31,
} as const;

export function isError(status: number): boolean {
  return status >= Status.Unavailable;
}

const STATUS_TEXT: Record<number, string> = {
  [Status.Unavailable]: "not applied: the key's partition is unavailable; see `weft status`",
  [Status.Unknown]: "outcome unknown: the write may or may not have been applied",
  [Status.NoKeyspace]: "not applied: no such keyspace; see `weft keyspace list`",
  [Status.OutOfMemory]: "not applied: a node is at its --max-memory; delete keys or add a node",
  [Status.TooFewBackups]: "not applied: fewer backups are in place than --min-backups asks for",
  [Status.TooLarge]: "not applied: the key or value is over the size limit",
  [Status.DiskFailed]: "not applied: a node cannot write to its disk; see `weft status`",
  [Status.Invalid]: "not applied: the operation is malformed",
};

export function describeError(status: number): string {
  return STATUS_TEXT[status] ?? `not applied: error ${status}`;
}

export const KEY_BYTES_MAX = 65_535;
/** The latest expiry, and the largest whole number that a link carries. A later one is cut to it. */
export const EXPIRES_AT_MS_MAX: number = Number.MAX_SAFE_INTEGER;
export const STEPS_MAX = 8192;
export const PATTERN_BYTES_MAX = 1024;

export interface OperationOwner {
  /**
   * Called exactly once for each submission, perhaps before `submit` returns. The result bytes are
   * a store's, until its next call: use them now, or call {@link Operation.keepResult}.
   */
  complete(operation: Operation): void;
}

function stepsBytes(steps: Operation[]): number {
  return steps.reduce((sum, step) => sum + step.resultEnd - step.resultStart, 0);
}

const NO_OWNER: OperationOwner = { complete() {} };

/** Reusable: `reset`, fill in, submit. Its input bytes must stay unchanged until it completes. */
export class Operation {
  kind = 0;
  flags = 0;
  /** The keyspace's id in the map. */
  keyspace = 0;
  /** Set by the submitter only where there is no key; -1 has the node hash the key. */
  slot = -1;
  key: Uint8Array = NO_BYTES;
  keyStart = 0;
  keyEnd = 0;
  value: Uint8Array = NO_BYTES;
  valueStart = 0;
  valueEnd = 0;
  /** A second byte string, for the few kinds that need one. */
  argument: Uint8Array = NO_BYTES;
  /** Unix time; 0 means never. */
  expiresAtMs = 0;
  /** 32 opaque bits kept with the value, as memcached's flags. */
  clientFlags = 0;
  number = 0;
  limit = 0;
  steps: Operation[] | null = null;

  /**
   * The identity that makes a retry take effect once: a random 48-bit `origin`, and a `stamp` near
   * Unix time in microseconds that the origin never repeats. With origin 0 the node supplies both.
   */
  origin = 0;
  stamp = 0;

  status = 0;
  /** Whether `result` holds a value, which may be empty. */
  hasResult = false;
  result: Uint8Array = NO_BYTES;
  resultStart = 0;
  resultEnd = 0;
  resultNumber = 0;
  resultExpiresAtMs = 0;
  resultClientFlags = 0;
  #resultKept = false;

  owner: OperationOwner = NO_OWNER;
  /** The owner's own note. */
  tag = 0;
  /** Its place among all that its connection has submitted. */
  serial = 0;
  /** Operations of one owner with this set take effect on a key in the order of submission. */
  ordered = false;

  /** Set by the front end along with `Flag.Cache`. It is not forwarded. */
  holder: CacheHolder | null = null;

  /** The node's notes, between `submit` and `complete`. */
  isLocated = false;
  keyHash = -1;
  hashSeed = 0;
  deadlineMs = 0;
  awaitedPosition = 0;
  ticket = 0;

  reset(kind: number, keyspace: number, owner: OperationOwner): this {
    this.kind = kind;
    this.keyspace = keyspace;
    this.owner = owner;
    this.slot = this.keyHash = -1;
    this.flags =
      this.keyStart =
      this.keyEnd =
      this.valueStart =
      this.valueEnd =
        0;
    this.key = this.value = this.argument = NO_BYTES;
    this.expiresAtMs =
      this.clientFlags =
      this.number =
      this.limit =
        0;
    this.origin = this.stamp = this.tag = 0;
    this.steps = this.holder = null;
    this.ordered = this.isLocated = false;
    this.clearResult(Status.Ok);
    return this;
  }

  setKey(bytes: Uint8Array, start = 0, end: number = bytes.length): this {
    this.key = bytes;
    this.keyStart = start;
    this.keyEnd = end;
    this.keyHash = -1;
    this.isLocated = false;
    return this;
  }

  setValue(bytes: Uint8Array, start = 0, end: number = bytes.length): this {
    this.value = bytes;
    this.valueStart = start;
    this.valueEnd = end;
    return this;
  }

  clearResult(status: number): void {
    this.status = status;
    this.hasResult = false;
    this.result = NO_BYTES;
    this.resultStart = this.resultEnd = 0;
    this.resultNumber = this.resultExpiresAtMs = this.resultClientFlags = 0;
  }

  /** `stable` says that nobody will change these bytes, so that keeping them needs no copy. */
  setResult(bytes: Uint8Array, start: number, end: number, stable: boolean): void {
    this.hasResult = true;
    this.result = bytes;
    this.resultStart = start;
    this.resultEnd = end;
    this.#resultKept = stable;
  }

  /** The size of its result and its steps'. */
  get resultBytes(): number {
    return this.resultEnd - this.resultStart + (this.steps === null ? 0 : stepsBytes(this.steps));
  }

  /** Makes the result bytes outlive later changes to the store. */
  keepResult(): void {
    if (!this.hasResult || this.#resultKept) return;
    const copy = cloneBytes(this.result, this.resultStart, this.resultEnd);
    this.setResult(copy, 0, copy.length, true);
  }
}
