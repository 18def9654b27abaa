/**
 * Whether this one server should be sent clients. Anyone may ask, so the answer names nothing.
 *
 * An orchestrator also takes a ready pod as leave to start or stop the next one. So a server that has
 * just started is not ready until the cluster has refilled it, but it never waits for what only another
 * server's start can bring. Once it has been ready, no trouble of the others counts against it.
 */
import type { ClusterStatus } from "../../protocol/admin.ts";
import { countMachines } from "../placement/machines.ts";
import type { ClusterMap, NodeEntry } from "../placement/map.ts";
import { unsettledGroups } from "../placement/seats.ts";
import type { Observed } from "./observed.ts";
import type { StatusSource } from "./status_source.ts";

export class NodeReadiness {
  readonly #source: Pick<Observed, "map" | "server">;
  readonly #statuses: Pick<StatusSource, "get">;
  /** A node that joins again with nothing has another id, and must be filled again. */
  #filledId = 0;

  constructor(
    source: Pick<Observed, "map" | "server">,
    statuses: Pick<StatusSource, "get">,
  ) {
    this.#source = source;
    this.#statuses = statuses;
  }

  /** Null if it is ready. Only a server that is being filled asks the coordinator, which takes time. */
  async whyNot(): Promise<string | null> {
    const { server } = this.#source;
    // A coordinator, even one that stands by or is stopping, is of use for as long as it listens.
    if (server === null) return null;
    if (server.isStopping()) return "this node is stopping";
    const map = this.#source.map();
    if (map === null) return "this node has not joined a cluster";
    const { id } = server.node;
    const isOwn = ({ address }: NodeEntry) => server.addresses.includes(address);
    const up = map.nodes.filter(({ state }) => state === "up");
    const own = up.filter(isOwn);
    const others = up.filter((node) => !isOwn(node));
    if (own.length === 0) return "the coordinator takes this node for down";
    if (own.every(({ draining }) => draining)) return "this node is drained or being drained";
    const isAlone = others.length > 0 && !others.some((other) => server.node.reaches(other.id));
    if (isAlone && !server.node.hasCoordinator) return "this node is cut off from the cluster";

    if (this.#filledId === id) return null;
    if (own.length < server.addresses.length) return "some of this server's nodes have not joined";
    // Only the last to join waits, or a repair after a cold start would keep every server out.
    const isNewest = Math.max(...own.map(({ id }) => id)) > Math.max(...others.map(({ id }) => id));
    const reason = isNewest && unsettledGroups(map) > 0
      ? whyNotFilled(map, await this.#statuses.get())
      : null;
    if (reason === null) this.#filledId = id;
    return reason;
  }
}

/**
 * Moves that lack memory may never end. They hold up a rolling restart, which would cost a backup with
 * each server, but not a start that has yet to bring the servers that have the memory.
 */
function whyNotFilled(map: ClusterMap, status: ClusterStatus | null): string | null {
  if (status === null || status.repair === null) return "this node is being given its roles";
  const { groupsLeft, groupsWaiting = 0 } = status.repair;
  if (groupsWaiting < groupsLeft) return "this node is being given its roles";
  if (map.nodes.some(({ state }) => state === "down")) return null;
  const machineCount = countMachines(map.nodes.filter(({ state }) => state === "up"));
  const lacksBackups = status.keyspaces.some(({ data, tolerate, tolerates }) =>
    tolerates < tolerate && data + tolerate <= machineCount
  );
  return lacksBackups ? "there is too little memory to restore every backup" : null;
}
