/**
 * One partition's records, in arenas of chunks. A `RecordCursor` reads a store. While it leads, a
 * `StoreWriter` turns each change into an update; otherwise a `StoreFollower` applies updates. This
 * class holds what is left: its role, its size, and the chunks that are copied in.
 *
 * Everything that must survive lies in its arenas; indexes and free lists are derived.
 *
 * A chunk may be **missing**: not yet copied, or not yet decoded. An update passes over missing
 * chunks, because whoever loads one supplies its bytes as of the store's present position.
 */
import type { TierName } from "../../protocol/admin.ts";
import type { MemoryAccount } from "./memory/account.ts";
import { CHUNK_BYTES, type ChunkWanter } from "./memory/chunks.ts";
import type { Memory } from "./memory/memory.ts";
import { NODE_BYTES } from "./nodes/node.ts";
import { GRANULE_BYTES } from "./records/extents.ts";
import { Leader } from "./records/leader.ts";
import { type DiscardListener, Maintenance } from "./records/maintenance.ts";
import type { RecordCursor } from "./records/record_cursor.ts";
import { Records } from "./records/records.ts";
import {
  EXTENT_ARENA,
  NODE_ARENA,
  RECORD_ARENA,
  TAG_ARENA,
  type Tier,
  TIER_LAYOUTS,
} from "./tiers/mod.ts";

/**
 * The arenas whose bytes a copy keeps. A backup with parity needs only the mirrored ones, and a
 * backup on disk needs none.
 */
export type HeldArenas = "all" | "mirrored" | "none";

export interface StoreOptions {
  /** Keys the hash. The same in every copy of the partition, and kept from clients. */
  sharedSeed: number;
  memory: Memory;
  /** A part of `memory` to charge. */
  account?: MemoryAccount;
  /** All of them, unless given. */
  holds?: HeldArenas;
}

/** What a store has while it leads. It is made anew each time, so no free list outlives its term. */
export interface LeadingState {
  readonly leader: Leader;
  readonly maintenance: Maintenance;
  readonly onDiscard: DiscardListener;
  /** By arena, how many chunks it began with that only decoding could fill. */
  readonly inheritedChunks: readonly number[];
  /** Chunks that it has decoded may become missing again. */
  isProvisional: boolean;
}

/** A new store is empty and following. */
export function createStore(tier: TierName, options: StoreOptions): Store {
  return new Store(TIER_LAYOUTS[tier], options);
}

export class Store extends Records {
  holds: HeldArenas = "all";
  leadership: LeadingState | null = null;
  readonly #tier: Tier;

  constructor(tier: Tier, options: StoreOptions) {
    super(tier, options.sharedSeed, options.memory, options.account);
    this.#tier = tier;
    this.hold(options.holds ?? "all");
  }

  /** Exact while leading with no chunk missing and `isSurveyed`. */
  get keyCount(): number {
    return this.index.count;
  }

  /** Bytes of keys and values; exact when `keyCount` is. */
  get payloadBytes(): number {
    const leader = this.leadership?.leader;
    return leader === undefined ? 0 : leader.payloadBytes + leader.nodes.payloadBytes;
  }

  /** The part of that which is keys. */
  get keyBytes(): number {
    return this.leadership?.leader.keyBytes ?? 0;
  }

  /** What it has added to its node's memory. */
  get memoryBytes(): number {
    return this.account.chargedBytes - this.missingBytes;
  }

  /** What its missing chunks will add to that. */
  get missingBytes(): number {
    return this.missingCount * CHUNK_BYTES;
  }

  /** What {@link Store.forgetDecoded} could give back. */
  get decodedBytes(): number {
    if (this.leadership === null || this.isWhole) return 0;
    const chunkCount = this.leadership.inheritedChunks.reduce((sum, count) => sum + count);
    return chunkCount * CHUNK_BYTES - this.missingBytes;
  }

  /** The length of its coded arenas, held or not. */
  get codedBytes(): number {
    let chunkCount = 0;
    for (const arena of this.arenas) if (arena.coded) chunkCount += arena.chunkCount;
    return chunkCount * CHUNK_BYTES;
  }

  /**
   * The part of `codedBytes` that a node with the group's parity need not hold as well. Chunks gained
   * before the decode has ended cannot be forgotten, nor the parity dropped, so those do not count.
   */
  get redundantBytes(): number {
    const isDecoding = this.leadership !== null && !this.isWhole;
    return isDecoding ? this.decodedBytes + this.missingBytes : this.codedBytes;
  }

  /** The part of `memoryBytes` that its index takes. */
  get indexBytes(): number {
    return this.indexAccount.chargedBytes;
  }

  /** The part of `memoryBytes` that writes reuse or maintenance gives back. 0 until `isSurveyed`. */
  get freeBytes(): number {
    const leader = this.leadership?.leader;
    if (leader === undefined || !leader.isSurveyed) return 0;
    return this.pageArena.chunkCount * CHUNK_BYTES - leader.pages.liveBytes +
      leader.extents.holes.total * GRANULE_BYTES + leader.nodes.freeCount * NODE_BYTES;
  }

  /**
   * The arenas' lengths, for a file or another node. Empty ones at the end are left out if the first
   * release lacks them, since it could not read that.
   */
  get chunkCounts(): number[] {
    const counts = this.arenas.map(({ chunkCount }) => chunkCount);
    if (counts[NODE_ARENA] > 0) return counts;
    return counts.slice(0, this.pageArena.coded ? NODE_ARENA : TAG_ARENA);
  }

  /** Missing chunks over all the arenas that it holds. */
  get missingCount(): number {
    let count = 0;
    for (const arena of this.arenas) count += arena.missing.count;
    return count;
  }

  /** No chunk is missing, and while it leads none will be again. */
  get isWhole(): boolean {
    return this.missingCount === 0 && this.leadership?.isProvisional !== true;
  }

  /**
   * Puts the cursor on about `limit` records in turn, and returns where to go on: a 32-bit number
   * that is 0 at both ends. A key that is present throughout is visited at least once, even if the
   * partition grows or shrinks or another copy goes on. Needs no chunk to be missing. `visit` must
   * not change the store.
   */
  scan(record: RecordCursor, from: number, limit: number, visit: () => void): number {
    return this.index.scan(from, limit, (address) => {
      record.moveTo(address);
      if (record.loadKey()) visit();
    });
  }

  // Leading.

  /** Starts leading, at once. Only chunks of coded arenas may be missing. */
  lead(onDiscard: DiscardListener): void {
    if (this.leadership !== null) return;
    for (const arena of this.arenas) {
      if (!arena.held || !arena.coded && arena.missingCount > 0) {
        throw new Error("a store cannot lead without its coded arenas and every mirrored chunk");
      }
    }
    const leader = new Leader(this, this.#tier);
    this.leadership = {
      leader,
      maintenance: new Maintenance(leader, onDiscard),
      onDiscard,
      inheritedChunks: this.arenas.map(({ coded, chunkCount }) => coded ? chunkCount : 0),
      isProvisional: false,
    };
  }

  /** While it is provisional, loading its last missing chunk does not make it whole. */
  setProvisional(isProvisional: boolean): void {
    if (this.leadership !== null && !this.isWhole) this.leadership.isProvisional = isProvisional;
  }

  /**
   * Frees a chunk that can be decoded again, and makes it missing. Does nothing to the chunks gained
   * since `lead`, which new records go into, or in a store that is whole.
   */
  forgetDecoded(arena: number, chunk: number): void {
    const target = this.arenas[arena];
    const isInherited = chunk < (this.leadership?.inheritedChunks[arena] ?? 0);
    if (!isInherited || target.isMissing(chunk) || this.isWhole) return;
    if (arena === RECORD_ARENA) this.setPageIndexed(chunk, false);
    target.markMissing(chunk, chunk + 1);
    target.memory.discard(chunk);
  }

  requireLeading(): LeadingState {
    if (this.leadership === null) throw new Error("the store is not leading");
    return this.leadership;
  }

  /** Whether maintenance has rebuilt the free lists and counts since `lead` and the last decode. */
  get isSurveyed(): boolean {
    return this.leadership?.leader.isSurveyed ?? false;
  }

  /** Whether time alone can make it need maintenance. */
  get hasDeadlines(): boolean {
    return this.leadership?.leader.deadlines.hasAny ?? false;
  }

  needsMaintenance(wallMs: number): boolean {
    return this.isWhole && (this.leadership?.maintenance.isDue(wallMs) ?? false);
  }

  /** Frees a staged value that was not published. Needs no open update. */
  unstage(): void {
    this.leadership?.leader.staging.abandon();
  }

  /**
   * Whether the key needs missing chunks, which it then names. It may name more once those are
   * loaded. When it returns false, no read or write of that key needs any but its trees' until a chunk is
   * forgotten, whatever else is written meanwhile: new records go only into chunks that are present or past
   * the end.
   */
  wants(
    record: RecordCursor,
    key: Uint8Array,
    start: number,
    end: number,
    want: ChunkWanter | null,
  ): boolean {
    if (this.pageArena.missingCount + this.extentArena.missingCount === 0) return false;
    if (record.seek(key, start, end)) {
      return this.lacks(record.valueExtent, record.valueLength, want);
    }
    const { hash } = record.entry;
    let lacking = this.requireLeading().leader.tags.lacks(hash, want);
    record.seekByHash(hash, () => {
      if (this.lacks(record.keyExtent, record.keyLength, want)) lacking = true;
      return false;
    });
    return lacking;
  }

  // Following.

  /** Stops leading. */
  follow(): void {
    this.leadership?.leader.release();
    this.leadership = null;
  }

  /** For prefetching: loads what applying an update reads. */
  touch(): number {
    return this.leadership === null ? this.row : 0;
  }

  requireFollowing(): void {
    if (this.leadership !== null) throw new Error("the store is leading");
  }

  /** Taking up an arena leaves all its chunks missing; giving it up frees them. */
  hold(arenas: HeldArenas): void {
    if (arenas === this.holds) return;
    this.requireFollowing();
    this.holds = arenas;
    for (const arena of this.arenas) {
      arena.hold(arenas === "all" || (arenas === "mirrored" && !arena.coded));
    }
    if (!this.pageArena.held) this.index.clear();
  }

  /** Gives back all its memory, and can then be filled again. */
  clear(): void {
    this.requireFollowing();
    this.index.clear();
    for (const arena of this.arenas) arena.clear();
  }

  /** Sets an arena's length at the start of a copy. Chunks gained are missing, if it is held. */
  resize(arena: number, chunkCount: number): void {
    this.requireFollowing();
    const target = this.arenas[arena];
    for (let chunk = chunkCount; chunk < target.chunkCount; chunk++) this.forget(arena, chunk);
    target.expect(chunkCount);
  }

  /** Sizes the index of an empty store for the keys about to be loaded, which spares rebuilding it. */
  expectKeys(count: number): void {
    if (count > 0 && this.index.count === 0 && this.pageArena.held) this.index.reserve(count);
  }

  /** Makes a chunk missing. Does nothing in an arena that is not held. */
  forget(arena: number, chunk: number): void {
    this.requireFollowing();
    const target = this.arenas[arena];
    if (!target.held || chunk >= target.chunkCount || target.isMissing(chunk)) return;
    if (arena === RECORD_ARENA) this.setPageIndexed(chunk, false);
    target.markMissing(chunk, chunk + 1);
  }

  // Either.

  /** Fills in a missing chunk. Chunks may come in any order. Leaves `changedAt` alone. */
  load(arena: number, chunk: number, bytes: Uint8Array, at: number): void {
    const target = this.arenas[arena];
    // The arena may have shrunk over the chunk since it was asked for.
    if (!target.isMissing(chunk)) return;
    target.load(chunk, bytes, at);
    if (arena === RECORD_ARENA) this.setPageIndexed(chunk, true);
  }

  /** Replaces a damaged chunk without making an update, and trusts nothing derived from it. */
  mend(arena: number, chunk: number, bytes: Uint8Array, at: number): void {
    const { leadership } = this;
    const target = this.arenas[arena];
    if (!target.held || chunk >= target.chunkCount) return;
    if (arena === RECORD_ARENA) this.index.purge(chunk * CHUNK_BYTES, (chunk + 1) * CHUNK_BYTES);
    target.markMissing(chunk, chunk + 1);
    this.load(arena, chunk, bytes, at);
    if (leadership === null || arena === EXTENT_ARENA) return;
    this.follow();
    this.lead(leadership.onDiscard);
  }

  override release(): void {
    this.follow();
    super.release();
  }
}
