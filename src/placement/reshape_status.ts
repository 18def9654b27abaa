/** What status says of a keyspace that is being reshaped. */
import type { ReshapeStatus } from "../../protocol/admin.ts";
import { reshapeCommandLine } from "../../protocol/shape_flags.ts";
import { isVacant, overlaps, servedSlots, shapeOf, slotsOfGroup } from "./layouts.ts";
import type { ClusterMap, Group, Keyspace } from "./map.ts";
import type { PublicKeyspace } from "./public_map.ts";
import { eligibleNodes, isSettled, isShortOfNodes } from "./seats.ts";
import { describeMissing, type MissingBytes } from "./shortage.ts";
import { SLOT_COUNT } from "./slots.ts";

/** What only the coordinator knows of a reshape. */
export interface ReshapeOutlook {
  /** For its next batch. */
  missingBytes: MissingBytes;
  secondsLeft: number | null;
}

/** The groups that requests go to. The others are vacant, or hold only copies so far. */
export function servingGroups(layout: Keyspace): Group[] {
  if (layout.reshape === undefined) return layout.groups;
  const served = servedSlots(layout);
  return layout.groups.filter((_, index) => overlaps(slotsOfGroup(layout, index), served));
}

/**
 * A node that has this map or a later one is not behind. A reshape publishes maps all the time, so
 * then it is enough to know the roles of the groups that serve.
 */
export function currentEpochOf({ epoch, keyspaces }: ClusterMap): number {
  if (keyspaces.every(({ reshape }) => reshape === undefined)) return epoch;
  return keyspaces.flatMap(servingGroups).reduce((last, group) => Math.max(last, group.epoch), 0);
}

export function shareDone(goal: Keyspace): number {
  const { first, end } = servedSlots(goal);
  return (end - first) / SLOT_COUNT;
}

export function describeReshape(
  map: ClusterMap,
  keyspace: PublicKeyspace,
  { missingBytes, secondsLeft }: ReshapeOutlook = { missingBytes: new Map(), secondsLeft: null },
): { status: ReshapeStatus; warnings: string[] } {
  const { layouts, goal } = keyspace;
  const turnedBack = goal === layouts[0];
  const source = layouts[turnedBack ? 1 : 0];
  const waitsFor = findWait(map, keyspace, missingBytes);
  const done = shareDone(goal);
  const status = {
    goal: shapeOf(goal),
    done,
    turnedBack,
    waitsFor,
    secondsLeft: waitsFor === null ? secondsLeft : null,
  };
  const turn = `or turn it with \`${reshapeCommandLine(goal.name, status.goal, shapeOf(source))}\``;
  const warnings = [];
  if (waitsFor === "nodes") {
    warnings.push(
      `${goal.name}: the reshape needs ${goal.data === 1 ? 1 : goal.data + goal.tolerate} nodes, ` +
        `and has ${eligibleNodes(map).length}; bring back or add a node, ${turn}`,
    );
  } else if (waitsFor === "memory") {
    warnings.push(
      `${goal.name}: the reshape lacks ${describeMissing(map, missingBytes)}; ` +
        `add a node, raise --max-memory, delete keys, ${turn}`,
    );
  }
  return { status, warnings };
}

function findWait(
  map: ClusterMap,
  { layouts, goal }: PublicKeyspace,
  missingBytes: MissingBytes,
): ReshapeStatus["waitsFor"] {
  if (goal.reshape?.batch !== undefined) return null;
  const eligible = eligibleNodes(map).map(({ id }) => id);
  if (isShortOfNodes(goal, eligible.length)) return "nodes";
  const isRepairing = layouts.some((layout) =>
    layout.groups.some((group) => !isVacant(group) && !isSettled(layout, group, eligible))
  );
  return isRepairing ? "repair" : missingBytes.size > 0 ? "memory" : null;
}
