/** What status says of a keyspace that is being reshaped. */
import type { Problem, ReshapeStatus } from "../../protocol/admin.ts";
import { reshapeCommandLine } from "../../protocol/shape_flags.ts";
import { counted } from "../base/quantities.ts";
import { groupsCovering, movesOf, servedSlots, shapeOf } from "../placement/layouts.ts";
import { countMachines, failureUnit } from "../placement/machines.ts";
import {
  type ClusterMap,
  type Group,
  isDecoding,
  type Keyspace,
  membersOf,
} from "../placement/map.ts";
import type { PublicKeyspace } from "../placement/public_map.ts";
import { eligibleIn, eligibleNodes, isShortOfMachines } from "../placement/seats.ts";
import { describeMissing, type MissingBytes } from "../placement/shortage.ts";
import { SLOT_COUNT } from "../placement/slots.ts";
import { upIn } from "../placement/tolerance.ts";
import type { ReshapeOutlook } from "./knowledge.ts";
import { problem, WATCH } from "./problems.ts";

/** A reshape publishes several maps for each batch, so some are always on their way to the nodes. */
const MAPS_IN_FLIGHT_MAX = 8;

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
): { status: ReshapeStatus; problem: Problem } {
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
  const { name } = goal;
  const waiting = (cause: string, remedy: string) =>
    problem("reshape-waiting", ["keyspace", name], {
      cause: `${name}: the reshape ${cause}`,
      advice: `${remedy}, or reverse it with`,
      command: reshapeCommandLine(name, status.goal, shapeOf(source)),
    });
  if (waitsFor === "nodes") {
    const nodes = eligibleNodes(map);
    const unit = failureUnit(nodes);
    const needed = counted(goal.data === 1 ? 1 : goal.data + goal.tolerate, unit);
    const cause = `needs ${needed}, and has ${countMachines(nodes)}`;
    return { status, problem: waiting(cause, `bring back or add a ${unit}`) };
  }
  if (waitsFor === "memory") {
    const cause = `lacks ${describeMissing(map, missingBytes)}`;
    return { status, problem: waiting(cause, "add a node, raise --max-memory, delete keys") };
  }
  const words = { cause: `${name} is being reshaped`, advice: "watch with", command: WATCH };
  return { status, problem: problem("reshaping", ["keyspace", name], words) };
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
