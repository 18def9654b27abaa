/**
 * Shortens a register's history without changing its verdict. An outage leaves dozens of calls
 * waiting on one key, and the search would try every subset of the puts among them that were read.
 *
 * If a put is its value's only writer, and it and all the gets of that value share some moment, they
 * can all happen at one such moment. They fold into one put that nothing reads, which the search
 * need not order. The put then cannot happen before its last get starts. Only a cas that did not
 * swap could tell, so a put stays as it is if one ends in that time.
 */
import type { HistoryEntry } from "./history.ts";

/** Maps each entry of the shorter history to those that bound it. Both histories are by start. */
export function foldReads(entries: HistoryEntry[]): Map<HistoryEntry, HistoryEntry[]> {
  const refusalsEndMs = entries.filter((e) => e.kind === "cas" && e.outcome === "ok" && !e.swapped)
    .map((cas) => cas.endMs);
  const sources = new Map(entries.map((entry) => [entry, [entry]]));
  for (const [value, calls] of Map.groupBy(entries, (entry) => entry.value)) {
    const [put, ...otherWriters] = calls.filter((call) => call.kind !== "get");
    const isSoleWriter = typeof value === "string" && put?.kind === "put" && !otherWriters.length;
    if (!isSoleWriter || calls.length === 1) continue;
    const answered = calls.filter((call) => call.outcome === "ok");
    const firstToEnd = answered.reduce((a, b) => b.endMs < a.endMs ? b : a);
    const { endMs } = firstToEnd;
    const { startMs } = calls.at(-1)!;
    if (startMs > endMs || refusalsEndMs.some((ms) => put.startMs <= ms && ms < startMs)) continue;
    for (const call of calls) sources.delete(call);
    sources.set({ ...put, startMs, endMs, outcome: "ok" }, [put, firstToEnd, calls.at(-1)!]);
  }
  return new Map([...sources].sort(([a], [b]) => a.startMs - b.startMs));
}
