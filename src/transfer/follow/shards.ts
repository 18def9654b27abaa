/**
 * Which feed follows which master of a Redis Cluster, and which slots are whose.
 *
 * Nothing orders two masters' streams. So each slot has a **home**, the one feed whose writes to it are
 * trusted, and a key that any other feed writes is copied again once both have caught up. A home changes
 * only after every feed has applied all that came before the slot had moved.
 */
import { StartAgain } from "./faults.ts";
import type { RedisNode, Topology } from "../redis/topology.ts";

export interface ShardFeed {
  readonly master: { readonly nodeId: string };
  readonly lag: { readonly asOfMs: number };
}

/** What a new view of the cluster calls for. */
export interface ShardChanges<Feed> {
  added: RedisNode[];
  failedOver: [Feed, RedisNode][];
  removed: Feed[];
}

export class Shards<Feed extends ShardFeed> {
  topology: Topology;
  #homes: (Feed | undefined)[];
  /** After a takeover the dead master is still listed as one, with no slots, until it is found to have failed. */
  readonly #deposed = new Set<string>();
  #next: { homes: (Feed | undefined)[]; sinceMs: number } | null = null;

  constructor(topology: Topology, feeds: Feed[]) {
    this.topology = topology;
    this.#homes = this.#ownersAmong(feeds);
  }

  homeOf(slot: number): Feed | undefined {
    return this.#homes[slot];
  }

  /** The caller carries the changes out. An older view calls for none. */
  update(topology: Topology, feeds: Feed[]): ShardChanges<Feed> {
    const changes: ShardChanges<Feed> = { added: [], failedOver: [], removed: [] };
    if (topology.epoch < this.topology.epoch) return changes;
    const { owners: earlier } = this.topology;
    this.topology = topology;
    const followed = new Set(feeds.map(({ master }) => master.nodeId));
    for (const feed of feeds) {
      const node = topology.node(feed.master.nodeId);
      if (node?.isMaster && node.slotCount > 0) continue;
      const firstSlot = this.#homes.findIndex((home, slot) =>
        home === feed || earlier[slot]?.id === feed.master.nodeId
      );
      const heir = topology.owners[firstSlot];
      if (heir !== undefined && !followed.has(heir.id)) {
        followed.add(heir.id);
        this.#deposed.add(feed.master.nodeId);
        changes.failedOver.push([feed, heir]);
      } else if (node?.isMaster && !node.hasFailed) continue;
      else if (firstSlot < 0) changes.removed.push(feed);
      else throw new StartAgain("a master has left the cluster before its last writes were read");
    }
    for (const id of this.#deposed) if (!topology.node(id)?.isMaster) this.#deposed.delete(id);
    changes.added = topology.masters.filter(({ id, slotCount }) =>
      !followed.has(id) && (slotCount > 0 || !this.#deposed.has(id))
    );
    return changes;
  }

  /** Call it often. `nowMs` is later than the view. */
  moveHomes(feeds: Feed[], nowMs: number): void {
    const next = this.#next;
    if (next === null) {
      const homes = this.#ownersAmong(feeds);
      const differ = homes.some((feed, slot) => feed !== this.#homes[slot]);
      if (differ) this.#next = { homes, sinceMs: nowMs };
    } else if (feeds.every(({ lag }) => lag.asOfMs >= next.sinceMs)) {
      this.#homes = next.homes;
      this.#next = null;
    }
  }

  #ownersAmong(feeds: Feed[]): (Feed | undefined)[] {
    const byId = new Map(feeds.map((feed) => [feed.master.nodeId, feed]));
    return Array.from(this.topology.owners, (node) => byId.get(node?.id ?? ""));
  }
}
