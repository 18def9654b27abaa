/**
 * Turns one key's entries into steps over a numeric state, as a register or as a counter, and
 * gives the search what it can know in advance about them. No shortcut here changes a verdict:
 * unique values and amounts of one sign only make the search faster.
 */
import { type HistoryEntry, quote } from "./history.ts";

/** A counter's value or a register value's number; null is an absent key. */
export type State = number | null;

export interface Step {
  entry: HistoryEntry;
  /** The next state, or undefined if the step cannot happen in this one. */
  apply(state: State): State | undefined;
  /** The only state in which it can happen, if there is just one. */
  needs?: State;
  effect: "reads" | "updates" | "overwrites";
  /** It overwrites with a value that no entry reads or expects. */
  unread?: boolean;
  /** The state that a register's write leaves. */
  writes?: State;
}

/** Interchangeable writes of unknown outcome. */
export interface Pool {
  step: Step;
  /** Ascending. */
  startsMs: number[];
  /** How much the search would rather keep one of these for later. */
  worth: number;
}

export interface Model {
  /** The acknowledged entries, by start. */
  steps: Step[];
  /** The pools that might let one of the waiting steps happen. */
  helpers(waiting: Step[]): Pool[];
  /** A waiting step, or one of `steps` from index `future` on, that this change rules out. */
  doomedBy(from: State, to: State, waiting: Step[], future: number): Step | undefined;
}

/** `entries` are one key's, by start, and each was answered or may have written. */
export function modelOf(entries: HistoryEntry[]): Model {
  if (!entries.some((entry) => entry.kind === "add")) return registerModel(entries);
  if (entries.every((entry) => entry.kind === "add" || entry.kind === "get")) {
    return counterModel(entries);
  }
  throw new Error(`counter ${quote(entries[0].key)} may see only add and get`);
}

function poolsOf(
  entries: HistoryEntry[],
  classify: (entry: HistoryEntry) => { name: string; step: Step; worth: number },
): Pool[] {
  const pools = new Map<string, Pool>();
  for (const entry of entries.filter((entry) => entry.outcome === "unknown")) {
    const { name, step, worth } = classify(entry);
    if (!pools.has(name)) pools.set(name, { step, worth, startsMs: [] });
    pools.get(name)!.startsMs.push(entry.startMs);
  }
  return [...pools.values()];
}

/** Values that nothing reads or expects cannot be told apart, so they share one state. */
const UNREAD = 0;

function registerModel(entries: HistoryEntry[]): Model {
  const numbers = new Map<string, number>();
  for (const { kind, value, expected } of entries) {
    const seen = kind === "get" ? value : expected;
    if (typeof seen === "string" && !numbers.has(seen)) numbers.set(seen, numbers.size + 1);
  }
  const stateOf = (value?: string | null) =>
    typeof value === "string" ? numbers.get(value) ?? UNREAD : null;
  const writtenBy = (entry: HistoryEntry) => entry.kind === "delete" ? null : stateOf(entry.value);

  function stepOf(entry: HistoryEntry): Step {
    const value = writtenBy(entry);
    if (entry.kind === "put" || entry.kind === "delete") {
      const unread = value === UNREAD;
      return { entry, effect: "overwrites", unread, writes: value, apply: () => value };
    }
    const needs = entry.kind === "get" ? value : stateOf(entry.expected);
    if (entry.kind === "cas" && entry.outcome === "ok" && !entry.swapped) {
      return { entry, effect: "reads", apply: (state) => state === needs ? undefined : state };
    }
    const apply = (state: State) => state === needs ? value : undefined;
    if (entry.kind === "get") return { entry, effect: "reads", needs, apply };
    return { entry, effect: "updates", needs, writes: value, apply };
  }

  const steps = entries.filter((entry) => entry.outcome === "ok").map(stepOf);
  const pools = poolsOf(entries, (entry) => {
    const step = stepOf(entry);
    const value = writtenBy(entry);
    const worth = (value === UNREAD ? 1 : value === null ? 4 : 16) * (step.needs ? 1 : 2);
    return { name: `${step.needs} ${value}`, step, worth };
  });
  const poolsWriting = Map.groupBy(pools, (pool) => writtenBy(pool.step.entry));

  // How often each state can begin. A key starts absent.
  const arrivals = new Map<State, number>([[null, 1]]);
  const arrive = ({ entry }: Step, times: number) =>
    arrivals.set(writtenBy(entry), (arrivals.get(writtenBy(entry)) ?? 0) + times);
  for (const step of steps) if (step.effect !== "reads") arrive(step, 1);
  for (const pool of pools) arrive(pool.step, pool.startsMs.length);
  const lastNeeded = new Map(steps.map((step, index) => [step.needs, index]));

  return {
    steps,
    helpers(waiting) {
      // A cas that did not swap is helped by any change at all.
      if (waiting.some((step) => step.effect === "reads" && step.needs === undefined)) return pools;
      const helpers: Pool[] = [];
      const wanted = new Set(waiting.map((step) => step.needs));
      for (const state of wanted) {
        if (state === undefined) continue;
        for (const pool of poolsWriting.get(state) ?? []) {
          helpers.push(pool);
          wanted.add(pool.step.needs);
        }
      }
      return helpers;
    },
    doomedBy(from, to, waiting, future) {
      if (from === to || arrivals.get(from) !== 1) return undefined;
      const last = lastNeeded.get(from) ?? -1;
      return last >= future ? steps[last] : waiting.find((step) => step.needs === from);
    },
  };
}

function counterModel(entries: HistoryEntry[]): Model {
  const amountOf = (entry: HistoryEntry) => entry.amount ?? 1;
  const parse = (text?: string | null) => /^-?\d+$/.test(text ?? "") ? Number(text) : NaN;

  const steps = entries.filter((entry) => entry.outcome === "ok").map((entry): Step => {
    if (entry.kind === "get") {
      const needs = typeof entry.value === "string" ? parse(entry.value) : null;
      return { entry, effect: "reads", needs, apply: (n) => n === needs ? n : undefined };
    }
    const sum = parse(entry.value);
    const needs = sum - amountOf(entry);
    return { entry, effect: "updates", needs, apply: (n) => (n ?? 0) === needs ? sum : undefined };
  });
  const pools = poolsOf(entries, (entry) => ({
    name: String(amountOf(entry)),
    step: { entry, effect: "updates", apply: (n) => (n ?? 0) + amountOf(entry) },
    worth: 1,
  }));

  // A counter that moves one way never returns to a value that it has passed.
  const amounts = entries.filter((entry) => entry.kind === "add").map(amountOf);
  const direction = amounts.every((n) => n >= 0) ? 1 : amounts.every((n) => n <= 0) ? -1 : 0;
  const distance = (state?: State) => (state || 0) * direction;
  const nearestFrom = steps.slice();
  for (let i = steps.length - 2; i >= 0; i--) {
    const later = nearestFrom[i + 1];
    if (distance(later.needs) < distance(steps[i].needs)) nearestFrom[i] = later;
  }

  return {
    steps,
    helpers: () => pools,
    doomedBy: (_from, to, waiting, future) =>
      [nearestFrom[future], ...waiting].find((step) => step && distance(to) > distance(step.needs)),
  };
}
