/**
 * The one set of operations beneath every protocol, as they travel: a {@link Request} and its
 * {@link Result}. Nodes forward them, and Weft's client sends them, in the form of
 * `operation_codec.ts`. What each kind does is in `src/commands`.
 *
 * Byte strings are ranges of someone else's buffer, so that a request makes no object per key.
 */
import { cloneBytes, NO_BYTES } from "./bytes.ts";
import { Words } from "./text_input.ts";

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
   * Lists about `count` keys of the slots from `slot` up to `endSlot`, from `cursor` (0 at first).
   * Without an end, it lists those of the partition that holds `slot`.
   * Result: the keys as `bytes32`, and the next `cursor` (0 at the end).
   */
  Scan: 6,
  /** Runs `steps`, all in one partition, as one update. */
  Transaction: 7,
  /** Tests the condition flags. A step that fails them skips the `count` steps after it. */
  Check: 8,
  /** Adds `value` to the end of the value, or creates the key. Result: the new `length`. */
  Append: 9,
  /** Reads from `offset` to `lastOffset`. Negative ones count from the end. */
  GetRange: 10,
  /** Writes `value` at `offset`, padding with zeros. Result: the new `length`. */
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
  /** Walks like Scan, a whole partition at a time where it can. Result: a `keyCount`, and the `cursor`. */
  Count: 15,
  /** Walks like Scan, and deletes the keys, or has them expire by `expiresAtMs` if that is set. */
  Clear: 16,
  /**
   * Runs the command in `words`, whose first key is `key`: any that has no kind of its own.
   * Result: its reply, in RESP.
   */
  Call: 17,
  /** Puts a blocked client in its key's line. Only nodes send it; see `wait.ts`. */
  Wait: 18,
  /**
   * These four work on memcached's items, with the options of `items.ts` in `count`. Their results have
   * `marks`, and an `expiresAtMs` that is the time which was left before. This one writes only if it wins.
   */
  GetItem: 20,
  /** The same as a write, which may also change the item's expiry or mark it stale. */
  TouchItem: 21,
  /** As Put or Append. */
  StoreItem: 22,
  /** As AddUnsigned, if the item has the request's `version` or that is 0. */
  AddToItem: 23,
  /** Between nodes: a message of a transaction across partitions (`phase.ts`). */
  Phase: 28,
  /** Between nodes: keys that a reshape copies (`load.ts`). */
  Load: 29,
  /**
   * Waits until the fast write with this identity, made in `term` in the partition that holds
   * `slot`, is durable, and with it all before it. `Unknown` if a failover may have lost it.
   */
  Barrier: 32,
} as const;

export const Flag = {
  IfAbsent: 1 << 0,
  IfPresent: 1 << 1,
  /** Only if the value equals `argument`. */
  IfValue: 1 << 2,
  /** Only if the key's version equals `version`. An absent key, and no other, matches 0. */
  IfVersion: 1 << 3,
  /** On Get and Expire: stamps a version if the key has none, and returns it. */
  WithVersion: 1 << 4,
  /** Returns the value that the key had. */
  ReturnOld: 1 << 5,
  KeepExpiry: 1 << 6,
  /** `expiresAtMs`, or on Get the result's, counts from when the primary applies the operation. */
  RelativeExpiry: 1 << 7,
  /** An earlier attempt with this identity may have been applied. */
  Retry: 1 << 8,
  /** Acknowledged by the primary alone. The result then has its `term`, for a Barrier. */
  Fast: 1 << 9,
  /** May be read from a backup. */
  Eventual: 1 << 10,
  /**
   * On Get: the client wants to keep the answer, and the result's `cacheMs` says for how long it
   * may, within its lease. On a write: the client has dropped its own copy of the key.
   */
  Cache: 1 << 11,
  /**
   * On Get: leaves the value out, which may then be of any type. The result has its `type`, and its
   * `length` unless it has a version.
   */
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
  /** On Scan: lists only the keys whose type is the one byte in `value`. */
  OfType: 1 << 24,
  /** On Call: the reply is in RESP3, and not RESP2. */
  Resp3: 1 << 25,
  /** Between nodes: a step that a plan has made (`src/commands/spanning`). No limit on work stops it. */
  Planned: 1 << 26,
  /** Between nodes: a step that raises no keyspace notifications. */
  Silent: 1 << 27,
  /**
   * On Call, between nodes: a blocking command that passes nobody who waits for its keys, and is otherwise
   * `Skipped`. One whose turn it is has the waiter's name as its `value`.
   */
  InTurn: 1 << 29,
  /** On an item: it may leave the first marks, and so needs the feature level for those. */
  MayMark: 1 << 28,
} as const;

/** Nodes send it to each other on their own account. */
export function isInternal({ kind }: Request): boolean {
  return kind === Kind.Phase || kind === Kind.Load;
}

export function isItemKind(kind: number): boolean {
  return kind >= Kind.GetItem && kind <= Kind.AddToItem;
}

/** What a key holds. All but a string are **collections**. */
export const ValueType = { String: 0, List: 1, Set: 2, SortedSet: 3, Hash: 4, Stream: 5 } as const;

/** By type, as Redis names them. */
export const TYPE_NAMES: readonly string[] = ["string", "list", "set", "zset", "hash", "stream"];

/** From `Unavailable` on, a status is an error. Every error but `Unknown` means "not applied". */
export const Status = {
  Ok: 0,
  NotFound: 1,
  /** The result says whether the key `existed`. */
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
  /** The key holds a collection, and the operation is for strings. */
  WrongType: 23,
  /** A node or a coordinator runs an earlier release. The result's value says which, in words. */
  NeedsUpgrade: 24,
  /** Between nodes: a reshape has parted its keys. Its node runs it again, across partitions. */
  Scattered: 25,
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
  [Status.WrongType]: "not applied: wrong type: the key holds a collection, not a string",
  [Status.NeedsUpgrade]: "not applied: the command needs every node upgraded; see `weft status`",
};

/** The result, if it is to hand, may say more than its status. */
export function describeError(status: number, result?: Result): string {
  if ((status === Status.NeedsUpgrade || status === Status.Invalid) && result?.hasValue) {
    return new TextDecoder().decode(result.value.subarray(result.valueStart, result.valueEnd));
  }
  return STATUS_TEXT[status] ?? `not applied: error ${status}`;
}

export const KEY_BYTES_MAX = 65_535;
/** The latest expiry, and the largest whole number that a link carries. A later one is cut to it. */
export const EXPIRES_AT_MS_MAX: number = Number.MAX_SAFE_INTEGER;
export const STEPS_MAX = 8192;
export const PATTERN_BYTES_MAX = 1024;

/** Reusable: `reset`, and fill in. The bytes that it refers to must not change while it is in use. */
export class Request {
  kind = 0;
  flags = 0;
  key: Uint8Array = NO_BYTES;
  keyStart = 0;
  keyEnd = 0;
  value: Uint8Array = NO_BYTES;
  valueStart = 0;
  valueEnd = 0;
  /** A second byte string, for the few kinds that need one. */
  argument: Uint8Array = NO_BYTES;
  words: Words | null = null;
  steps: Request[] | null = null;
  /** Where there is no key to say which partition is meant; otherwise -1. */
  slot = -1;
  /** Unix time; 0 means never. */
  expiresAtMs = 0;
  /** 32 opaque bits kept with the value, as memcached's flags. */
  clientFlags = 0;
  version = 0;
  offset = 0;
  lastOffset = 0;
  cursor = 0;
  count = 0;
  term = 0;
  /**
   * The identity that makes a retry take effect once: a random 48-bit `origin`, and a `stamp` near
   * Unix time in microseconds that the origin never repeats. With origin 0 the node supplies both.
   */
  origin = 0;
  stamp = 0;
  #ownWords: Words | null = null;

  reset(kind: number): this {
    if (this.words !== null) this.#ownWords?.release();
    this.kind = kind;
    this.key = this.value = this.argument = NO_BYTES;
    this.words = this.steps = null;
    this.slot = -1;
    this.flags = this.expiresAtMs = this.clientFlags = 0;
    this.keyStart = this.keyEnd = 0;
    this.valueStart = this.valueEnd = 0;
    this.version = this.offset = this.lastOffset = 0;
    this.cursor = this.count = this.term = 0;
    this.origin = this.stamp = 0;
    return this;
  }

  /** Of a Scan, Clear or Count, or 0. It travels in the place of `clientFlags`. */
  get endSlot(): number {
    return this.clientFlags;
  }

  set endSlot(slot: number) {
    this.clientFlags = slot;
  }

  /** Of a Phase: the map by which its transaction was divided into parts. It travels there too. */
  get plannedEpoch(): number {
    return this.clientFlags;
  }

  set plannedEpoch(epoch: number) {
    this.clientFlags = epoch;
  }

  setKey(bytes: Uint8Array, start = 0, end: number = bytes.length): this {
    this.key = bytes;
    this.keyStart = start;
    this.keyEnd = end;
    return this;
  }

  setValue(bytes: Uint8Array, start = 0, end: number = bytes.length): this {
    this.value = bytes;
    this.valueStart = start;
    this.valueEnd = end;
    return this;
  }

  /** Gives it words to fill in, which are empty. */
  takeWords(): Words {
    return this.words = this.#ownWords ??= new Words();
  }

  /** Its own, or its steps'. */
  get wordCount(): number {
    return this.steps === null ? this.words?.count ?? 0 : sumOfWords(this.steps);
  }

  /** The size of its byte strings and its steps'. */
  get byteCount(): number {
    const own = this.keyEnd - this.keyStart + this.valueEnd - this.valueStart;
    if (this.steps !== null) return own + sumOfBytes(this.steps);
    return own + (this.words?.byteCount ?? this.argument.length);
  }
}

function sumOfWords(steps: readonly Request[]): number {
  return steps.reduce((sum, step) => sum + step.wordCount, 0);
}

function sumOfBytes(steps: readonly { byteCount: number }[]): number {
  let sum = 0;
  for (const step of steps) sum += step.byteCount;
  return sum;
}

export class Result {
  status = 0;
  /** Whether it has a value, which may be empty. */
  hasValue = false;
  value: Uint8Array = NO_BYTES;
  valueStart = 0;
  valueEnd = 0;
  expiresAtMs = 0;
  clientFlags = 0;
  /** A {@link ValueType}. */
  type = 0;
  /** One for each of the request's steps, or null if the request as a whole has failed. */
  steps: Result[] | null = null;
  /** What a script has published. The node that answers its client takes them out, and sends them. */
  messages: Uint8Array | null = null;
  /** Of an item: the `Mark`s of `items.ts`, and the time since its last use. It also has its `length`. */
  marks = 0;
  idleSeconds = 0;
  /** It is an earlier attempt's. The wire says so only of one that has messages. */
  isReplay = false;
  // The wire has room for one of these, and the request says which.
  version = 0;
  length = 0;
  cursor = 0;
  keyCount = 0;
  existed = false;
  term = 0;
  cacheMs = 0;
  #isValueKept = false;

  reset(status: number): void {
    this.status = status;
    this.hasValue = this.existed = this.isReplay = false;
    this.value = NO_BYTES;
    this.valueStart = this.valueEnd = 0;
    this.steps = this.messages = null;
    this.expiresAtMs = this.clientFlags = this.version = 0;
    this.length = this.cursor = this.keyCount = 0;
    this.term = this.cacheMs = this.type = 0;
    this.marks = this.idleSeconds = 0;
  }

  /** `isStable` says that nobody will change these bytes, so that keeping them needs no copy. */
  setValue(bytes: Uint8Array, start: number, end: number, isStable: boolean): void {
    this.hasValue = true;
    this.value = bytes;
    this.valueStart = start;
    this.valueEnd = end;
    this.#isValueKept = isStable;
  }

  /** The size of its value and messages, and its steps'. */
  get byteCount(): number {
    const own = this.valueEnd - this.valueStart + (this.messages?.length ?? 0);
    return this.steps === null ? own : own + sumOfBytes(this.steps);
  }

  /** Makes the value outlive later changes to the store. A step's always does. */
  keep(): void {
    if (!this.hasValue || this.#isValueKept) return;
    const copy = cloneBytes(this.value, this.valueStart, this.valueEnd);
    this.setValue(copy, 0, copy.length, true);
  }
}
