/** What status says of a keyspace that is being reshaped. */
import type { ReshapeStatus } from "../../protocol/admin.ts";
import { reshapeCommandLine } from "../../protocol/shape_flags.ts";
import {
  groupsCovering,
  movesOf,
  overlaps,
  servedSlots,
  shapeOf,
  slotsOfGroup,
} from "./layouts.ts";
import { countMachines, failureUnit } from "./machines.ts";
import { type ClusterMap, type Group, isDecoding, type Keyspace, membersOf } from "./map.ts";
import type { PublicKeyspace } from "./public_map.ts";
import { eligibleIn, eligibleNodes, isShortOfMachines } from "./seats.ts";
import { describeMissing, type MissingBytes } from "./shortage.ts";
import { SLOT_COUNT } from "./slots.ts";
import { upIn } from "./tolerance.ts";

/** A reshape publishes several maps for each batch, so some are always on their way to the nodes. */
const MAPS_IN_FLIGHT_MAX = 8;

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

/** A node that has this map or a later one is not behind. */
export function currentEpochOf({ epoch, keyspaces }: ClusterMap): number {
  return keyspaces.some(({ reshape }) => reshape !== undefined)
    ? epoch - MAPS_IN_FLIGHT_MAX
    : epoch;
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
  const waitsFor = findWait(map, source, goal, missingBytes);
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
    const nodes = eligibleNodes(map);
    const unit = failureUnit(nodes);
    warnings.push(
      `${goal.name}: the reshape needs ${
        goal.data === 1 ? 1 : goal.data + goal.tolerate
      } ${unit}s, ` +
        `and has ${countMachines(nodes)}; bring back or add a ${unit}, ${turn}`,
    );
  } else if (waitsFor === "memory") {
    warnings.push(
      `${goal.name}: the reshape lacks ${describeMissing(map, missingBytes)}; ` +
        `add a node, raise --max-memory, delete keys, ${turn}`,
    );
  }
  return { status, warnings };
}

/** Only the groups next to the boundary hold it up. A repair elsewhere goes on beside it. */
function findWait(
  map: ClusterMap,
  source: Keyspace,
  goal: Keyspace,
  missingBytes: MissingBytes,
): ReshapeStatus["waitsFor"] {
  if (isShortOfMachines(goal, eligibleIn(map))) return "nodes";
  if (missingBytes.size > 0) return "memory";
  const isUp = upIn(map);
  const slots = goal.reshape?.batch ?? movesOf(source)[0];
  const isHeldUp = (layout: Keyspace, group: Group) =>
    isDecoding(group) || !membersOf(group).every(isUp) ||
    layout === goal && group.backups.some(({ ready }) => !ready);
  const isRepairing = [source, goal].some((layout) =>
    groupsCovering(layout, slots).some((index) => isHeldUp(layout, layout.groups[index]))
  );
  return isRepairing ? "repair" : null;
}
