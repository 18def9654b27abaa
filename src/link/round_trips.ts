/**
 * Times the heartbeats to each peer, and finds the peers that are slow against the others. A node
 * whose own links or processor are slow sees all its peers alike, and so names none.
 */
import type { SlowPeer } from "../../protocol/control.ts";

const WINDOW_MS = 1000;
const SAMPLES_MAX = 32;
/** No round trip under this is slow. A busy event loop alone can add several milliseconds. */
const SLOW_MS = 20;
/** A slow peer also takes this many times as long as the peers that it is compared with. */
const SLOW_RATIO = 4;
/** Both limits are this much lower for a node that is marked slow, so one near them stays marked. */
const MARKED_SHARE = 0.5;

export class RoundTrips {
  /** The shortest there has been. */
  bestMs = Infinity;
  readonly #samples: { atMs: number; tookMs: number }[] = [];

  add(sentAtMs: number, nowMs: number): void {
    const tookMs = nowMs - sentAtMs;
    if (!Number.isFinite(tookMs) || tookMs < 0) return;
    this.bestMs = Math.min(this.bestMs, tookMs);
    if (this.#samples.push({ atMs: nowMs, tookMs }) > SAMPLES_MAX) this.#samples.shift();
  }

  get longestMs(): number {
    return this.#samples.reduce((most, { tookMs }) => Math.max(most, tookMs), 0);
  }

  /** The lower quartile of the last second, which a pause or a burst does not raise. */
  usualMs(nowMs: number): number | null {
    const recent = this.#samples.filter(({ atMs }) => nowMs - atMs <= WINDOW_MS);
    return quantile(recent.map(({ tookMs }) => tookMs), 0.25);
  }
}

export interface TimedPeer {
  id: number;
  machine: string;
  zone: string;
  isMarkedSlow: boolean;
  roundTrips: RoundTrips;
}

/**
 * A peer is compared with the other machines of its zone, which are as far away. If there are none, it
 * is compared with all other machines, and with its own best, in case it has always been far.
 */
export function findSlowPeers(peers: readonly TimedPeer[], nowMs: number): SlowPeer[] {
  if (peers.every(({ roundTrips }) => roundTrips.longestMs < MARKED_SHARE * SLOW_MS)) return [];
  const timed = peers.flatMap((peer) => {
    const usualMs = peer.roundTrips.usualMs(nowMs);
    return usualMs === null ? [] : { ...peer, usualMs };
  });
  const medianMs = (some: typeof timed) => quantile(some.map(({ usualMs }) => usualMs), 0.5);
  return timed.filter(({ machine, zone, isMarkedSlow, roundTrips, usualMs }) => {
    const share = isMarkedSlow ? MARKED_SHARE : 1;
    if (usualMs < share * SLOW_MS) return false;
    const others = timed.filter((other) => other.machine !== machine);
    const expectedMs = medianMs(others.filter((other) => other.zone === zone)) ??
      Math.max(medianMs(others) ?? Infinity, roundTrips.bestMs);
    return usualMs >= share * SLOW_RATIO * expectedMs;
  }).map(({ id, usualMs }) => ({ id, roundTripMs: Math.round(usualMs) }));
}

function quantile(values: number[], share: number): number | null {
  return values.sort((a, b) => a - b)[Math.floor(share * values.length)] ?? null;
}
