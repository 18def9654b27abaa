/**
 * Brings what a few dozen requests or updates will need into the processor's cache, before the first
 * of them runs. Each alone would wait for memory at every step, from its partition's objects to its
 * value. Here each step is taken for all of them in one short loop, so that the waits overlap.
 *
 * Nothing here changes what any of them does. A `touch` reads fields only to have them loaded.
 */
import type { Operation } from "../../protocol/operation.ts";
import type { Primary } from "../replication/primary/primary.ts";
import type { Replica } from "../replication/replica.ts";
import type { Change } from "../storage/memory/update.ts";
import { type Finder, NOT_FOUND, PREFETCH_KEYS_MAX, Prefetcher } from "../storage/mod.ts";

export class RequestLookahead {
  /** What was loaded, so that the compiler cannot leave the loads out. */
  sum = 0;
  readonly #prefetcher = new Prefetcher();
  readonly #ops: Operation[] = [];
  readonly #primaries: Primary[] = [];
  readonly #finders: Finder[] = [];
  readonly #hashes = new Int32Array(PREFETCH_KEYS_MAX);
  readonly #addresses = new Float64Array(PREFETCH_KEYS_MAX);
  #count = 0;

  add(op: Operation, primary: Primary): void {
    if (this.#count === PREFETCH_KEYS_MAX) return;
    this.#ops[this.#count] = op;
    this.#primaries[this.#count++] = primary;
  }

  /** Leaves the keys hashed. */
  run(): void {
    const prefetcher = this.#prefetcher;
    const hashes = this.#hashes;
    const primaries = this.#primaries;
    const finders = this.#finders;
    const addresses = this.#addresses;
    const count = this.#count;
    let sum = 0;
    this.#count = 0;
    for (let at = 0; at < count; at++) {
      sum ^= primaries[at].touch();
      finders[at] = primaries[at].finder;
    }
    for (let at = 0; at < count; at++) sum ^= finders[at].touch();
    for (let at = 0; at < count; at++) hashes[at] = finders[at].hashOf(this.#ops[at]);
    for (let at = 0; at < count; at++) sum ^= finders[at].touchShard(hashes[at]);
    for (let at = 0; at < count; at++) finders[at].placeEntry(hashes[at], prefetcher);
    sum ^= prefetcher.load();
    for (let at = 0; at < count; at++) addresses[at] = finders[at].addressOf(hashes[at]);
    for (let at = 0; at < count; at++) {
      if (addresses[at] !== NOT_FOUND) finders[at].placeRecord(addresses[at], prefetcher);
    }
    sum ^= prefetcher.load();
    for (let at = 0; at < count; at++) {
      if (addresses[at] !== NOT_FOUND) finders[at].placeValue(addresses[at], prefetcher);
    }
    this.sum = sum ^ prefetcher.load();
  }
}

export class UpdateLookahead {
  sum = 0;
  readonly #prefetcher = new Prefetcher();
  readonly #replicas: Replica[] = [];
  readonly #arenas = new Int32Array(PREFETCH_KEYS_MAX);
  readonly #addresses = new Float64Array(PREFETCH_KEYS_MAX);
  #count = 0;

  get isFull(): boolean {
    return this.#count === PREFETCH_KEYS_MAX;
  }

  /** Takes an update's first change, which has not been checked yet. */
  add(replica: Replica, change: Change): void {
    this.#replicas[this.#count] = replica;
    this.#arenas[this.#count] = change.arena;
    this.#addresses[this.#count++] = change.address;
  }

  run(): void {
    const prefetcher = this.#prefetcher;
    const replicas = this.#replicas;
    const count = this.#count;
    let sum = 0;
    this.#count = 0;
    for (let at = 0; at < count; at++) sum ^= replicas[at].touch();
    for (let at = 0; at < count; at++) {
      replicas[at].place(this.#arenas[at], this.#addresses[at], prefetcher);
    }
    this.sum = sum ^ prefetcher.load();
  }
}
