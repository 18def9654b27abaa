/** The whole cluster's requests, as `weft status`, the page and `weft top` show them. */
import type { NodeStatus } from "../../protocol/admin.ts";
import {
  countFailures,
  FAILURE_CAUSES,
  type FailureCause,
  type FailureCounts,
  type TrafficSpan,
} from "../../protocol/traffic.ts";
import { formatCount } from "../base/quantities.ts";

const CAUSE_NAMES: Record<FailureCause, string> = {
  unavailable: "unavailable",
  timedOut: "timed out",
  outOfMemory: "out of memory",
  tooFewBackups: "with too few backups",
  diskFailed: "with a failed disk",
  needsUpgrade: "needing an upgrade",
  bufferFull: "with no room for the reply",
};

export interface TrafficSum {
  perSecond: number;
  requests: number;
  failed: number;
  failures: FailureCounts;
  reads: number;
  hits: number;
}

/** Of the last ten seconds. Null if no node counts it. */
export function recentTrafficOf(nodes: NodeStatus[]): TrafficSum | null {
  const spans = nodes.flatMap(({ traffic }) => traffic?.recent ?? []);
  return spans.length === 0 ? null : sumTraffic(spans);
}

/** Takes a span from each node, all of about the same time. */
export function sumTraffic(spans: TrafficSpan[]): TrafficSum {
  const total = (of: (span: TrafficSpan) => number) =>
    spans.reduce((sum, span) => sum + of(span), 0);
  const counts = FAILURE_CAUSES
    .map((cause) => [cause, total(({ failures }) => failures[cause] ?? 0)] as const);
  const failed = total(({ failures }) => countFailures(failures));
  return {
    perSecond: total(({ operations, spanMs }) => spanMs > 0 ? 1000 * operations / spanMs : 0),
    // A request that arrived before that time may have failed within it.
    requests: Math.max(total(({ operations }) => operations), failed),
    failed,
    failures: Object.fromEntries(counts.filter(([, count]) => count > 0)),
    reads: total(({ hits, misses }) => hits + misses),
    hits: total(({ hits }) => hits),
  };
}

/** Such as "25 out of memory, 5 timed out": the commonest first. */
export function describeFailures(failures: FailureCounts): string {
  return (Object.entries(failures) as [FailureCause, number][]).sort(([, a], [, b]) => b - a)
    .map(([cause, count]) => `${formatCount(count)} ${CAUSE_NAMES[cause]}`).join(", ");
}
