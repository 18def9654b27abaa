/** Finds the primaries of a Redis Cluster from any of its nodes. */
import { ErrorReply, type RedisConnection, type RedisReply } from "./connection.ts";
import type { RedisUrl } from "./url.ts";

/** Those that have slots, with the login and the TLS of `url`. A Redis in no cluster gives `url` alone. */
export async function primariesOf(
  connection: RedisConnection,
  url: RedisUrl,
  note: (message: string) => void,
): Promise<RedisUrl[]> {
  const info = await connection.call("info", "cluster");
  const mode = info instanceof ErrorReply
    ? undefined
    : /^cluster_enabled:(\d)/m.exec(`${info}`)?.[1];
  if (mode === "0") return [url];
  const ranges = await connection.call("cluster", "slots");
  if (!Array.isArray(ranges) || ranges.length === 0) {
    if (mode === "1") {
      note("CLUSTER SLOTS names no primary, so only this node of the cluster is read");
    } else if (ranges instanceof ErrorReply && ranges.text.startsWith("NOPERM")) {
      note("CLUSTER SLOTS is refused, so if this is a cluster, only this node is read");
    }
    return [url];
  }
  const primaries = new Map<string, RedisUrl>();
  for (const [_first, _last, [endpoint, port]] of ranges as RedisReply[][][]) {
    // A node that does not know the address leaves it to the client.
    const host = /^\??$/.test(`${endpoint ?? ""}`) ? url.host : `${endpoint}`;
    const address = `${host.includes(":") ? `[${host}]` : host}:${port}`;
    primaries.set(address, { ...url, host, port: Number(port), address });
  }
  return [...primaries.values()];
}
