/** Sizes each tier for a workload and a cluster, and picks one. */
import { type TierName, TIERS } from "../../protocol/admin.ts";
import { CHUNK_BYTES, EXTENT_CHUNKS_FULL, NODE_CHUNKS_FULL, PAGES_FULL } from "../storage/mod.ts";
import { footprintOf } from "./footprint.ts";
import { type Item, payloadBytesOf } from "./item.ts";
import { limitToHeal, limitToSurvive, totalBytesOf } from "./limits.ts";
import type { Scheme } from "./redundancy.ts";
import { type StoredItem, storedItemOf } from "./stored_item.ts";
import { valkeyBytesPerKey } from "./valkey.ts";

export interface PlanInput extends Item {
  count: number;
  /** More than `tolerate`. */
  nodes: number;
  tolerate: number;
  /** Chosen from the number of nodes, unless given. */
  data?: number;
  partitions: number;
}

export interface Estimate extends Scheme {
  /** On all nodes together, as `weft status` would show it. */
  storedBytes: number;
  bytesPerNode: number;
  /** The `--max-memory` with which the cluster serves through `tolerate` failures. */
  maxMemoryBytes: number;
  /** That, on all nodes together. */
  buyBytes: number;
  /** What to buy for the survivors to heal with no replacement. Null if they are too few for that. */
  healingBuyBytes: number | null;
}

export interface Advice {
  payloadBytes: number;
  /** What a Valkey primary and two replicas hold together. */
  valkeyBytes: number;
  estimates: Estimate[];
  ruledOut: { tier: TierName; reason: string }[];
  /** Null if every tier is ruled out. */
  recommended: TierName | null;
}

/** A tier that recovers more slowly is worth it only if it saves more than this share. */
const WORTHWHILE_SAVING = 0.1;
/** Wider groups save little more, and each lost chunk is decoded from that many others. */
const CHOSEN_DATA_MAX = 8;
/** By arena. */
const CHUNKS_MAX = [PAGES_FULL, EXTENT_CHUNKS_FULL, Infinity, NODE_CHUNKS_FULL];

export function advise(question: PlanInput): Advice {
  const estimates: Estimate[] = [];
  const ruledOut: Advice["ruledOut"] = [];
  const item = storedItemOf(question);
  for (const tier of TIERS) {
    const outcome = estimate(tier, question, item);
    if (typeof outcome === "string") ruledOut.push({ tier, reason: outcome });
    else estimates.push(outcome);
  }
  const leastBytes = Math.min(...estimates.map((one) => one.buyBytes));
  // The tiers come in the order of how fast they recover.
  const best = estimates.find((one) => one.buyBytes * (1 - WORTHWHILE_SAVING) <= leastBytes);
  const payloadBytes = question.count * payloadBytesOf(question);
  const valkeyBytes = 3 * question.count * valkeyBytesPerKey(question);
  return { payloadBytes, valkeyBytes, estimates, ruledOut, recommended: best?.tier ?? null };
}

/** Or why the tier will not do. */
function estimate(tier: TierName, question: PlanInput, item: StoredItem): Estimate | string {
  const { count, nodes, tolerate } = question;
  const data = tier === "replicate" ? 1 : question.data ?? chooseData(nodes - tolerate);
  if (data + tolerate > nodes) return `needs ${data + tolerate} nodes`;
  const scheme = { tier, data, tolerate };
  const partitions = data * Math.max(1, Math.round(question.partitions / data));
  const footprint = footprintOf(scheme, item, count / partitions);
  if (footprint.arenas.some((one, arena) => one.longestBytes > CHUNKS_MAX[arena] * CHUNK_BYTES)) {
    return `does not fit in ${question.partitions} partitions`;
  }
  const itemBytes = item.keyBytes + item.valueBytes + item.nodeBytes;
  const layout = { ...scheme, nodes, partitions, footprint, itemBytes };
  const totalBytes = totalBytesOf(layout);
  const maxMemoryBytes = limitToSurvive(layout);
  const healingBytes = limitToHeal(layout);
  return {
    ...scheme,
    storedBytes: Math.round(totalBytes),
    bytesPerNode: Math.round(totalBytes / nodes),
    maxMemoryBytes,
    buyBytes: nodes * maxMemoryBytes,
    healingBuyBytes: healingBytes === null ? null : nodes * healingBytes,
  };
}

/** From a width of 3 on, one node is left spare, so that a failure can be repaired in full. */
function chooseData(widest: number): number {
  return Math.max(2, Math.min(CHOSEN_DATA_MAX, widest > 3 ? widest - 1 : widest));
}
