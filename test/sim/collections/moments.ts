/** Moments in a primary's work on trees that are too short for a random crash to hit. */
import type { Store } from "../../../src/storage/mod.ts";
import type { Cluster } from "../cluster.ts";
import { leaderOf, nodesOf } from "./trees.ts";

const WAIT_MS = 1500;
/** In bytes a second. Only what requests ask for is decoded then. */
const STALLED_RATE = 1;

export interface Moment {
  name: string;
  /** `usedBefore` is the number of the store's nodes an event earlier. */
  isNow(store: Store, usedBefore: number): boolean;
}

export const LEADING_MOMENTS: Moment[] = [
  { name: "a split", isNow: (store, before) => before > 0 && usedNodes(store) > before },
  { name: "freeing", isNow: (store) => nodesOf(store).hasGarbage },
];

export const INHERITING_MOMENTS: Moment[] = [
  {
    name: "decoding trees",
    isNow: ({ nodeArena: { missingCount, chunkCount } }) =>
      missingCount > 0 && missingCount < chunkCount,
  },
  {
    name: "a survey of trees",
    isNow: (store) => store.isWhole && !store.isSurveyed && store.nodeArena.chunkCount > 0,
  },
];

function usedNodes(store: Store): number {
  return nodesOf(store).nodeCount - nodesOf(store).freeCount;
}

/** Returns the address of the key's primary, or undefined if the moment does not come soon. */
export function waitForMoment(cluster: Cluster, key: string, moment: Moment): string | undefined {
  const { world } = cluster;
  let usedBefore = 0;
  const hasCome = world.runUntil(() => {
    const store = leaderOf(cluster, key)?.replica.store;
    if (store !== undefined && moment.isNow(store, usedBefore)) return true;
    usedBefore = store === undefined ? 0 : usedNodes(store);
    return false;
  }, WAIT_MS);
  // Its last update then reaches some of the backups, or none.
  if (hasCome) world.run(world.random.scaled(0.01, 1));
  return hasCome ? leaderOf(cluster, key)?.address : undefined;
}

/** So that requests find trees undecoded. */
export function stallRepair({ live, world }: Cluster, durationMs: number): void {
  for (const { machine: { options } } of live) {
    const rate = options.repairBytesPerSecond;
    if (rate === STALLED_RATE) continue;
    options.repairBytesPerSecond = STALLED_RATE;
    world.after(durationMs, () => options.repairBytesPerSecond = rate);
  }
}
