/**
 * Notices that a whole cluster has been sent SIGTERM: the last node in service asks to be drained too.
 * Handing roles to it, or failing over those that exit first, would leave the only copy of persistent
 * data on its disk. So the roles stay where they are for as long as the nodes should take to exit.
 */
import type { AdminRequest } from "../../protocol/admin.ts";
import type { ClusterMap } from "../placement/map.ts";
import { eligibleNodes } from "../placement/seats.ts";

export const FULL_STOP_MS = 3000;

export function beginsFullStop(map: ClusterMap, request: AdminRequest): boolean {
  if (request.command !== "drain") return false;
  const [last, ...others] = eligibleNodes(map);
  return last?.address === request.address && others.length === 0 &&
    map.nodes.some(({ state, draining }) => state === "up" && draining);
}
