/** Turns the nodes' running counters into rates, shares and percentiles. */
import type { NodeStatus } from "../../../protocol/admin.ts";
import { countFailures, type Lookups, type NodeTraffic } from "../../../protocol/traffic.ts";
import { groupBy } from "../../base/group_by.ts";
import type { PageSnapshot } from "./snapshot.ts";

export const HISTORY_MS = 120_000;
/** A keyspace's hit rate is of this long, as the cluster's is. */
const RECENT_MS = 10_000;
/** Readings further apart than this are not compared, and leave a gap in the charts. */
export const GAP_MS = 10_000;
/** Counters are as old as a node's last heartbeat. A longer window evens that out. */
const WINDOW_MS = 2500;

/** For each second. `failed` is null for a node of a release that does not count failures. */
export interface RequestRates {
  served: number;
  failed: number | null;
}

/** A percentile of no requests is null. */
export interface TrafficPoint extends RequestRates {
  atMs: number;
  p50Us: number | null;
  p99Us: number | null;
}

/** What one node counted between two snapshots. */
interface CounterStep {
  address: string;
  atMs: number;
  elapsedMs: number;
  operations: number;
  /** Null from a release that does not count them. */
  failures: number | null;
  latency: number[];
  /** Those that were read. */
  keyspaces: (Lookups & { name: string })[];
}

export class Traffic {
  /** Oldest first, by the page's clock. */
  points: TrafficPoint[] = [];
  /** By address. A node that has not reported of late has none. */
  readonly rates = new Map<string, RequestRates>();
  #steps: CounterStep[] = [];
  #last: { snapshot: PageSnapshot; nowMs: number } | null = null;

  /** By keyspace. Those that nobody has read of late are left out. */
  get hitRates(): Map<string, number> {
    const read = this.#steps.flatMap(({ keyspaces }) => keyspaces);
    return new Map([...groupBy(read, ({ name }) => name)].map(([name, lookups]) => {
      const hits = sum(lookups, "hits");
      return [name, hits / (hits + sum(lookups, "misses"))];
    }));
  }

  /** The next snapshot may come from another process, whose clock has another start. */
  interrupt(): void {
    this.#last = null;
  }

  /** `nowMs` is the wall clock, which may step, but goes on while the machine sleeps. */
  add(snapshot: PageSnapshot, nowMs: number): void {
    const within = (ms: number) => ({ atMs }: { atMs: number }) =>
      atMs <= nowMs && nowMs - atMs < ms;
    const last = this.#last;
    this.#last = { snapshot, nowMs };
    this.points = this.points.filter(within(HISTORY_MS));
    this.#steps = this.#steps.filter(within(RECENT_MS));
    if (last !== null && nowMs - last.nowMs < GAP_MS) {
      this.#steps.push(...stepsBetween(last.snapshot, snapshot, nowMs));
    }
    const latest = this.#steps.filter(within(WINDOW_MS));
    this.rates.clear();
    for (const { address, state } of snapshot.status.nodes) {
      const own = latest.filter((step) => step.address === address);
      if (own.length > 0 && state !== "down") this.rates.set(address, ratesOf(own));
    }
    if (this.rates.size === 0) return;
    const boundsUs = snapshot.latencyBoundsUs;
    const counts = [...boundsUs, Infinity].map((_, bucket) =>
      latest.reduce((total, { latency }) => total + (latency[bucket] ?? 0), 0)
    );
    this.points.push({
      atMs: nowMs,
      ...addRates([...this.rates.values()]),
      p50Us: percentile(0.5, counts, boundsUs),
      p99Us: percentile(0.99, counts, boundsUs),
    });
  }
}

export function addRates(rates: RequestRates[]): RequestRates {
  const isCounted = rates.some(({ failed }) => failed !== null);
  return {
    served: sum(rates, "served"),
    failed: isCounted ? sum(rates, "failed") : null,
  };
}

export function sum<Field extends string>(
  items: Record<Field, number | null>[],
  field: Field,
): number {
  return items.reduce((total, item) => total + (item[field] ?? 0), 0);
}

function ratesOf(steps: CounterStep[]): RequestRates {
  const seconds = sum(steps, "elapsedMs") / 1000;
  const failures = sum(steps, "failures");
  return {
    served: Math.max(0, sum(steps, "operations") - failures) / seconds,
    failed: steps[0].failures === null ? null : failures / seconds,
  };
}

function stepsBetween(before: PageSnapshot, after: PageSnapshot, atMs: number): CounterStep[] {
  return after.status.nodes.flatMap((node) => {
    const old = before.status.nodes.find(({ address }) => address === node.address);
    if (old === undefined || !isContinued(old, node)) return [];
    const step = {
      address: node.address,
      atMs,
      operations: node.operations - old.operations,
      latency: node.latency.map((count, bucket) => count - old.latency[bucket]),
      ...node.traffic && old.traffic
        ? growthOf(old.traffic, node.traffic)
        : { elapsedMs: after.atMs - before.atMs, failures: null, keyspaces: [] },
    };
    return step.elapsedMs > 0 && step.elapsedMs < GAP_MS ? step : [];
  });
}

/** A node that has not reported has no buckets. In a container, one restarts with the same pid. */
function isContinued(old: NodeStatus, node: NodeStatus): boolean {
  return old.pid === node.pid && old.traffic?.startedAtMs === node.traffic?.startedAtMs &&
    old.latency.length > 0 && node.latency.length > 0 && node.operations >= old.operations &&
    node.latency.every((count, bucket) => count >= old.latency[bucket]);
}

function growthOf(old: NodeTraffic, now: NodeTraffic) {
  const before = new Map(old.keyspaces.map((keyspace) => [keyspace.name, keyspace]));
  return {
    // By the node's own clock, a report that comes late makes no spike.
    elapsedMs: now.countedMs - old.countedMs,
    failures: countFailures(now.failures) - countFailures(old.failures),
    keyspaces: now.keyspaces.map(({ name, hits, misses }) => {
      const first = before.get(name) ?? { hits: 0, misses: 0 };
      return { name, hits: hits - first.hits, misses: misses - first.misses };
      // One that is dropped and created again counts from zero.
    }).filter(({ hits, misses }) => hits >= 0 && misses >= 0 && hits + misses > 0),
  };
}

/** Interpolates within a bucket. Beyond the last bound, that bound is all that is known. */
function percentile(share: number, counts: number[], boundsUs: readonly number[]): number | null {
  let rank = share * counts.reduce((total, count) => total + count);
  if (rank === 0) return null;
  for (const [at, boundUs] of boundsUs.entries()) {
    const floorUs = boundsUs[at - 1] ?? 0;
    if (rank <= counts[at]) return floorUs + (boundUs - floorUs) * rank / counts[at];
    rank -= counts[at];
  }
  return boundsUs[boundsUs.length - 1];
}
