/**
 * Checks that each key of a history is linearizable. Every key starts absent.
 *
 * A pass always rests on a linearization that was found. Unknown outcomes make the problem
 * NP-hard, so the search starts narrow and widens; one that runs out of effort is reported as
 * "undecided", never as a pass. Unique values, and counters that move one way, keep it fast.
 */
import { foldReads } from "./folding.ts";
import { describeEntry, type HistoryEntry, quote } from "./history.ts";
import { modelOf } from "./models.ts";
import { search } from "./search.ts";

export type { HistoryEntry };

/** The entry at which the search stuck, then those that stood in its way. */
type Fault = HistoryEntry[];

const VISITS_BASE = 500_000;
const VISITS_PER_ENTRY = 100;
const EXCERPT_EARLIER = 8;
const EXCERPT_LATER = 4;
const EXCERPT_RELATED = 4;

/** Returns null, or a description of the first offending key with the entries around the fault. */
export function checkHistory(entries: readonly HistoryEntry[]): string | null {
  for (const keyEntries of Map.groupBy(entries, (entry) => entry.key).values()) {
    const fault = checkKey(keyEntries.sort((a, b) => a.startMs - b.startMs));
    if (fault !== null) return fault;
  }
  return null;
}

function checkKey(entries: HistoryEntry[]): string | null {
  const backwards = entries.find((e) => e.outcome === "ok" && !(e.startMs <= e.endMs));
  if (backwards) throw new Error(`an entry ends before it starts: ${describeEntry(backwards)}`);

  const sources = foldReads(
    entries.filter((e) => e.outcome === "ok" || e.outcome === "unknown" && e.kind !== "get"),
  );
  const model = modelOf([...sources.keys()]);
  let visits = VISITS_BASE + VISITS_PER_ENTRY * entries.length;
  let furthest: Fault | undefined;
  for (let width = 1;; width *= 4) {
    const { stuckAt, doomed, cut, visits: used } = search(model, { width, visits });
    if (stuckAt === null) return null;
    const fault = [stuckAt, ...doomed.slice(0, EXCERPT_RELATED)]
      .flatMap((step) => sources.get(step.entry)!);
    if (!cut) return report("is not linearizable", fault, entries);
    if (!furthest || fault[0].endMs > furthest[0].endMs) furthest = fault;
    visits -= used;
    if (visits <= 0) return report("is undecided after a limited search", furthest, entries);
  }
}

function report(verdict: string, fault: Fault, entries: HistoryEntry[]): string {
  const at = entries.indexOf(fault[0]);
  const near = entries.slice(Math.max(0, at - EXCERPT_EARLIER), at + 1 + EXCERPT_LATER);
  // A stale value may have been written long before.
  const values = new Set(fault.flatMap((entry) => [entry.value, entry.expected]));
  const writers = entries.filter((e) => e.kind !== "get" && e.value && values.has(e.value));
  const shown = new Set([...fault, ...near, ...writers.slice(0, EXCERPT_RELATED)]);
  const lines = entries.filter((entry) => shown.has(entry))
    .map((entry) => `${fault.includes(entry) ? ">" : " "} ${describeEntry(entry)}`);
  const title = `key ${quote(fault[0].key)} ${verdict}: no order fits the marked entries`;
  return [title, ...lines].join("\n");
}
