/**
 * Compares the wall clocks of a cluster's processes. Nothing but expiry depends on them, and a
 * primary judges that by its own clock.
 */

/** Well above what NTP leaves, and above the delay of any link that is kept open. */
export const SKEW_WARNING_MS = 1000;

/**
 * The cluster's time, as an offset from the coordinator's clock. It is the median of all the clocks,
 * so that a coordinator whose own clock is wrong does not blame every node.
 */
export function clusterOffsetMs(nodeOffsetsMs: number[]): number {
  const sorted = [0, ...nodeOffsetsMs].sort((a, b) => a - b);
  const [lower, upper] = [sorted[(sorted.length - 1) >> 1], sorted[sorted.length >> 1]];
  return Math.abs(lower) <= Math.abs(upper) ? lower : upper;
}

export function warnOfSkew(
  role: "node" | "coordinator",
  address: string,
  skewMs: number | null,
): string[] {
  if (skewMs === null || Math.abs(skewMs) <= SKEW_WARNING_MS) return [];
  const [direction, effect] = skewMs > 0 ? ["ahead of", "early"] : ["behind", "late"];
  return [
    `the clock of ${role} ${address} is ${(Math.abs(skewMs) / 1000).toFixed(1)} s ${direction} ` +
    `the cluster's${role === "node" ? `, so keys may expire ${effect} there` : ""}; ` +
    "synchronize its server's clock, as with NTP",
  ];
}
