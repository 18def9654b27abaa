/**
 * Which clients hold copies of a partition's keys. A write is applied and streamed at once, but no
 * reply that could show it leaves until each holder has dropped its copy or its lease has run out. To
 * every observer, the write takes effect then.
 */
import { ALL_KEYS, cacheHash } from "../../../protocol/cache.ts";
import { Status } from "../../../protocol/operation.ts";
import { Queue } from "../../base/queue.ts";
import type { KeyedWrite, Operation } from "../../commands/mod.ts";
import { type CacheHolders, CachingConnection, type Recall } from "./cache_holders.ts";
import { locksAllKeys } from "./locks.ts";

/** Over all of a node's partitions. At the bound, a partition recalls its copies and starts again. */
const COPIES_MAX = 500_000;
/** How long a copy of a key without expiry may be kept, while its lease is renewed. */
const FOR_EVER_MS = 2 ** 31;

export class CachedCopies {
  readonly #all: CacheHolders;
  readonly #keyspace: number;
  readonly #holders = new Map<number, CachingConnection[]>();
  #copyCount = 0;
  /** Oldest first, each with the position of the update that waits for it. */
  readonly #recalls = new Queue<Recall & { position: number }>();
  #position = 0;
  #exempt: unknown = null;

  constructor(all: CacheHolders, keyspace: number) {
    this.#all = all;
    this.#keyspace = keyspace;
  }

  get hasRecalls(): boolean {
    return this.#recalls.length > 0;
  }

  get isIdle(): boolean {
    return this.#copyCount === 0 && !this.hasRecalls;
  }

  /** Replies may show the updates up to here. */
  get answerable(): number {
    return this.#recalls.length === 0 ? Infinity : this.#recalls.at(0).position - 1;
  }

  /** Records a read that the client will keep, and tells it for how long at most. */
  lend({ holder, request, result }: Operation, position: number, wallMs: number): void {
    if (!(holder instanceof CachingConnection) || result.status > Status.NotFound) return;
    if (this.#all.copyCount >= COPIES_MAX) {
      this.recallAll(position + 1);
      if (this.#all.copyCount >= COPIES_MAX) return;
    }
    const hash = cacheHash(request.key, request.keyStart, request.keyEnd);
    const holders = this.#holders.get(hash) ?? [];
    if (!holders.includes(holder)) {
      holders.push(holder);
      this.#holders.set(hash, holders);
      this.#count(1);
    }
    // The wire has room for one number.
    result.version = result.length = 0;
    result.cacheMs = result.expiresAtMs === 0
      ? FOR_EVER_MS
      : Math.max(0, result.expiresAtMs - wallMs - 1);
  }

  /** It has made the update at `position`. A writer that holds copies has dropped its own. */
  written({ handler, request, holder }: Operation, position: number): void {
    this.#position = position;
    this.#exempt = handler.writes && handler.scope === "key" && request.argument.length === 0
      ? holder
      : null;
    if (handler.scope === "partition" || locksAllKeys({ handler, request })) {
      this.recallAll(position);
    } else handler.forEachKey(request, this.#recallKey);
    this.#exempt = null;
  }

  /** A script is making the update at `position`, and this is one of its writes. */
  writtenByScript({ handler, request }: KeyedWrite, position: number): void {
    this.#position = position;
    handler.forEachKey(request, this.#recallKey);
  }

  discarded(key: Uint8Array, start: number, end: number, position: number): void {
    this.#position = position;
    this.#recallKey(key, start, end);
  }

  /** Forgets the recalls that are settled. */
  settle(): void {
    const recalls = this.#recalls;
    while (recalls.length > 0 && recalls.at(0).holder.hasDropped(recalls.at(0))) recalls.shift();
  }

  /** The primary steps down. */
  part(): void {
    this.recallAll(0);
    this.#all.part(Array.from({ length: this.#recalls.length }, () => this.#recalls.shift()));
  }

  readonly #recallKey = (key: Uint8Array, start: number, end: number): void => {
    const hash = cacheHash(key, start, end);
    const holders = this.#holders.get(hash);
    if (holders === undefined) return;
    // The writer stays on record, since it may hold another key with this hash.
    const kept = holders.filter((holder) => holder === this.#exempt);
    for (const holder of holders) {
      if (holder !== this.#exempt) this.#recall(holder, hash, this.#position);
    }
    if (kept.length > 0) this.#holders.set(hash, kept);
    else this.#holders.delete(hash);
    this.#count(kept.length - holders.length);
  };

  /** Replies that could show the update at `position` wait for it. */
  recallAll(position: number): void {
    const distinct = new Set<CachingConnection>();
    for (const holders of this.#holders.values()) {
      for (const holder of holders) distinct.add(holder);
    }
    for (const holder of distinct) this.#recall(holder, ALL_KEYS, position);
    this.#holders.clear();
    this.#count(-this.#copyCount);
  }

  #recall(holder: CachingConnection, hash: number, position: number): void {
    const recall = holder.recall(this.#keyspace, hash);
    if (recall === null) return;
    this.#recalls.push({ ...recall, position });
  }

  #count(change: number): void {
    this.#copyCount += change;
    this.#all.copyCount += change;
  }
}
