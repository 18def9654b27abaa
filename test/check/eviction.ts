/** Histories of a cache, where a key may vanish at any time, but never returns and is never stale. */
import type { HistoryEntry } from "./history.ts";

/** Adds a delete that may or may not happen for each call that could have found its key absent. */
export function withEvictions(entries: readonly HistoryEntry[]): HistoryEntry[] {
  const evictions = entries.filter(mayHaveMissed).map(({ key, startMs }): HistoryEntry => (
    { key, kind: "delete", startMs, endMs: Infinity, outcome: "unknown" }
  ));
  return [...entries, ...evictions];
}

function mayHaveMissed({ kind, outcome, value, expected, swapped }: HistoryEntry): boolean {
  if (kind === "get") return outcome === "ok" && value === null;
  if (kind !== "cas" || outcome === "failed") return false;
  return expected === null ? swapped !== false : swapped === false;
}
