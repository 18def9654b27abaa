/**
 * Decides which nodes are slow. A node is marked once most of the other machines have called it slow
 * for two seconds, and the mark goes once they have not for a hold-off, which doubles with each relapse.
 * `set_aside.ts` acts on the marks.
 */
import type { Report } from "../../../protocol/control.ts";
import { groupBy } from "../../base/group_by.ts";
import { machineName } from "../../placement/machines.ts";
import {
  type ClusterMap,
  copiesOf,
  isDecoding,
  membersOf,
  type NodeEntry,
} from "../../placement/map.ts";
import { slowRoundTripsMs } from "../../placement/slowness.ts";
import type { Draft } from "../drafting/draft.ts";
import { noteSuspicion } from "./membership.ts";
import type { NodeSessions } from "./sessions.ts";

/** Longer than one large value fills a node's links for. */
const CONFIRM_MS = 2000;
const HOLD_OFF_MS = 10_000;
const HOLD_OFF_MS_MAX = 5 * 60_000;
/** A node that is slow again within this time of being taken back has relapsed. */
const RELAPSE_MS = 60_000;

interface SlowHistory {
  /** What most of its peers say, and since when. */
  isSlow: boolean;
  sinceMs: number;
  holdOffMs: number;
  /** When its mark was last cleared, and after what hold-off. */
  takenBack: { atMs: number; holdOffMs: number } | null;
}

export class SlowNodes {
  readonly #sessions: NodeSessions;
  /** Of the nodes in the map that have been called slow. */
  readonly #histories = new Map<number, SlowHistory>();

  constructor(sessions: NodeSessions) {
    this.#sessions = sessions;
  }

  /** It is slow at this moment, and not merely waiting out its hold-off. */
  isSlow(id: number): boolean {
    return this.#histories.get(id)?.isSlow === true;
  }

  /** Counts the nodes' latest reports, and says whether they call for a new map. */
  observe(map: ClusterMap, nowMs: number): boolean {
    const up = map.nodes.filter(({ state }) => state === "up");
    const machines = [...groupBy(up, machineName).values()];
    const voteCounts = this.#countVotes(machines, nowMs);
    let hasNews = false;
    for (const node of map.nodes) {
      const votes = voteCounts.get(node.id) ?? 0;
      if (votes === 0 && !node.slow && !this.#histories.has(node.id)) continue;
      const history = this.#historyOf(node.id, nowMs);
      const isExcused = votes > 0 && isRepairing(map, node);
      const isSlow = votes > (machines.length - 1) / 2 && (node.slow === true || !isExcused);
      // It cannot be marked while it is copied back, so the time for a relapse starts after that.
      const { takenBack } = history;
      if (isExcused && takenBack !== null && nowMs - takenBack.atMs < RELAPSE_MS) {
        takenBack.atMs = nowMs;
      }
      // Nobody calls a silent node slow, but that does not make it fast.
      const isSilent = node.state !== "up" || this.#reportOf(node, nowMs) === null;
      if (isSlow !== history.isSlow || isSilent) history.sinceMs = nowMs;
      // Groups that kept it during its hold-off may be able to spare it by now.
      hasNews ||= node.slow === true && isSlow && !history.isSlow;
      history.isSlow = isSlow;
      hasNews ||= this.#isDue(node, nowMs);
    }
    return hasNews;
  }

  enact(draft: Draft, nowMs: number): void {
    const { map } = draft;
    for (const node of map.nodes.filter((node) => this.#isDue(node, nowMs))) {
      const history = this.#historyOf(node.id, nowMs);
      if (node.slow) {
        delete node.slow;
        history.takenBack = { atMs: nowMs, holdOffMs: history.holdOffMs };
        draft.note("info", `node ${node.address} is fast again`);
        continue;
      }
      const { takenBack } = history;
      history.holdOffMs = takenBack !== null && nowMs - takenBack.atMs < RELAPSE_MS
        ? Math.min(2 * takenBack.holdOffMs, HOLD_OFF_MS_MAX)
        : HOLD_OFF_MS;
      node.slow = true;
      noteSuspicion(map, node);
      draft.raisesDoubt = true;
      draft.note("warn", `node ${node.address} is slow; groups that can will go on without it`);
    }
    for (const id of this.#histories.keys()) {
      if (draft.node(id) === undefined) this.#histories.delete(id);
    }
  }

  /** By node. A machine has one vote, for each node that most of its own call slow. */
  #countVotes(machines: NodeEntry[][], nowMs: number): Map<number, number> {
    const counts = new Map<number, number>();
    for (const nodes of machines) {
      const reports = nodes.flatMap((node) => this.#reportOf(node, nowMs) ?? []);
      for (const [id, timesMs] of slowRoundTripsMs(reports)) {
        if (timesMs.length > nodes.length / 2) counts.set(id, (counts.get(id) ?? 0) + 1);
      }
    }
    return counts;
  }

  /** Whether its mark must be set or cleared. */
  #isDue({ id, state, slow }: NodeEntry, nowMs: number): boolean {
    const history = this.#histories.get(id);
    if (history === undefined || state !== "up" || history.isSlow === (slow === true)) return false;
    return nowMs - history.sinceMs >= (slow ? history.holdOffMs : CONFIRM_MS);
  }

  #historyOf(id: number, nowMs: number): SlowHistory {
    const history = this.#histories.get(id) ??
      { isSlow: false, sinceMs: nowMs, holdOffMs: HOLD_OFF_MS, takenBack: null };
    this.#histories.set(id, history);
    return history;
  }

  #reportOf({ incarnation }: NodeEntry, nowMs: number): Report | null {
    const session = this.#sessions.get(incarnation);
    return session === undefined || session.isSilent(nowMs) ? null : session.report;
  }
}

/**
 * Heartbeats queue behind the chunks of a repair. A node that was set aside for that would be fast
 * at once, come back, and never finish its copy.
 */
function isRepairing({ keyspaces }: ClusterMap, { id }: NodeEntry): boolean {
  return keyspaces.some(({ groups }) =>
    groups.some((group) =>
      (copiesOf(group).length > 0 || isDecoding(group)) && membersOf(group).includes(id)
    )
  );
}
