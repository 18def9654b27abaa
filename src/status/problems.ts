/** The kinds of problem, in the order in which they are shown. */
import type { Problem, ProblemKind } from "../../protocol/admin.ts";

const SEVERITIES: Record<ProblemKind, Problem["severity"]> = {
  "no-nodes": "critical",
  "partitions-lost": "critical",
  "partitions-waiting": "critical",
  "partitions-loading": "critical",
  "too-few-backups": "critical",
  "disk-fault": "critical",
  "out-of-memory": "critical",
  "partition-full": "critical",
  "no-coordinator": "warning",
  "coordinator-waiting": "warning",
  "node-down": "warning",
  "node-silent": "warning",
  "repair-lacks-memory": "warning",
  "node-slow": "warning",
  "too-few-machines": "warning",
  "reshape-waiting": "warning",
  "low-tolerance": "warning",
  "feature-level": "warning",
  "low-headroom": "warning",
  "shared-host": "warning",
  "embedded-coordinator": "warning",
  "clock-skew": "warning",
  "not-persistent": "warning",
  "uneven-partitions": "warning",
  "other": "warning",
  "expiry-held": "info",
  "repairing": "info",
  "reshaping": "info",
  "node-behind": "info",
};

export const PROBLEM_KINDS = Object.keys(SEVERITIES) as ProblemKind[];
const SEVERITY_ORDER = ["critical", "warning", "info"];

export const WATCH = "weft status --watch";

export function problem(
  kind: ProblemKind,
  [type, name = ""]: [Problem["subject"]["type"], string?],
  words: { cause: string; advice: string; command?: string | null },
): Problem {
  const { cause, advice, command = null } = words;
  return { kind, severity: SEVERITIES[kind], subject: { type, name }, cause, advice, command };
}

export function worstFirst(problems: Problem[]): Problem[] {
  return problems.toSorted((a, b) =>
    SEVERITY_ORDER.indexOf(a.severity) - SEVERITY_ORDER.indexOf(b.severity) ||
    PROBLEM_KINDS.indexOf(a.kind) - PROBLEM_KINDS.indexOf(b.kind)
  );
}

export function warningsOf(problems: Problem[]): string[] {
  return problems.filter(({ severity }) => severity !== "info").map(({ cause, advice, command }) =>
    `${cause}; ${advice}${command === null ? "" : ` \`${command}\``}`
  );
}
