/** Whether it is safe to restart the next node. Anyone may ask, so the answer names nothing. */
import type { ClusterStatus } from "../../protocol/admin.ts";
import type { Observed } from "./observed.ts";

/** Null if it is safe. */
export function whyNotReady(
  source: Pick<Observed, "map" | "node" | "server">,
  status: ClusterStatus | null,
): string | null {
  const map = source.map();
  if (map === null) return "this process has not joined a cluster";
  if (status === null || status.coordinator === null) return "no coordinator answers";
  // The cluster may well have been healthy just before this node joined it. In a reshape the map is
  // always changing.
  if (status.epoch < map.epoch && !status.onlyReshaping) return "the map is changing";
  const self = status.nodes.find(({ address }) => address === source.node?.address);
  if (source.node !== null && (self === undefined || self.state === "down")) {
    return "the coordinator takes this node for down";
  }
  const isLive = (own: string) =>
    status.nodes.some(({ address, state }) => address === own && state !== "down");
  if (source.server?.addresses.every(isLive) === false) {
    return "some of this server's nodes are down";
  }
  if (status.health === "unavailable") return "some partitions are unavailable";
  if (status.repair !== null) return "groups are being rebuilt or moved";
  if (status.keyspaces.some(({ tolerates, tolerate }) => tolerates < tolerate)) {
    return "a keyspace lacks some of its backups";
  }
  // A reshape takes up its work again after a restart, and lowers no tolerance meanwhile.
  // A full cluster needs restarts, to raise its limits.
  if (status.health === "healthy" || status.whole) return null;
  return "a node is silent, behind or cannot write to disk";
}
