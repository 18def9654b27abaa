/**
 * Compares the wall clocks of a cluster's processes. Nothing but expiry depends on them, and a
 * primary judges that by its own clock.
 */
import type { Problem } from "../../protocol/admin.ts";
import type { Knowledge } from "./knowledge.ts";
import { problem } from "./problems.ts";

/** Well above what NTP leaves, and above the delay of any link that is kept open. */
const SKEW_WARNING_MS = 1000;

export interface Clocks {
  /** How far a node's is ahead of the cluster's. Null where unknown. */
  skewMsOf(node: number): number | null;
  problems: Problem[];
}

export function measureClocks({ map, coordinator, isAvailable }: Knowledge): Clocks {
  const offsetMsOf = (id: number) =>
    isAvailable(id) ? coordinator?.clockOffsetMsOf(id) ?? null : null;
  const medianMs = clusterOffsetMs(map.nodes.flatMap(({ id }) => offsetMsOf(id) ?? []));
  const skewMsOf = (id: number) => {
    const offsetMs = offsetMsOf(id);
    return offsetMs === null ? null : Math.round(offsetMs - medianMs);
  };
  const problems = [
    ...map.nodes.flatMap(({ id, address }) => skewProblems("node", address, skewMsOf(id))),
    ...coordinator ? skewProblems("coordinator", coordinator.address, -medianMs) : [],
  ];
  return { skewMsOf, problems };
}

/**
 * The cluster's time, as an offset from the coordinator's clock. It is the median of all the clocks,
 * so that a coordinator whose own clock is wrong does not blame every node.
 */
function clusterOffsetMs(nodeOffsetsMs: number[]): number {
  const sorted = [0, ...nodeOffsetsMs].sort((a, b) => a - b);
  const [lower, upper] = [sorted[(sorted.length - 1) >> 1], sorted[sorted.length >> 1]];
  return Math.abs(lower) <= Math.abs(upper) ? lower : upper;
}

function skewProblems(
  role: "node" | "coordinator",
  address: string,
  skewMs: number | null,
): Problem[] {
  if (skewMs === null || Math.abs(skewMs) <= SKEW_WARNING_MS) return [];
  const [direction, effect] = skewMs > 0 ? ["ahead of", "early"] : ["behind", "late"];
  return [problem("clock-skew", [role, address], {
    cause: `the clock of ${role} ${address} is ${(Math.abs(skewMs) / 1000).toFixed(1)} s ` +
      `${direction} the cluster's${role === "node" ? `, so keys may expire ${effect} there` : ""}`,
    advice: "synchronize its server's clock, as with NTP",
  })];
}
