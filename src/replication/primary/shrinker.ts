/**
 * Evicts from one partition, and has what that frees given back.
 *
 * A node does not know by how much a follower must shrink, only that it must. So caches shrink in
 * **rounds**: each partition evicts a small share of its size, compacts, and takes part in another round
 * only once its followers have the result, and so have said whether that was enough.
 */
import { Pressure } from "../../link/context.ts";
import type { StoreWriter, VictimFilter } from "../../storage/mod.ts";
import { type LedPartition, pressureOf } from "./admission.ts";

/** Bounds the work that eviction adds to one update. */
const EVICTIONS_MAX = 256;
/** A small write may evict a key of this size, however little it adds itself. */
const SMALL_VICTIM_BYTES = 16 * 1024;
/** A partition that cannot evict is compacted early once this share of it has been freed. */
const FREED_SHARE_MIN = 1 / 64;
/** For so long after a large write its key is not evicted, while the cache adjusts to it. */
const SPARED_MS = 2000;

export class Shrinker implements VictimFilter {
  victimBytesMax = 0;
  /** Still to be evicted. */
  #owedBytes = 0;
  #step: "none" | "evicting" | "compacting" = "none";
  /** A write waits for this round, which therefore goes on whatever the pressure. */
  #isDemanded = false;
  #isThorough = false;
  /** The last update of the last round, and the free space that it could not give back. */
  #position = 0;
  #settledFreeBytes = 0;
  #sparedHash = -1;
  #sparedUntilMs = 0;
  #ownHash = -1;
  readonly #partition: LedPartition;

  constructor(partition: LedPartition) {
    this.#partition = partition;
  }

  get isWorking(): boolean {
    return this.#step !== "none";
  }

  /** The followers have all that it has done. */
  get isSettled(): boolean {
    return !this.isWorking && this.#partition.stream.answerable >= this.#position;
  }

  /** Before the survey no freed space can be used again or given back, so eviction would be in vain. */
  #canEvict(): boolean {
    const { keyspace, store } = this.#partition;
    return keyspace.evict === "lru" && store.isSurveyed;
  }

  /** A cache that is over its limit gives up `share` of its size. Space freed already counts. */
  joinRound(share: number): void {
    const { store } = this.#partition;
    if (!this.isSettled || !store.isSurveyed) return;
    const { freeBytes, memoryBytes, keyCount } = store;
    const freedBytes = freeBytes - Math.min(this.#settledFreeBytes, freeBytes);
    this.#settledFreeBytes = freeBytes - freedBytes;
    if (this.#canEvict() && keyCount > 0 && pressureOf(this.#partition) >= Pressure.Over) {
      this.#begin(share * memoryBytes - freedBytes);
    } else if (this.#partition.keyspace.evict === "none" || keyCount === 0) {
      if (freedBytes > FREED_SHARE_MIN * memoryBytes) this.#begin(0);
    }
  }

  /** Begins a round of its own, for a write. */
  demand(bytes: number, isThorough: boolean): void {
    if (!this.#partition.store.isSurveyed) return;
    this.#begin(this.#canEvict() ? bytes : 0);
    this.#isDemanded = true;
    this.#isThorough = isThorough;
  }

  spare(hash: number): void {
    this.#sparedHash = hash;
    this.#sparedUntilMs = this.#partition.context.nowMs + SPARED_MS;
  }

  /** Does a slice of the round's eviction. Maintenance does the compacting. */
  evictSome(writer: StoreWriter): void {
    if (this.#step !== "evicting") return;
    const { store } = this.#partition;
    const isNeeded = this.#isDemanded || pressureOf(this.#partition) >= Pressure.Over;
    const sureBytes = this.#isThorough ? Infinity : 0;
    this.#owedBytes = isNeeded ? this.#evict(writer, this.#owedBytes, sureBytes) : 0;
    if (this.#owedBytes > 0) return;
    if (store.isSurveyed) writer.squeeze(this.#isThorough);
    this.#step = "compacting";
  }

  /** Call it after each slice of maintenance. */
  noteProgress(position: number): void {
    const { store } = this.#partition;
    if (this.#step !== "compacting" || store.leadership?.maintenance.isSqueezing) return;
    this.#step = "none";
    this.#position = position;
    this.#settledFreeBytes = store.freeBytes;
  }

  /** Evicts about as much as a small write adds, in that write's update, but not its own key. */
  makeRoom(writer: StoreWriter, bytes: number, ownHash: number): void {
    this.#ownHash = ownHash;
    this.#evict(writer, bytes, SMALL_VICTIM_BYTES);
    this.#ownHash = -1;
  }

  spares(hash: number): boolean {
    return hash === this.#ownHash || this.#partition.participant?.locks.has(hash) ||
      hash === this.#sparedHash && this.#partition.context.nowMs < this.#sparedUntilMs;
  }

  #begin(bytes: number): void {
    this.#owedBytes = bytes;
    this.#step = "evicting";
    this.#isDemanded = this.#isThorough = false;
  }

  /**
   * Returns what is left for another update. A key that is larger than what is owed, and than `sureBytes`, goes only by
   * chance, in that proportion. Otherwise every partition would give up a large value at once.
   */
  #evict(writer: StoreWriter, bytes: number, sureBytes: number): number {
    const { env } = this.#partition.context;
    if (!this.#canEvict()) return 0;
    for (let left = EVICTIONS_MAX; left > 0 && bytes > 0; left--) {
      this.victimBytesMax = Math.max(sureBytes, bytes / env.random());
      const freedBytes = writer.evict(this);
      if (freedBytes === 0) return 0;
      bytes -= freedBytes;
    }
    return Math.max(0, bytes);
  }
}
