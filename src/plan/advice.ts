/** Sizes each tier for a workload and a cluster, and picks one. */
import { type TierName, TIERS } from "../../protocol/admin.ts";
import { CHUNK_BYTES, EXTENT_CHUNKS_FULL, NODE_CHUNKS_FULL, PAGES_FULL } from "../storage/mod.ts";
import { uniformFootprint } from "./footprint.ts";
import { type Item, payloadBytesOf } from "./item.ts";
import { type Layout, limitToHeal, limitToSurvive, totalBytesOf } from "./limits.ts";
import type { Scheme } from "./redundancy.ts";
import { storedItemOf } from "./stored_item.ts";
import { valkeyBytesPerKey } from "./valkey.ts";

export interface ClusterPlan {
  /** On all machines together, which are more than `tolerate`. */
  nodes: number;
  /** The nodes of each machine, if there are several. */
  cores?: number;
  tolerate: number;
  /** Chosen from the number of machines, unless given. */
  data?: number;
  partitions: number;
}

export interface PlanInput extends Item, ClusterPlan {
  count: number;
}

export interface DividedKeyspace
  extends Pick<Layout, "footprint" | "largestBytes" | "unevenBytes"> {
  /** By arena. */
  longestChunks: number[];
}

/** Divides a keyspace's keys among so many partitions. */
export type KeyspaceDivider = (scheme: Scheme, partitions: number) => DividedKeyspace;

export interface Estimate extends Scheme {
  /** On all nodes together, as `weft status` would show it. */
  storedBytes: number;
  bytesPerNode: number;
  /** Each machine's `--max-memory`, with which the cluster serves through `tolerate` failures. */
  maxMemoryBytes: number;
  /** That, on all machines together. */
  buyBytes: number;
  /** What to buy for the survivors to heal with no replacement. Null if they are too few for that. */
  healingBuyBytes: number | null;
}

export interface TierChoice {
  estimates: Estimate[];
  ruledOut: { tier: TierName; reason: string }[];
  /** Null if every tier is ruled out. */
  recommended: TierName | null;
}

export interface Advice extends TierChoice {
  payloadBytes: number;
  /** What a Valkey primary and two replicas hold together. */
  valkeyBytes: number;
}

/** A tier that recovers more slowly is worth it only if it saves more than this share. */
const WORTHWHILE_SAVING = 0.1;
/** Wider groups save little more, and each lost chunk is decoded from that many others. */
const CHOSEN_DATA_MAX = 8;
/** By arena. */
const CHUNKS_MAX = [PAGES_FULL, EXTENT_CHUNKS_FULL, Infinity, NODE_CHUNKS_FULL];

/** For keys of one size. */
export function advise(question: PlanInput): Advice {
  const { count } = question;
  const item = storedItemOf(question);
  const itemBytes = item.keyBytes + item.valueBytes + item.nodeBytes;
  const keyspace: KeyspaceDivider = (scheme, partitions) => {
    const footprint = uniformFootprint(scheme, item, count / partitions);
    const longestChunks = footprint.arenas.map(({ longestBytes }) => longestBytes / CHUNK_BYTES);
    return { footprint, longestChunks, largestBytes: itemBytes, unevenBytes: itemBytes };
  };
  return {
    payloadBytes: count * payloadBytesOf(question),
    valkeyBytes: 3 * count * valkeyBytesPerKey(question),
    ...compareTiers(question, [keyspace]),
  };
}

/** All the keyspaces get the same tier. */
export function compareTiers(cluster: ClusterPlan, keyspaces: KeyspaceDivider[]): TierChoice {
  const estimates: Estimate[] = [];
  const ruledOut: TierChoice["ruledOut"] = [];
  for (const tier of TIERS) {
    const outcome = estimate(tier, cluster, keyspaces);
    if (typeof outcome === "string") ruledOut.push({ tier, reason: outcome });
    else estimates.push(outcome);
  }
  const leastBytes = Math.min(...estimates.map((one) => one.buyBytes));
  // The tiers come in the order of how fast they recover.
  const best = estimates.find((one) => one.buyBytes * (1 - WORTHWHILE_SAVING) <= leastBytes);
  return { estimates, ruledOut, recommended: best?.tier ?? null };
}

/** Or why the tier will not do. */
function estimate(
  tier: TierName,
  cluster: ClusterPlan,
  keyspaces: KeyspaceDivider[],
): Estimate | string {
  const { nodes, cores = 1, tolerate } = cluster;
  const machines = nodes / cores;
  const data = tier === "replicate" ? 1 : cluster.data ?? chooseData(machines - tolerate);
  if (data + tolerate > machines) {
    return `needs ${data + tolerate} ${cores > 1 ? "machines" : "nodes"}`;
  }
  const scheme = { tier, data, tolerate };
  const partitions = data * Math.max(1, Math.round(cluster.partitions / data));
  let totalBytes = 0;
  let limitBytes = 0;
  let healingBytes: number | null = 0;
  for (const keyspace of keyspaces) {
    const { longestChunks, ...sizes } = keyspace(scheme, partitions);
    if (longestChunks.some((count, arena) => count > CHUNKS_MAX[arena])) {
      return `does not fit in ${cluster.partitions} partitions`;
    }
    const layout = { ...scheme, ...sizes, nodes, cores, partitions };
    totalBytes += totalBytesOf(layout);
    limitBytes += limitToSurvive(layout);
    const limit = limitToHeal(layout);
    healingBytes = limit === null || healingBytes === null ? null : healingBytes + limit;
  }
  return {
    ...scheme,
    storedBytes: Math.round(totalBytes),
    bytesPerNode: Math.round(totalBytes / nodes),
    maxMemoryBytes: cores * limitBytes,
    buyBytes: nodes * limitBytes,
    healingBuyBytes: healingBytes === null ? null : nodes * healingBytes,
  };
}

/** From a width of 3 on, one machine is left spare, so that a failure can be repaired in full. */
function chooseData(widest: number): number {
  return Math.max(2, Math.min(CHOSEN_DATA_MAX, widest > 3 ? widest - 1 : widest));
}
