/** What every status must satisfy, whenever it is taken. */
import assert from "node:assert/strict";
import type { ClusterStatus, ProblemKind } from "../../protocol/admin.ts";

/** Those that a healthy cluster may have. */
const HARMLESS: ProblemKind[] = [
  "node-down",
  "node-slow",
  "too-few-machines",
  "repair-lacks-memory",
  "feature-level",
  "low-headroom",
  "shared-host",
  "embedded-coordinator",
  "clock-skew",
  "not-persistent",
  "uneven-partitions",
  "expiry-held",
];
const EXPLAINING: ProblemKind[] = [
  "node-down",
  "node-slow",
  "too-few-machines",
  "repair-lacks-memory",
];

/** True at any moment. */
export function checkProblems({ health, problems, keyspaces }: ClusterStatus): void {
  // The coordinator of Weft 0.1.0.
  if (problems === undefined) return;
  const shown = `${health} with ${JSON.stringify(problems)}`;
  const serious = problems.filter(({ kind }) => !HARMLESS.includes(kind));
  if (health === "healthy") assert.deepEqual(serious, [], shown);
  else {assert.ok(
      serious.length > 0 || problems.some(({ kind }) => EXPLAINING.includes(kind)),
      shown,
    );}
  assert.ok(problems.every(({ cause, advice }) => cause !== "" && advice !== ""), shown);
  const ranks = problems.map(({ severity }) => ["critical", "warning", "info"].indexOf(severity));
  assert.deepEqual(ranks, ranks.toSorted(), shown);
  const series = problems.map(({ kind, subject }) => `${kind} ${subject.name}`);
  assert.equal(new Set(series).size, series.length, shown);
  for (const { name, unavailablePartitions } of keyspaces) {
    const isNamed = problems.some(({ kind, subject }) =>
      kind.startsWith("partitions-") && subject.name === name
    );
    assert.equal(isNamed, unavailablePartitions > 0, shown);
  }
}
