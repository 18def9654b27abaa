/** What clients saw, as the simulator and the chaos task record it. */

export interface HistoryEntry {
  key: string;
  kind: "get" | "put" | "delete" | "cas" | "add";
  /** Entries whose intervals touch count as concurrent. */
  startMs: number;
  endMs: number;
  /** "failed" was not applied. "unknown" may take effect at any time after its start, or never. */
  outcome: "ok" | "failed" | "unknown";
  /** put and cas: what was written. get: what was read, null if absent. add: the new decimal. */
  value?: string | null;
  /** cas: the value that it required, null for absent. */
  expected?: string | null;
  swapped?: boolean;
  /** add: 1 if not given. An absent key counts as 0. */
  amount?: number;
}

const SHOWN_CHARS_MAX = 40;

export function quote(text: string | null | undefined): string {
  if (text === null || text === undefined) return "absent";
  const cut = text.length > SHOWN_CHARS_MAX ? "..." : "";
  return JSON.stringify(text.slice(0, SHOWN_CHARS_MAX)) + cut;
}

export function describeEntry(entry: HistoryEntry): string {
  const value = quote(entry.value);
  const [request, reply] = {
    get: ["get", value],
    put: [`put ${value}`, "ok"],
    delete: ["delete", "ok"],
    cas: [`cas ${quote(entry.expected)} to ${value}`, entry.swapped ? "swapped" : "not swapped"],
    add: [`add ${entry.amount ?? 1}`, value],
  }[entry.kind];
  const [start, end] = [entry.startMs, entry.endMs].map((ms) => Number(ms?.toFixed(3)));
  return `${start}..${end} ms  ${request}: ${entry.outcome === "ok" ? reply : entry.outcome}`;
}
