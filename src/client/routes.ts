/** What one map means for one keyspace: the links that can answer for each slot. */
import { type ClusterMap, groupOf, hasWholeBackups, primaryOf } from "../placement/map.ts";
import {
  type ClientKeyspace,
  type PublicKeyspace,
  publicKeyspaceOf,
  servingIndexOf,
  servingPartitions,
  virtualPartitionCount,
} from "../placement/public_map.ts";
import type { Link } from "./link.ts";

interface PartitionRoute {
  primary: Link;
  /** Those that serve eventual reads: all of them, and those in the client's zone. */
  readers: Link[];
  nearReaders: Link[];
  turn: number;
}

export class Routes {
  readonly keyspace: PublicKeyspace;
  readonly keyspaceId: number;
  /** The virtual ones, which no reshape changes. */
  readonly partitionCount: number;
  readonly #partitions: PartitionRoute[] = [];

  constructor(
    map: ClusterMap,
    entry: ClientKeyspace,
    zone: string | undefined,
    linkTo: (address: string) => Link,
  ) {
    const keyspace = this.keyspace = publicKeyspaceOf(entry.layouts ?? [entry]);
    this.keyspaceId = keyspace.id;
    this.partitionCount = virtualPartitionCount(keyspace);
    const nodes = new Map(map.nodes.map((node) => [node.id, node]));
    const links = (ids: number[]) => ids.map((id) => linkTo(nodes.get(id)!.address));
    for (const { layout, partition } of servingPartitions(keyspace)) {
      const primary = primaryOf(layout, partition);
      const { backups } = groupOf(layout, partition);
      const copies = hasWholeBackups(layout) ? backups.filter(({ ready }) => ready) : [];
      const readers = [primary, ...copies].map((role) => role.node)
        .filter((id) => nodes.get(id)?.state === "up");
      this.#partitions.push({
        primary: linkTo(nodes.get(primary.node)?.address ?? map.nodes[0].address),
        readers: links(readers),
        nearReaders: links(readers.filter((id) => nodes.get(id)!.zone === zone)),
        turn: this.#partitions.length,
      });
    }
  }

  primary(slot: number): Link {
    return this.#partitionOf(slot).primary;
  }

  isReader(slot: number, link: Link): boolean {
    return this.#partitionOf(slot).readers.includes(link);
  }

  /** The next copy in turn that is answering or being dialled, if there is one. */
  reader(slot: number): Link | null {
    const partition = this.#partitionOf(slot);
    return inTurn(partition, partition.nearReaders) ?? inTurn(partition, partition.readers);
  }

  #partitionOf(slot: number): PartitionRoute {
    return this.#partitions[servingIndexOf(this.keyspace, slot)];
  }
}

function inTurn(partition: PartitionRoute, links: Link[]): Link | null {
  for (let left = links.length; left > 0; left--) {
    const link = links[++partition.turn % links.length];
    if (link.reach()) return link;
  }
  return null;
}
