/** What status needs from the coordinator about each reshape: its pace, and the memory that it lacks. */
import {
  groupsCovering,
  layoutsOf,
  movesOf,
  publicIdOf,
  servedSlotsOf,
} from "../../placement/layouts.ts";
import { type ClusterMap, type Keyspace, membersOf, type NodeEntry } from "../../placement/map.ts";
import type { MissingBytes } from "../../placement/shortage.ts";
import type { ReshapeOutlook } from "../../status/knowledge.ts";
import { shareDone } from "../../status/reshapes.ts";
import { missingForBatch, type SizeKnowledge } from "./room.ts";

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
      missingBytes: next
        ? missingForBatch(map, source, goal, next, knowledge)
        : missingMidway(map, source, goal, knowledge),
      secondsLeft: first === undefined || done <= first.done
        ? null
        : Math.ceil((nowMs - first.atMs) / 1000 * (1 - done) / (done - first.done)),
    };
  }
}

/** The room was misjudged, or has been taken since. A source's bytes are missing on its fullest target. */
function missingMidway(
  { nodes }: ClusterMap,
  source: Keyspace,
  goal: Keyspace,
  { reportOf }: SizeKnowledge,
): MissingBytes {
  const missing = new Map<number, number>();
  const shareOf = ({ id, maxMemoryBytes }: NodeEntry) =>
    (reportOf(id)?.memoryBytes ?? 0) / maxMemoryBytes;
  for (
    const { keyspace, partition, since, lackingBytes } of nodes.flatMap(({ id }) =>
      reportOf(id)?.unsent ?? []
    )
  ) {
    if (keyspace !== source.id || since !== goal.reshape?.batch?.since) continue;
    const members = groupsCovering(goal, servedSlotsOf(source, partition))
      .flatMap((index) => membersOf(goal.groups[index]));
    const [fullest] = nodes.filter(({ id }) => members.includes(id)).sort((a, b) =>
      shareOf(b) - shareOf(a)
    );
    if (fullest) missing.set(fullest.id, (missing.get(fullest.id) ?? 0) + lackingBytes);
  }
  return missing;
}
