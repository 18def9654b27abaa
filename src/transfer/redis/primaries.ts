/** Finds the primaries of a Redis Cluster from any of its nodes. */
import { ErrorReply, type RedisConnection } from "./connection.ts";
import type { RedisOptions } from "./session.ts";
import { optionsOfNode, Topology } from "./topology.ts";

/** How to reach each one that has slots. A Redis in no cluster gives `options` alone. */
export async function primariesOf(
  connection: RedisConnection,
  options: RedisOptions,
  note: (message: string) => void,
): Promise<RedisOptions[]> {
  const info = await connection.call("info", "cluster");
  const mode = info instanceof ErrorReply
    ? undefined
    : /^cluster_enabled:(\d)/m.exec(`${info}`)?.[1];
  if (mode === "0") return [options];
  const nodes = await connection.call("cluster", "nodes");
  if (nodes instanceof ErrorReply) {
    if (mode === "1" || nodes.text.startsWith("NOPERM")) {
      note("CLUSTER NODES is refused, so if this is a cluster, only this node is read");
    }
    return [options];
  }
  const primaries = new Topology(`${nodes}`, options.url.host).masters
    .filter(({ slotCount }) => slotCount > 0);
  return primaries.length === 0 ? [options] : primaries.map((node) => optionsOfNode(options, node));
}
