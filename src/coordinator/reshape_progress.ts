/** What status needs from the coordinator about each reshape: its pace, and the memory that it lacks. */
import { layoutsOf, movesOf, publicIdOf } from "../placement/layouts.ts";
import type { ClusterMap, Keyspace } from "../placement/map.ts";
import { type ReshapeOutlook, shareDone } from "../placement/reshape_status.ts";
import { missingForBatch, type SizeKnowledge } from "./reshape_room.ts";

/** The pace is that of so many batches, so that a long wait is soon forgotten. */
const SAMPLES_MAX = 32;

export class ReshapeProgress {
  /** By the id of the goal, when its boundary moved. */
  #samples = new Map<number, { atMs: number; done: number }[]>();

  published({ keyspaces }: ClusterMap, nowMs: number): void {
    const goals = keyspaces.filter(({ reshape }) => reshape?.isGoal);
    this.#samples = new Map(goals.map((goal) => {
      const samples = this.#samples.get(goal.id) ?? [];
      const done = shareDone(goal);
      if (done !== samples.at(-1)?.done) samples.push({ atMs: nowMs, done });
      return [goal.id, samples.slice(-SAMPLES_MAX)];
    }));
  }

  outlookOf(
    map: ClusterMap,
    goal: Keyspace,
    knowledge: SizeKnowledge,
    nowMs: number,
  ): ReshapeOutlook {
    const source = layoutsOf(map, publicIdOf(goal)).find((layout) => layout !== goal)!;
    const [next] = goal.reshape?.batch === undefined ? movesOf(source) : [];
    const done = shareDone(goal);
    const [first] = this.#samples.get(goal.id) ?? [];
    return {
      missingBytes: next ? missingForBatch(map, source, goal, next, knowledge) : new Map(),
      secondsLeft: first === undefined || done <= first.done
        ? null
        : Math.ceil((nowMs - first.atMs) / 1000 * (1 - done) / (done - first.done)),
    };
  }
}
