/** Looks inside the primaries, at their trees. */
import assert from "node:assert/strict";
import { layoutServing, layoutsOf, publicIdOf } from "../../../src/placement/layouts.ts";
import { findKeyspace, type Keyspace, partitionCount } from "../../../src/placement/map.ts";
import { partitionOfSlot, slotOf } from "../../../src/placement/slots.ts";
import type { Replica } from "../../../src/replication/replica.ts";
import { NODE_BYTES, type Store } from "../../../src/storage/mod.ts";
import { forEachTree } from "../../../src/storage/records/parts.ts";
import { checkTrees } from "../../storage/tree_check.ts";
import type { ClusterView } from "../redundancy.ts";

const encoder = new TextEncoder();

export interface Led {
  address: string;
  replica: Replica;
}

/** Undefined unless a live node leads the partition. The first release has no trees to look at. */
function ledPartition(cluster: ClusterView, layout: Keyspace, partition: number): Led | undefined {
  const { id, data, groups } = layout;
  const [index, column] = [Math.floor(partition / data), partition % data];
  const process = cluster.processOf(groups[index].primaries[column]?.node);
  const replica = process?.machine.held(id, index)?.replicas[column];
  const isLed = replica?.store.leadership && replica.store.nodeArena;
  return isLed ? { address: process!.address, replica } : undefined;
}

export function leaderOf(cluster: ClusterView, key: string, name = "test"): Led | undefined {
  const keyspace = cluster.map && findKeyspace(cluster.map, name);
  if (!keyspace) return undefined;
  const slot = slotOf(encoder.encode(key), 0, key.length);
  const layout = layoutServing(layoutsOf(cluster.map, publicIdOf(keyspace)), slot);
  return ledPartition(cluster, layout, partitionOfSlot(slot, partitionCount(layout)));
}

export function nodesOf(store: Store) {
  return store.requireLeading().leader.nodes;
}

/** Of the key's tallest tree, or 0 if it has none. Undefined if it is absent or not decoded. */
export function levelsOf(store: Store, key: string): number | undefined {
  const record = store.newCursor();
  if (!store.isWhole || !record.seek(encoder.encode(key), 0, key.length)) return undefined;
  const level = new Uint8Array(1);
  let levels = 0;
  forEachTree(record, (root) => {
    store.nodeArena.memory.read(root * NODE_BYTES, 1, level, 0);
    levels = Math.max(levels, level[0] + 1);
  });
  return levels;
}

/** Asserts that every decoded tree is sound, and that each node is either in one or free. */
export function checkAllTrees(
  cluster: ClusterView & { runUntil(condition: () => boolean, what: string): void },
): void {
  const stores = () =>
    cluster.map.keyspaces.flatMap((layout) =>
      Array.from({ length: partitionCount(layout) }, (_, at) => ledPartition(cluster, layout, at))
    ).flatMap((led) => led?.replica.store ?? [])
      .filter(({ isWhole, nodeArena }) => isWhole && nodeArena.chunkCount > 0);
  cluster.runUntil(
    () => stores().every((store) => store.isSurveyed && !nodesOf(store).hasGarbage),
    "trees are surveyed, and discarded ones freed",
  );
  for (const store of stores()) {
    const { nodeCount, freeCount, payloadBytes } = nodesOf(store);
    const counted = { nodeCount: nodeCount - freeCount, entryBytes: payloadBytes };
    assert.deepEqual(
      counted,
      checkTrees(store),
      "a primary counts other nodes than its trees have",
    );
  }
}
