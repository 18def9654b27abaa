/**
 * The store of every tier. It reads and follows by itself, and while it leads it hands writes to a
 * `Leader`, which is made anew each time so that no free list outlives its term.
 */
import type { TierName } from "../../protocol/admin.ts";
import type { Writer } from "../../protocol/bytes.ts";
import { MemoryAccount } from "./memory/account.ts";
import { journal } from "./memory/arena.ts";
import { chunkOf } from "./memory/chunk_memory.ts";
import type { Memory } from "./memory/memory.ts";
import { Change, INDEX, UNINDEX } from "./memory/update.ts";
import { EXTENT_CHUNKS_FULL, GRANULE_BYTES } from "./records/extents.ts";
import { Leader } from "./records/leader.ts";
import { Maintenance } from "./records/maintenance.ts";
import { PAGES_FULL } from "./records/pages.ts";
import { Records } from "./records/records.ts";
import {
  type ArenaView,
  CHUNK_BYTES,
  type ChunkWanter,
  type Finder,
  type FoundRecord,
  type HeldArenas,
  NOT_FOUND,
  type Store,
} from "./store.ts";
import { EXTENT_ARENA, RECORD_ARENA, type Tier, TIER_LAYOUTS } from "./tiers/mod.ts";

const change = new Change();

export interface StoreOptions {
  /** Keys the hash. The same in every copy of the partition, and kept from clients. */
  sharedSeed: number;
  memory: Memory;
  /** All of them, unless given. */
  holds?: HeldArenas;
}

/** A new store is empty and following. */
export function createStore(tier: TierName, options: StoreOptions): Store {
  return new PartitionStore(TIER_LAYOUTS[tier], options);
}

class PartitionStore implements Store {
  onDiscard: Store["onDiscard"] = null;
  holds: HeldArenas = "all";
  readonly arenas: readonly ArenaView[];
  readonly entry: FoundRecord;
  #leader: Leader | null = null;
  #maintenance: Maintenance | null = null;
  readonly #tier: Tier;
  readonly #account: MemoryAccount;
  readonly #records: Records;

  constructor(tier: Tier, options: StoreOptions) {
    this.#tier = tier;
    this.#account = new MemoryAccount(options.memory);
    this.#records = new Records(tier, options.sharedSeed, options.memory.pool, this.#account);
    this.arenas = this.#records.arenas;
    this.entry = this.#records.current;
    this.hold(options.holds ?? "all");
  }

  get finder(): Finder {
    return this.#records;
  }

  get keyCount(): number {
    return this.#records.index.count;
  }

  get payloadBytes(): number {
    return this.#leader?.payloadBytes ?? 0;
  }

  get memoryBytes(): number {
    return this.#account.usedBytes;
  }

  get indexBytes(): number {
    return this.#records.indexAccount.usedBytes;
  }

  get freeBytes(): number {
    const leader = this.#leader;
    if (leader === null || !leader.isSurveyed) return 0;
    return this.#records.pageArena.chunkCount * CHUNK_BYTES - leader.pages.liveBytes +
      leader.extents.holes.total * GRANULE_BYTES;
  }

  get isFull(): boolean {
    const { pageArena, extentArena } = this.#records;
    return pageArena.chunkCount >= PAGES_FULL || extentArena.chunkCount >= EXTENT_CHUNKS_FULL;
  }

  get missingCount(): number {
    let count = 0;
    for (const arena of this.#records.arenas) count += arena.missing.count;
    return count;
  }

  find(key: Uint8Array, start: number, end: number, hash?: number): boolean {
    const records = this.#records;
    hash ??= records.hash(key, start, end);
    if (records.lookup(hash, key, start, end) === NOT_FOUND) return false;
    records.index.markUsed();
    return true;
  }

  loadValue(): void {
    this.#records.loadRange(0, this.entry.valueLength);
  }

  loadRange(offset: number, length: number): void {
    this.#records.loadRange(offset, length);
  }

  scan(cursor: number, limit: number, visit: Parameters<Store["scan"]>[2]): number {
    const records = this.#records;
    return records.index.scan(cursor, limit, (address) => {
      const record = records.read(address);
      if (!records.loadKey()) return;
      visit(record.key, record.keyStart, record.keyStart + record.keyLength, record.expiresAtMs);
    });
  }

  lead(): void {
    if (this.#leader !== null) return;
    for (const arena of this.#records.arenas) {
      if (!arena.held || !arena.coded && arena.missingCount > 0) {
        throw new Error("a store cannot lead without its coded arenas and every mirrored chunk");
      }
    }
    this.#leader = new Leader(this.#records, this.#tier, this.#account);
    this.#maintenance = new Maintenance(this.#leader);
  }

  get isSurveyed(): boolean {
    return this.#leader !== null && this.#leader.isSurveyed;
  }

  wants(key: Uint8Array, start: number, end: number, want: ChunkWanter): boolean {
    const records = this.#records;
    if (records.pageArena.missingCount + records.extentArena.missingCount === 0) return false;
    const { index, current } = records;
    const hash = records.hash(key, start, end);
    if (records.lookup(hash, key, start, end) !== NOT_FOUND) {
      return records.lacks(current.valueExtent, current.valueLength, want);
    }
    let lacking = this.#leading().tags.lacks(hash, want);
    for (let address = index.first(hash); address !== NOT_FOUND; address = index.next(hash)) {
      records.read(address);
      if (records.lacks(current.keyExtent, current.keyLength, want)) lacking = true;
    }
    return lacking;
  }

  begin(update: Writer | null, position: number): void {
    journal.update = update;
    journal.position = position;
    journal.changed = false;
  }

  end(): boolean {
    journal.update = null;
    return journal.changed;
  }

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
  ): void {
    this.#leading().put(
      hash ?? this.#records.hash(key, keyStart, keyEnd),
      key,
      keyStart,
      keyEnd,
      value,
      valueStart,
      valueEnd,
      expiresAtMs,
      clientFlags,
    );
  }

  annotate(
    key: Uint8Array,
    start: number,
    end: number,
    expiresAtMs: number,
    version: number,
  ): void {
    const leader = this.#leading();
    const hash = this.#records.hash(key, start, end);
    const address = this.#records.lookup(hash, key, start, end);
    if (address === NOT_FOUND) return;
    const draft = leader.revise(address);
    draft.expiresAtMs = expiresAtMs;
    draft.version = version;
    leader.commit(hash, address, false);
  }

  delete(key: Uint8Array, start: number, end: number): boolean {
    const address = this.#records.lookup(this.#records.hash(key, start, end), key, start, end);
    if (address === NOT_FOUND) return false;
    this.#leading().remove(address);
    return true;
  }

  stage(value: Uint8Array, start: number, end: number): boolean {
    return this.#leading().extents.stage(value, start, end);
  }

  unstage(): void {
    this.#leader?.extents.unstage();
  }

  evict(): boolean {
    return this.#maintenance !== null && this.#maintenance.evict(this.onDiscard);
  }

  needsMaintenance(wallMs: number): boolean {
    return this.#maintenance !== null && this.missingCount === 0 && this.#maintenance.isDue(wallMs);
  }

  maintain(wallMs: number): void {
    if (this.missingCount === 0) this.#maintenance?.step(wallMs, this.onDiscard);
  }

  follow(): void {
    this.#leader?.release();
    this.#leader = this.#maintenance = null;
  }

  apply(update: Uint8Array, start: number, end: number, position: number): void {
    this.#requireFollowing();
    const records = this.#records;
    this.begin(null, position);
    for (change.open(update, start, end); change.next();) {
      const arena = records.arenas[change.arena];
      const hints = arena.held && !arena.isMissing(chunkOf(change.address)) ? change.head : 0;
      if (hints & UNINDEX) records.unindexRecord(change.address);
      arena.apply(change);
      if (hints & INDEX) records.indexRecord(change.address);
    }
  }

  hold(arenas: HeldArenas): void {
    if (arenas === this.holds) return;
    this.#requireFollowing();
    this.holds = arenas;
    for (const arena of this.#records.arenas) {
      arena.hold(arenas === "all" || (arenas === "mirrored" && !arena.coded));
    }
    if (!this.#records.pageArena.held) this.#records.index.clear();
  }

  resize(arena: number, chunkCount: number): void {
    this.#requireFollowing();
    const target = this.#records.arenas[arena];
    for (let chunk = chunkCount; chunk < target.chunkCount; chunk++) this.forget(arena, chunk);
    target.expect(chunkCount);
  }

  expectKeys(count: number): void {
    const { index, pageArena } = this.#records;
    if (count > 0 && index.count === 0 && pageArena.held) index.reserve(count);
  }

  forget(arena: number, chunk: number): void {
    this.#requireFollowing();
    const target = this.#records.arenas[arena];
    if (!target.held || chunk >= target.chunkCount || target.isMissing(chunk)) return;
    if (arena === RECORD_ARENA) this.#records.setIndexed(chunk, false);
    target.missing.add(chunk);
  }

  load(arena: number, chunk: number, bytes: Uint8Array, at: number): void {
    const target = this.#records.arenas[arena];
    // The arena may have shrunk over the chunk since it was asked for.
    if (!target.isMissing(chunk)) return;
    target.load(chunk, bytes, at);
    if (arena === RECORD_ARENA) this.#records.setIndexed(chunk, true);
  }

  mend(arena: number, chunk: number, bytes: Uint8Array, at: number): void {
    const { arenas, index } = this.#records;
    const target = arenas[arena];
    if (!target.held || chunk >= target.chunkCount) return;
    if (arena === RECORD_ARENA) index.purge(chunk * CHUNK_BYTES, (chunk + 1) * CHUNK_BYTES);
    target.missing.add(chunk);
    this.load(arena, chunk, bytes, at);
    if (this.#leader === null || arena === EXTENT_ARENA) return;
    this.follow();
    this.lead();
  }

  release(): void {
    this.follow();
    this.#records.index.clear();
    for (const arena of this.#records.arenas) arena.release();
  }

  #leading(): Leader {
    if (this.#leader === null) throw new Error("the store is not leading");
    return this.#leader;
  }

  #requireFollowing(): void {
    if (this.#leader !== null) throw new Error("the store is leading");
  }
}
