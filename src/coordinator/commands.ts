/** The administration commands that change the map. */
import {
  type AdminReply,
  type AdminRequest,
  type AdminResult,
  clusterFault,
  type DrainProgress,
  usageFault,
} from "../../protocol/admin.ts";
import { NOTIFICATIONS } from "../../protocol/keyspace_events.ts";
import { type CoordinatorRelease, FeatureLevel } from "../../protocol/release.ts";
import { isGoal } from "../placement/layouts.ts";
import { machinesIn } from "../placement/machines.ts";
import { type ClusterMap, membersOf, type NodeEntry } from "../placement/map.ts";
import { eligibleNodes } from "../placement/seats.ts";
import { canRebuild, upIn, weakestTolerance } from "../placement/tolerance.ts";
import type { Draft } from "./drafting/draft.ts";
import { EXPIRY_HOLDS, holdExpiry } from "./drafting/expiry_holds.ts";
import { startEmpty } from "./drafting/failover.ts";
import {
  createKeyspace,
  dropKeyspace,
  layoutsNamed,
  openDatabase,
  setKeyspace,
} from "./drafting/keyspaces.ts";
import { Rejection } from "./drafting/rejection.ts";
import { featureOf, raiseLevel } from "./drafting/upgrades.ts";
import { reshapeKeyspace } from "./reshaping/orders.ts";
import type { SizeKnowledge } from "./reshaping/room.ts";

const RESHAPING = { level: FeatureLevel.Reshaping, feature: "changing a keyspace's shape" };

export function attempt(action: () => AdminResult): AdminReply {
  try {
    return { ok: true, result: action() };
  } catch (error) {
    if (!(error instanceof Rejection)) throw error;
    const { blame, message } = error;
    return blame === "usage" ? usageFault(message) : clusterFault("not-applied", message);
  }
}

/** What the coordinator knows beyond the map. */
export interface AdminContext extends SizeKnowledge {
  /** Moves wait for memory, and none is going to come free. */
  isOutOfRoom: boolean;
  coordinators: CoordinatorRelease[];
}

export function carryOut(
  draft: Draft,
  request: AdminRequest,
  context: AdminContext,
): AdminResult {
  const { isOutOfRoom, coordinators } = context;
  switch (request.command) {
    case "create-keyspace":
    case "create-numbered-keyspace": {
      const number = request.command === "create-keyspace" ? undefined : request.number ?? NaN;
      const create = () => createKeyspace(draft, request.name, request.options, number);
      const feature = featureOf(request.options);
      if (feature === null) create();
      else raiseLevel(draft, feature, coordinators, create);
      return null;
    }
    case "open-database":
      openDatabase(draft, request.number);
      return null;
    case "set-keyspace": {
      const set = () => setKeyspace(draft, request.name, request.settings);
      if (request.settings?.notify) raiseLevel(draft, NOTIFICATIONS, coordinators, set);
      else set();
      return null;
    }
    case "hold-expiry": {
      const hold = () => holdExpiry(draft, request.name, request.forMs);
      return raiseLevel(draft, EXPIRY_HOLDS, coordinators, hold);
    }
    case "reshape-keyspace": {
      const raise = (use: () => void) => raiseLevel(draft, RESHAPING, coordinators, use);
      const reshape = () => reshapeKeyspace(draft, request, context, raise);
      return request.settings?.notify
        ? raiseLevel(draft, NOTIFICATIONS, coordinators, reshape)
        : reshape();
    }
    case "drop-keyspace":
      dropKeyspace(draft, request.name);
      return null;
    case "accept-loss":
      return acceptLoss(draft, request.name);
    case "drain":
      return drain(draft, request, isOutOfRoom);
    case "rejoin":
      nodeAt(draft.map, request.address).draining = false;
      return null;
    case "raise-level":
      raiseLevel(draft, request, coordinators, () => {});
      return null;
    default:
      throw new Rejection("usage", `unknown command ${JSON.stringify(request.command)}`);
  }
}

function nodeAt(map: ClusterMap, address: string): NodeEntry {
  const node = map.nodes.find((one) => one.address === address && one.state !== "gone");
  if (node !== undefined) return node;
  throw unknownNode(address);
}

function unknownNode(address: string): Rejection {
  return new Rejection(
    "usage",
    `no node has the address ${JSON.stringify(address)}; see \`weft status\``,
  );
}

function acceptLoss(draft: Draft, name: string): AdminResult<"accept-loss"> {
  const layouts = layoutsNamed(draft.map, name);
  if (eligibleNodes(draft.map).length === 0) {
    throw new Rejection("cluster", "no node is up to take the partitions; start one first");
  }
  const isUp = upIn(draft.map);
  const lost = [...draft.groups()].flatMap(([layout, group, index]) =>
    layouts.includes(layout) && !canRebuild(layout, group, isUp)
      ? startEmpty(draft, layout, index)
      : []
  );
  if (lost.length > 0) {
    draft.note("warn", `${name}: the loss of ${lost.length} partitions is accepted`);
  }
  return lost;
}

type DrainRequest = Extract<AdminRequest, { command: "drain" }>;

/** Some may not have joined, or may have been forgotten already. */
export function leavingNodes(map: ClusterMap, { address, siblings }: DrainRequest): NodeEntry[] {
  const addresses = [address, siblings].flat();
  return map.nodes.filter((node) => node.state !== "gone" && addresses.includes(node.address));
}

/** One map marks all the nodes, so none is given another's roles. */
function drain(draft: Draft, request: DrainRequest, isOutOfRoom: boolean): DrainProgress {
  const leaving = leavingNodes(draft.map, request);
  if (leaving.length === 0) throw unknownNode(request.address);
  const isUp = upIn(draft.map);
  const isLeaving = (id: number) => leaving.some((node) => node.id === id);
  const others = eligibleNodes(draft.map).filter(({ id }) => !isLeaving(id));
  const hasTried = leaving.every(({ draining }) => draining);
  for (const node of leaving) {
    // The last nodes stay in service, since nothing could come of their draining.
    if (node.draining || (others.length === 0 && node.state === "up")) continue;
    node.draining = draft.raisesDoubt = true;
    draft.note("info", `node ${node.address} is draining`);
  }
  const held = [...draft.groups()].filter(([, group]) => membersOf(group).some(isLeaving));
  const canMove = others.length > 0 && !(hasTried && isOutOfRoom) &&
    held.some(([keyspace, group]) => canRebuild(keyspace, group, isUp));
  return {
    roles: held.flatMap(([, group]) => membersOf(group)).filter(isLeaving).length,
    stuck: held.length > 0 && !canMove,
    tolerance: draft.map.keyspaces.filter(isGoal).map((keyspace) => ({
      keyspace: keyspace.name,
      tolerate: keyspace.tolerate,
      tolerates: Math.min(
        keyspace.tolerate,
        ...layoutsNamed(draft.map, keyspace.name).map((layout) =>
          weakestTolerance(layout, (id) => !isLeaving(id) && isUp(id), machinesIn(draft.map))
        ),
      ),
    })),
  };
}
