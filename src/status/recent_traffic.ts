/** The whole cluster's requests of the last ten seconds, as `weft status` and the page show them. */
import type { NodeStatus } from "../../protocol/admin.ts";
import {
  countFailures,
  FAILURE_CAUSES,
  type FailureCause,
  type TrafficSpan,
} from "../../protocol/traffic.ts";

export const CAUSE_NAMES: Record<FailureCause, string> = {
  unavailable: "unavailable",
  timedOut: "timed out",
  outOfMemory: "out of memory",
  tooFewBackups: "too few backups",
  diskFailed: "disk failed",
  needsUpgrade: "needs an upgrade",
};

export interface RecentTraffic {
  perSecond: number;
  requests: number;
  failed: number;
  /** Those that have occurred, the commonest first. */
  causes: FailureCause[];
  reads: number;
  hits: number;
}

/** Null if no node counts it. */
export function recentTrafficOf(nodes: NodeStatus[]): RecentTraffic | null {
  const spans = nodes.flatMap(({ traffic }) => traffic?.recent ?? []);
  if (spans.length === 0) return null;
  const total = (of: (span: TrafficSpan) => number) =>
    spans.reduce((sum, span) => sum + of(span), 0);
  const countOf = (cause: FailureCause) => total(({ failures }) => failures[cause] ?? 0);
  const failed = total(({ failures }) => countFailures(failures));
  return {
    perSecond: total(({ operations, spanMs }) => spanMs > 0 ? 1000 * operations / spanMs : 0),
    // A request that arrived before these seconds may have failed within them.
    requests: Math.max(total(({ operations }) => operations), failed),
    failed,
    causes: FAILURE_CAUSES.filter((cause) => countOf(cause) > 0)
      .sort((a, b) => countOf(b) - countOf(a)),
    reads: total(({ hits, misses }) => hits + misses),
    hits: total(({ hits }) => hits),
  };
}
