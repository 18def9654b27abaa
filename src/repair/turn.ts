/** One group's claim on the memory to decode in. See `turns.ts`. */
import type { HeldGroup } from "../replication/held_group.ts";
import type { Store } from "../storage/mod.ts";

export class DecodeTurn {
  readonly held: HeldGroup;
  /** Whether the decode has all its updates, and can reach enough shards. */
  readonly canRun: () => boolean;
  /** It may decode every chunk, and keep it. */
  isGranted = false;
  /** Its group has new roles, or none. */
  isOver = false;
  readonly #stores: Store[];

  constructor(held: HeldGroup, stores: Store[], canRun: () => boolean) {
    this.held = held;
    this.#stores = stores;
    this.canRun = canRun;
  }

  /** All that it decodes, finished or not. */
  get columnCount(): number {
    return this.#stores.length;
  }

  /** Those that may still gain or lose chunks. */
  get stores(): Store[] {
    return this.#stores.filter((store) => !store.isWhole);
  }

  get missingBytes(): number {
    return this.#stores.reduce((sum, store) => sum + store.missingBytes, 0);
  }

  /** What it could give back by forgetting. */
  get decodedBytes(): number {
    return this.#stores.reduce((sum, store) => sum + store.decodedBytes, 0);
  }
}
