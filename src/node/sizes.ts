/** Tells the coordinator how large this node's partitions are, so that it can reserve room for copies. */
import type { PartitionSize } from "../../protocol/control.ts";
import type { Primary } from "../replication/primary/primary.ts";
import { CHUNK_BYTES } from "../storage/mod.ts";

/** A size is sent again once it has changed by this share. */
const CHANGE_SHARE = 1 / 256;

export class SizeReporter {
  #sentBytes = new WeakMap<Primary, number>();

  /** For a coordinator that may know none of them. */
  reset(): void {
    this.#sentBytes = new WeakMap();
  }

  takeChanges(primaries: Primary[]): PartitionSize[] {
    const sizes: PartitionSize[] = [];
    for (const primary of primaries) {
      const { store, keyspace, partition } = primary;
      const bytes = store.account.chargedBytes;
      const sentBytes = this.#sentBytes.get(primary) ?? -Infinity;
      const isKnown = Math.abs(bytes - sentBytes) <= CHANGE_SHARE * bytes;
      if (isKnown || store.leadership === null) continue;
      this.#sentBytes.set(primary, bytes);
      const coded = store.arenas.map(({ coded, chunkCount }) =>
        coded ? chunkCount * CHUNK_BYTES : 0
      );
      const mirroredBytes = bytes - store.codedBytes -
        (store.pageArena.coded ? store.indexBytes : 0);
      sizes.push([keyspace.id, partition, bytes, mirroredBytes, coded]);
    }
    return sizes;
  }
}
