/**
 * What a tier offers the node: one partition's records, in arenas of chunks.
 *
 * A store either leads (on the primary), turning each change into an update, or follows, applying
 * updates. Everything that must survive lies in its arenas; indexes and free lists are derived.
 *
 * A chunk may be **missing**: not yet copied, or not yet decoded. An update passes over missing
 * chunks, because whoever loads one supplies its bytes as of the store's present position.
 */
import type { Writer } from "../../protocol/bytes.ts";

export const CHUNK_BYTES = 4096;

/** In place of an address. */
export const NOT_FOUND = -1;

/** Chunks by number, some of which may be missing. */
export interface ChunkSource {
  readonly missingCount: number;
  /** The first missing chunk at or after `from`, or -1. */
  nextMissing(from: number): number;
  isMissing(chunk: number): boolean;
}

/**
 * The arenas whose bytes a copy keeps. A backup with parity needs only the mirrored ones, and a
 * backup on disk needs none.
 */
export type HeldArenas = "all" | "mirrored" | "none";

export interface ArenaView extends ChunkSource {
  readonly coded: boolean;
  /** Whether this copy keeps the arena's bytes. */
  readonly held: boolean;
  /** Kept up, like `changedAt`, even where the bytes are not held. Chunks past it are zero. */
  readonly chunkCount: number;
  /** The position of the last update that wrote to the chunk or grew the arena over it. */
  changedAt(chunk: number): number;
  /** Copies whole chunks out; those past the end read as zeros. */
  read(firstChunk: number, count: number, into: Uint8Array, at: number): void;
}

/** The record that `find` found. It and its bytes are valid until the next call on any store. */
export interface FoundRecord {
  readonly valueLength: number;
  /** Unix time; 0 means never. */
  readonly expiresAtMs: number;
  readonly clientFlags: number;
  /** 0 means none. */
  readonly version: number;
  /** Set by `loadValue`: the value is `valueLength` bytes from `valueStart`. */
  readonly value: Uint8Array;
  readonly valueStart: number;
  /** The value was gathered into a buffer of its own, which the caller may keep. */
  readonly valueIsCopy: boolean;
}

/** Told of a run of missing chunks that a request needs. */
export type ChunkWanter = (arena: number, firstChunk: number, count: number) => void;

/** A key that remembers its hash, with the seed that gave it. */
export interface HashedKey {
  readonly key: Uint8Array;
  readonly keyStart: number;
  readonly keyEnd: number;
  /** Negative until it has one. */
  keyHash: number;
  hashSeed: number;
}

/** Collects places to load from: a word, and up to `reach` after it in its chunk. */
export interface Places {
  add(words: Int32Array, first: number, reach: number): void;
}

/**
 * The steps of a lookup, one at a time, for prefetching. They work in any state. Those that touch only
 * load the objects on the way, and those that place say where the next step will read.
 */
export interface Finder {
  touch(): number;
  hashOf(key: HashedKey): number;
  touchShard(hash: number): number;
  placeEntry(hash: number, places: Places): void;
  /** Of the first record with this hash. */
  addressOf(hash: number): number;
  placeRecord(address: number, places: Places): void;
  /** Of the record at `address`, if its value lies in an extent. */
  placeValue(address: number, places: Places): void;
  /** The same two steps for a change, whose arena and address may be anything. */
  touchArena(): number;
  place(arena: number, address: number, places: Places): void;
}

export interface Store {
  readonly arenas: readonly ArenaView[];
  readonly finder: Finder;
  /** Exact while leading with no chunk missing and `isSurveyed`. */
  readonly keyCount: number;
  /** Bytes of keys and values; exact when `keyCount` is. */
  readonly payloadBytes: number;
  /** What it has added to its node's memory. */
  readonly memoryBytes: number;
  /** The part of `memoryBytes` that its index takes. */
  readonly indexBytes: number;
  /** The part of `memoryBytes` that writes reuse or `maintain` gives back. 0 until `isSurveyed`. */
  readonly freeBytes: number;
  /** The partition has run out of addresses, so writes other than deletes must be refused. */
  readonly isFull: boolean;
  /** Missing chunks over all the arenas that it holds. */
  readonly missingCount: number;

  // Reading: while leading, or on a complete follower that holds every arena.

  /**
   * Looks a key up, whether or not it has expired, and marks it as recently used. `hash` is what
   * {@link Finder.hashOf} gave.
   */
  find(key: Uint8Array, start: number, end: number, hash?: number): boolean;
  readonly entry: FoundRecord;
  /** Makes the value of the entry just found readable, which may take a copy of it. */
  loadValue(): void;
  /** The same for a part that is not empty, which then starts at `valueStart`. Once for each find. */
  loadRange(offset: number, length: number): void;
  /**
   * Visits about `limit` keys and returns the next cursor, a 32-bit number that is 0 at both ends.
   * A key that is present throughout is visited at least once, even if the partition grows or
   * shrinks or another copy goes on from the cursor. Needs no chunk to be missing. `visit`
   * must not call the store.
   */
  scan(
    cursor: number,
    limit: number,
    visit: (key: Uint8Array, start: number, end: number, expiresAtMs: number) => void,
  ): number;

  // Leading.

  /** Starts leading, at once. Only chunks of coded arenas may be missing. */
  lead(): void;
  /** Whether `maintain` has rebuilt the free lists and counts since `lead` and the last decode. */
  readonly isSurveyed: boolean;
  /**
   * Whether the key needs missing chunks, which it then names. It may name more once those are
   * loaded. When it returns false, no read or write of that key needs any, whatever else is written
   * meanwhile: new records go only into chunks that are present or past the end.
   */
  wants(key: Uint8Array, start: number, end: number, want: ChunkWanter): boolean;
  /**
   * Opens the update at `position`. Changes are appended to `update`, unless that is null.
   * No other store may change until `end`.
   */
  begin(update: Writer | null, position: number): void;
  /** Closes the update, and says whether anything changed. */
  end(): boolean;
  /** Inserts or replaces. The value must not lie in an arena. Clears the version. */
  put(
    key: Uint8Array,
    keyStart: number,
    keyEnd: number,
    value: Uint8Array,
    valueStart: number,
    valueEnd: number,
    expiresAtMs: number,
    clientFlags: number,
    hash?: number,
  ): void;
  /** Changes a present key's expiry and version without rewriting a large value. */
  annotate(key: Uint8Array, start: number, end: number, expiresAtMs: number, version: number): void;
  delete(key: Uint8Array, start: number, end: number): boolean;
  /**
   * Writes the next slice of a large value into free space, and says whether all of it is there. A
   * `put` of that very range then only publishes it. One value is staged at a time.
   */
  stage(value: Uint8Array, start: number, end: number): boolean;
  /** Frees a staged value that was not published. Needs no open update. */
  unstage(): void;
  /** Deletes a key that has not been used lately. False if it finds none. */
  evict(): boolean;
  /** Whether `maintain` has anything to do. Cheap. */
  needsMaintenance(wallMs: number): boolean;
  /** Does well under a millisecond of surveying, expiring, compacting and trimming. */
  maintain(wallMs: number): void;
  /** Told of each key that `evict` or `maintain` deletes. */
  onDiscard: ((key: Uint8Array, start: number, end: number, evicted: boolean) => void) | null;

  // Following.

  /** Stops leading. */
  follow(): void;
  apply(update: Uint8Array, start: number, end: number, position: number): void;
  /** Taking up an arena leaves all its chunks missing; giving it up frees them. */
  hold(arenas: HeldArenas): void;
  readonly holds: HeldArenas;
  /** Sets an arena's length at the start of a copy. Chunks gained are missing, if it is held. */
  resize(arena: number, chunkCount: number): void;
  /** Sizes the index of an empty store for the keys about to be loaded, which spares rebuilding it. */
  expectKeys(count: number): void;
  /** Makes a chunk missing. Does nothing in an arena that is not held. */
  forget(arena: number, chunk: number): void;

  // Either.

  /** Fills in a missing chunk. Chunks may come in any order. Leaves `changedAt` alone. */
  load(arena: number, chunk: number, bytes: Uint8Array, at: number): void;
  /** Replaces a damaged chunk without making an update, and trusts nothing derived from it. */
  mend(arena: number, chunk: number, bytes: Uint8Array, at: number): void;
  /** Gives back all its memory. */
  release(): void;
}
