/**
 * Keeps random faults within what Weft promises to survive. Pauses and cuts alone lose nothing, in
 * any number. But a suspected or slow node loses its roles, so they count against the tolerance for
 * as long as the map may take a crashed node to be up.
 */
import { isVacant } from "../../src/placement/layouts.ts";
import { type ClusterMap, type Group, type Keyspace, membersOf } from "../../src/placement/map.ts";
import { shardHolders, toleranceOf } from "../../src/placement/tolerance.ts";
import type { Cluster } from "./cluster.ts";

/** How long after a disturbance has ended it may still lead to a suspicion. */
const AFTERMATH_MS = 1500;

export class Budget {
  readonly #cluster: Cluster;
  readonly #clusterId: string;
  readonly #disturbedUntilMs = new Map<string, number>();
  /** The least `tolerate` among the requests that have not been answered. */
  tolerateAsked = Infinity;

  constructor(cluster: Cluster) {
    this.#cluster = cluster;
    this.#clusterId = cluster.map.clusterId;
  }

  get hasUnnoticedCrash(): boolean {
    return this.#maps().some(({ nodes }) =>
      nodes.some(({ id, state }) => state === "up" && !this.#cluster.processOf(id))
    );
  }

  mayCrash(addresses: string[]): boolean {
    return this.#cluster.live.length > addresses.length && this.#survivesWithout(addresses);
  }

  /** Books a disturbance of these nodes, if it is allowed. */
  disturb(addresses: string[], durationMs: number): boolean {
    if (this.hasUnnoticedCrash && !this.#survivesWithout(addresses)) return false;
    const untilMs = this.#cluster.world.nowMs + durationMs + AFTERMATH_MS;
    for (const address of addresses) {
      const bookedMs = this.#disturbedUntilMs.get(address) ?? 0;
      this.#disturbedUntilMs.set(address, Math.max(bookedMs, untilMs));
    }
    return true;
  }

  #maps(): ClusterMap[] {
    return [this.#cluster.map, ...this.#cluster.coordinators.saving];
  }

  /** A node that is short of memory may at any time drop the parity of a group that it leads in. */
  #toleranceOf(keyspace: Keyspace, group: Group, sound: Set<number>): number {
    const isSpare = (id: number) =>
      this.#cluster.isShortOfMemory &&
      group.primaries.some(({ node, decoding }) => node === id && !decoding);
    const backups = group.backups.filter(({ node }) => !isSpare(node));
    return toleranceOf(keyspace, { ...group, backups }, (id) => sound.has(id), String);
  }

  #survivesWithout(addresses: string[]): boolean {
    const cluster = this.#cluster;
    return this.#maps().every((map) => {
      const sound = new Set(
        map.nodes.filter(({ id, state, slow, address }) =>
          state === "up" && !slow && cluster.processOf(id) && !addresses.includes(address) &&
          (this.#disturbedUntilMs.get(address) ?? 0) < cluster.world.nowMs
        ).map(({ id }) => id),
      );
      return map.clusterId === this.#clusterId &&
        map.keyspaces.every((keyspace) =>
          keyspace.groups.every((group) => {
            if (isVacant(group)) return true;
            const lost = [...new Set(membersOf(group))].filter((id) => !sound.has(id));
            // One that has just finished its copy may yet replace a sound member.
            const joining = lost.filter((id) =>
              !shardHolders(group).includes(id) &&
              !group.primaries.some(({ node }) => node === id)
            );
            return lost.length <= Math.min(keyspace.tolerate, this.tolerateAsked) &&
              this.#toleranceOf(keyspace, group, sound) >= joining.length;
          })
        );
    });
  }
}
