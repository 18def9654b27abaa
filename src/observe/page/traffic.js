/** Turns the nodes' running counters into rates and percentiles. */

export const HISTORY_MS = 120_000;
/** Counters are as old as a node's last heartbeat. A longer window evens that out. */
const WINDOW_MS = 2500;
/** Snapshots further apart than this leave a gap in the charts. */
export const GAP_MS = 10_000;

export class Traffic {
  /** `{ atMs, perSecond, p50Us, p99Us }`, oldest first. A percentile of no samples is null. */
  points = [];
  /** Operations per second, by address. */
  rates = new Map();
  #snapshots = [];

  add(atMs, nodes, boundsUs) {
    const snapshots = this.#snapshots = this.#snapshots.filter((one) => atMs - one.atMs < GAP_MS);
    while (snapshots.length > 1 && atMs - snapshots[0].atMs > WINDOW_MS) snapshots.shift();
    const [before] = snapshots;
    snapshots.push({ atMs, nodes });
    this.points = this.points.filter((point) => atMs - point.atMs <= HISTORY_MS);
    this.rates.clear();
    if (before === undefined) return;
    const counts = Array(boundsUs.length + 1).fill(0);
    for (const node of nodes) {
      const old = before.nodes.find(({ address }) => address === node.address);
      if (!isContinued(old, node)) continue;
      this.rates.set(node.address, (node.operations - old.operations) * 1e3 / (atMs - before.atMs));
      node.latency.forEach((count, at) => counts[at] += count - old.latency[at]);
    }
    if (this.rates.size === 0) return;
    this.points.push({
      atMs,
      perSecond: [...this.rates.values()].reduce((sum, rate) => sum + rate),
      p50Us: percentile(0.5, counts, boundsUs),
      p99Us: percentile(0.99, counts, boundsUs),
    });
  }
}

/** A node that has not reported has no buckets, and one that restarted counts from zero. */
function isContinued(old, node) {
  return old?.pid === node.pid && old.latency.length > 0 && node.latency.length > 0 &&
    node.operations >= old.operations && node.latency.every((n, at) => n >= old.latency[at]);
}

/** Interpolates within a bucket. Beyond the last bound, that bound is all that is known. */
function percentile(share, counts, boundsUs) {
  let rank = share * counts.reduce((sum, count) => sum + count);
  if (rank === 0) return null;
  for (const [at, boundUs] of boundsUs.entries()) {
    const floorUs = boundsUs[at - 1] ?? 0;
    if (rank <= counts[at]) return floorUs + (boundUs - floorUs) * rank / counts[at];
    rank -= counts[at];
  }
  return boundsUs.at(-1);
}
