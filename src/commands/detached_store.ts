/** A short-lived store that belongs to no partition. Nobody hears of its writes. */
import { ALL_SLOTS } from "../placement/layouts.ts";
import { createStore, type Memory, type Store, StoreWriter } from "../storage/mod.ts";
import type { Updater } from "./rows/execution.ts";

export class DetachedStore {
  readonly store: Store;
  /** It has no keyspace and no limit on memory. */
  readonly updater: Updater;
  readonly #writer: StoreWriter;

  constructor(memory: Memory, seed: number) {
    this.store = createStore("replicate", { sharedSeed: seed, memory });
    this.store.lead(() => {});
    this.#writer = new StoreWriter(memory);
    this.updater = {
      openUpdate: () => this.#writer,
      nextVersion: 0,
      keyspace: null,
      slots: ALL_SLOTS,
      databaseNumber: 0,
      unclaimedBytes: Infinity,
      burstBytes: Infinity,
      noteWrite() {},
      notifiedEvents: 0,
      notify() {},
      countReceivers: () => 0,
    };
  }

  /** Makes the change as one update. */
  update<T>(change: () => T): T {
    this.#writer.begin(this.store, null, 1);
    try {
      return change();
    } finally {
      this.#writer.end();
    }
  }

  release(): void {
    const { pool } = this.store.memory;
    this.store.release();
    while (pool.needsTidying) pool.tidy();
  }
}
