/**
 * Spaces the drafts that only carry a repair or a move forward. Each waits until every live node has
 * reported the last map, so that maps never queue up at a node, and then for a multiple of what the
 * last draft took, so that they get a small share of everyone's time however large the map is.
 * Failures and administration never wait.
 */
import { TICK_MS } from "../base/environment.ts";
import { type ClusterMap, isDecoding } from "../placement/map.ts";

const PAUSE_PER_DRAFT = 3;
/** Bounds the wait for a node that is slow, or has died unnoticed. */
const WAIT_MS_MAX_PER_GROUP = 0.4;
/**
 * Copies would slow a failover, which takes about this long from the verdict: the leases run out, and
 * the new primaries level their followers and serve what has waited.
 */
const FAILOVER_MS = 550;
/** Partitions do not serve while they load from disk, so moves wait for those too, up to this long. */
const LOADS_MS_MAX = 3000;

/** A map so small that this is less than a tick costs next to nothing, and needs no pause. */
function waitMsMaxOf({ keyspaces }: ClusterMap): number {
  const waitMs = WAIT_MS_MAX_PER_GROUP *
    keyspaces.reduce((sum, { groups }) => sum + groups.length, 0);
  return waitMs < TICK_MS ? 0 : waitMs;
}

export class MapPace {
  #pauseMs = 0;
  #untilMs = -Infinity;
  #failedAtMs = -Infinity;
  /** Of the last map published, until all have reported it. */
  #awaitedEpoch: number | null = null;

  isPaused(nowMs: number): boolean {
    return nowMs < Math.max(this.#untilMs, this.#failedAtMs + FAILOVER_MS);
  }

  nodeFailed(map: ClusterMap, nowMs: number): void {
    if (waitMsMaxOf(map) > 0) this.#failedAtMs = nowMs;
  }

  /** Until when moves wait for the partitions that load from disk; -Infinity if none does. */
  loadsAwaitedUntilMs({ keyspaces }: ClusterMap): number {
    const isLoading = keyspaces.some((one) =>
      one.backups === "disk" && one.groups.some(isDecoding)
    );
    return isLoading ? this.#failedAtMs + LOADS_MS_MAX : -Infinity;
  }

  /** Called for a draft that changes nothing too. */
  drafted(startedAtMs: number, nowMs: number): void {
    this.#pauseMs = PAUSE_PER_DRAFT * (nowMs - startedAtMs);
    this.#untilMs = Math.max(this.#untilMs, nowMs + this.#pauseMs);
  }

  published(map: ClusterMap, nowMs: number): void {
    this.#untilMs = nowMs + waitMsMaxOf(map);
    this.#awaitedEpoch = map.epoch;
  }

  /** `oldestEpoch` gives the lowest that any live node has reported. */
  observe(oldestEpoch: () => number, nowMs: number): void {
    if (this.#awaitedEpoch === null) return;
    if (nowMs < this.#untilMs && oldestEpoch() < this.#awaitedEpoch) return;
    this.#awaitedEpoch = null;
    this.#untilMs = Math.min(this.#untilMs, nowMs + Math.max(TICK_MS, this.#pauseMs));
  }
}
