/** The table of tiers that every plan ends with, and the commands that follow from it. */
import { DEFAULT_PARTITIONS } from "../../coordinator/mod.ts";
import type { ClusterPlan, Estimate, TierChoice } from "../../plan/mod.ts";
import { colors, counted, formatBytes, table } from "../base/format.ts";
import { describeTier } from "../common/shapes.ts";
import { usage } from "../settings/user_file.ts";

/** The least that is advised for a node. */
const LIMIT_MIB_MIN = 64;

/** What the memory to buy is compared with. */
export interface Yardstick {
  heading: string;
  bytes: number | null;
}

export function bestOf({ estimates, recommended }: TierChoice, cluster: ClusterPlan): Estimate {
  const best = estimates.find(({ tier }) => tier === recommended);
  if (best !== undefined) return best;
  throw usage(
    `that does not fit in ${counted(cluster.partitions, "partition")}; ` +
      "raise --partitions, or spread the keys over several keyspaces",
  );
}

export function describeCluster({ nodes, cores = 1, tolerate }: ClusterPlan): string {
  if (cores === 1) return `${counted(nodes, "node")}, surviving ${counted(tolerate, "failure")}`;
  return `${
    counted(nodes / cores, "machine")
  } of ${cores} cores, surviving the loss of ${tolerate}`;
}

export function tierTable(choice: TierChoice, keyCount: number, yardstick: Yardstick): string[] {
  const row = (one: Estimate) =>
    [
      describeTier(one),
      formatBytes(one.storedBytes),
      formatBytes(one.storedBytes / keyCount),
      formatBytes(one.maxMemoryBytes),
      formatBytes(one.buyBytes),
      yardstick.bytes === null ? "-" : `${(one.buyBytes / yardstick.bytes).toFixed(2)}x`,
      one.healingBuyBytes === null ? "-" : formatBytes(one.healingBuyBytes),
    ].map((cell) => one.tier === choice.recommended ? colors.bold(cell) : cell);
  return [
    ...table(
      "lrrrrrr",
      ["TIER", "STORED", "PER KEY", "MAX-MEMORY", "BUY", yardstick.heading, "BUY TO HEAL"],
      choice.estimates.map(row),
    ),
    ...choice.ruledOut.map(({ tier, reason }) => colors.dim(`${tier} ${reason}`)),
  ];
}

/** `verb` is how the keyspace gets its shape, such as `create NAME`. */
export function recommendation(choice: TierChoice, cluster: ClusterPlan, verb: string): string[] {
  const best = bestOf(choice, cluster);
  const { cores = 1 } = cluster;
  const limitMiB = Math.max(LIMIT_MIB_MIN * cores, Math.ceil(best.maxMemoryBytes / 2 ** 20));
  const flags = [`--tier ${best.tier}`, ...best.data > 1 ? [`--data ${best.data}`] : []];
  flags.push(`--tolerate ${cluster.tolerate}`);
  if (cluster.partitions !== DEFAULT_PARTITIONS) flags.push(`--partitions ${cluster.partitions}`);
  return [
    `Choose ${colors.bold(best.tier)}: ${reasonFor(best, choice.estimates)}.`,
    `  weft serve ${cores > 1 ? `--cores ${cores} ` : ""}--max-memory ${limitMiB}MiB ...`,
    `  weft keyspace ${verb} ${flags.join(" ")}`,
  ];
}

function reasonFor(best: Estimate, estimates: Estimate[]): string {
  if (estimates.length === 1) return "no other tier is possible";
  const [least] = estimates.toSorted((a, b) => a.buyBytes - b.buyBytes);
  if (least.buyBytes === best.buyBytes) return "it takes the least memory";
  const percent = (100 * (1 - least.buyBytes / best.buyBytes)).toFixed(1);
  return `${least.tier} saves only ${percent}% more, and recovers more slowly`;
}
