/** What the reader finds in a dump. Bytes may be views of its input. */

export type RdbRecord = RdbValue | RdbDatabaseSize | RdbAux | RdbExtra;
export type RdbValue = RdbString | RdbPart | RdbForeignValue;
export type RdbCollectionType = "hash" | "list" | "set" | "zset" | "stream";

export interface RdbKey {
  readonly database: number;
  readonly key: Uint8Array;
  /** Unix time, from 1 to 2^53 - 1, or 0 for never. */
  readonly expiresAtMs: number;
  /** Where in the dump the key begins. */
  readonly offset: number;
}

export interface RdbString extends RdbKey {
  readonly kind: "string";
  readonly value: Uint8Array;
}

/**
 * A collection comes in consecutive parts of bounded size. The reader does not look for members that
 * repeat, and any part may be empty.
 */
export interface RdbPart extends RdbKey {
  readonly kind: "part";
  readonly type: RdbCollectionType;
  /** From 1. */
  readonly part: number;
  readonly isLast: boolean;
  /** A list's elements, the members of a set or a sorted set, or fields and values in turn. */
  readonly elements: RdbElements;
  /** A sorted set has one for each member. None is NaN. */
  readonly scores: readonly number[];
  /** As `expiresAtMs`, for each of a hash's fields. Empty if its encoding has none. */
  readonly fieldExpiries: readonly number[];
  readonly stream: RdbStreamContents | null;
}

/** Byte strings that lie one after another, each as `bytes32` like the words of a call. Integers are in decimal. */
export class RdbElements {
  constructor(readonly bytes: Uint8Array, private readonly ends: readonly number[]) {}

  get count(): number {
    return this.ends.length;
  }

  /** Without their lengths. */
  get byteCount(): number {
    return this.bytes.length - 4 * this.count;
  }

  start(index: number): number {
    return 4 + (index === 0 ? 0 : this.ends[index - 1]);
  }

  end(index: number): number {
    return this.ends[index];
  }

  view(index: number): Uint8Array {
    return this.bytes.subarray(this.start(index), this.end(index));
  }
}

/** Taken in this order, nothing comes before what it refers to. An id is `ms << 64 | sequence`. */
export interface RdbStreamContents {
  /** Each has the next `2 * pairCount` of the part's elements. */
  readonly entries: { id: bigint; pairCount: number }[];
  /** In one part, after the last entry. */
  counters: RdbStreamCounters | null;
  readonly groups: RdbGroup[];
  readonly consumers: { group: Uint8Array; name: Uint8Array; seenAtMs: number }[];
  readonly pending: RdbPendingEntry[];
  /** How many ids Redis kept to recognise a retry of `XADD IDMP`. They are passed over. */
  idempotencyIdCount: number;
}

/** Before Redis 7.0 there is only the first. */
export interface RdbStreamCounters {
  lastId: bigint;
  entriesAdded: bigint | null;
  maxDeletedId: bigint | null;
}

export interface RdbGroup {
  name: Uint8Array;
  lastId: bigint;
  /** Null if it is not known. */
  entriesRead: bigint | null;
}

/** Its entry may have been deleted. */
export interface RdbPendingEntry {
  id: bigint;
  group: Uint8Array;
  /** Null after `XNACK`. */
  consumer: Uint8Array | null;
  deliveredAtMs: number;
  deliveries: bigint;
}

/** A key of a type that Weft lacks. Its value is passed over. */
export interface RdbForeignValue extends RdbKey {
  readonly kind: "foreign";
  /** As TYPE gives it. */
  readonly type: string;
}

/** It comes before a database's keys. */
export interface RdbDatabaseSize {
  readonly kind: "size";
  readonly database: number;
  readonly keyCount: number;
}

/** A fact about the server or the dump, such as `redis-ver`, `used-mem` or `repl-stream-db`. */
export interface RdbAux {
  readonly kind: "aux";
  readonly name: string;
  readonly value: Uint8Array;
}

/**
 * Something else that is passed over: a library of functions, a module's own data, what modules have
 * attached to the next key, or slots that a node of a Valkey cluster had only partly received.
 */
export interface RdbExtra {
  readonly kind: "extra";
  readonly what: "function" | "module-data" | "key-metadata" | "slot-import";
  readonly name: string;
}
