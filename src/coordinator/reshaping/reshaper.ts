/** Decides when each reshape takes its next step, and keeps its seals short. */
import type { Report, SentSlots } from "../../../protocol/control.ts";
import { publicIdOf } from "../../placement/layouts.ts";
import type { ClusterMap } from "../../placement/map.ts";
import type { Draft } from "../drafting/draft.ts";
import { type ReshapeKnowledge, Reshaping } from "./reshaping.ts";

/** A seal that lasts longer is lifted. Each may last twice as long as the one before it has. */
const SEAL_MS = 150;
const SEAL_MS_MAX = 16 * SEAL_MS;
/** Requests then get so many times as long to themselves. */
const REST_FACTOR = 2;
/** A batch that waits for memory is considered again after this long. */
const RECONSIDER_MS = 1000;

/** The seals of one reshape. A new leader starts without it. */
interface SealTimer {
  /** Of the seal that is in the map, or 0. */
  epoch: number;
  /** When that is to be lifted, or else when the next may be set. */
  dueMs: number;
  allowedMs: number;
}

/** Returns how long the seal has lasted. */
function endSeal(timer: SealTimer, nowMs: number): number {
  const lastedMs = timer.epoch === 0 ? 0 : timer.allowedMs - Math.max(0, timer.dueMs - nowMs);
  timer.allowedMs = Math.max(SEAL_MS, Math.min(2 * lastedMs, SEAL_MS_MAX));
  timer.epoch = timer.dueMs = 0;
  return lastedMs;
}

/** How soon a report calls for a draft. Requests wait for the one that follows a seal. */
export function urgencyOf(
  { keyspaces }: ClusterMap,
  report: Report,
  before: Report | null,
): "now" | "soon" | "never" {
  const batches = keyspaces.flatMap(({ reshape }) => reshape?.batch ?? []);
  if (batches.length === 0) return "never";
  const isNews = ({ keyspace, partition, since, seal }: SentSlots) =>
    !before?.sent?.some((old) =>
      old.keyspace === keyspace && old.partition === partition && old.since === since &&
      old.seal === seal
    );
  const news = report.sent?.filter(isNews) ?? [];
  if (news.some(({ seal }) => seal > 0)) return "now";
  const hasLearnt = batches.some(({ since }) =>
    (before?.epoch ?? 0) < since && report.epoch >= since
  );
  return news.length > 0 || hasLearnt ? "soon" : "never";
}

export class Reshaper {
  /** By public id. */
  readonly #timers = new Map<number, SealTimer>();

  /** It must come last in a draft, since it goes by the terms. Returns when to draft again at the latest. */
  advance(draft: Draft, knowledge: ReshapeKnowledge): number {
    const goals = draft.map.keyspaces.filter(({ reshape }) => reshape?.isGoal);
    for (const id of this.#timers.keys()) {
      if (!goals.some((goal) => publicIdOf(goal) === id)) this.#timers.delete(id);
    }
    return Math.min(...goals.map((goal) => this.#step(new Reshaping(draft, goal, knowledge))));
  }

  #step(reshaping: Reshaping): number {
    const { nowMs, mayMove } = reshaping.knowledge;
    reshaping.dropDoubtful();
    const timer = this.#timers.get(reshaping.id) ?? { epoch: 0, dueMs: 0, allowedMs: SEAL_MS };
    this.#timers.set(reshaping.id, timer);
    const switches = reshaping.isSent(true);
    if (switches) {
      reshaping.switchOver();
      endSeal(timer, nowMs);
    }
    if (reshaping.finish()) return Infinity;
    // Requests wait for the map that switches, so the next batch gets one of its own.
    if (reshaping.batch === undefined && mayMove && !switches) reshaping.begin();
    reshaping.vacateUnused();
    const { batch } = reshaping;
    if (batch === undefined) return nowMs + RECONSIDER_MS;
    if (batch.seal === undefined) {
      if (nowMs < timer.dueMs && timer.epoch === 0) return timer.dueMs;
      timer.epoch = timer.dueMs = 0;
      if (!mayMove || !reshaping.maySeal()) return Infinity;
      reshaping.setBatch({ ...batch, seal: reshaping.epoch });
    } else if (timer.epoch === batch.seal && (nowMs >= timer.dueMs || !reshaping.isSafe())) {
      reshaping.setBatch({ first: batch.first, end: batch.end, since: batch.since });
      const restMs = REST_FACTOR * endSeal(timer, nowMs);
      return timer.dueMs = nowMs + restMs;
    }
    const { seal = 0 } = reshaping.batch!;
    if (timer.epoch !== seal) Object.assign(timer, { epoch: seal, dueMs: nowMs + timer.allowedMs });
    return timer.dueMs;
  }
}
