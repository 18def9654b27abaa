/** Finds out what a copy of one Redis leaves behind: other databases, other nodes, and newer writes. */
import type { SourceContext } from "../entry.ts";
import { ErrorReply, type RedisCommand, type RedisConnection } from "./connection.ts";
import type { RedisOptions } from "./session.ts";

/** Enough to meet another node's slots, however unevenly a cluster shares them. */
const PROBES = 64;

export async function survey(
  connection: RedisConnection,
  { url, match = "" }: RedisOptions,
  { note }: SourceContext,
): Promise<void> {
  const reply = await connection.call("info");
  if (reply instanceof ErrorReply && reply.text.startsWith("NOAUTH")) return;
  const info = reply instanceof ErrorReply ? "" : String(reply);
  const refusals = await probe(connection, match);
  if (info === "") {
    const cluster = refusals.some((text) => text.startsWith("NOPERM")) ? " or cluster nodes" : "";
    note(`INFO is refused, so any keys in other databases${cluster} go unreported`);
  }
  for (const [, number, count] of info.matchAll(/^db(\d+):keys=(\d+)/gm)) {
    if (Number(number) === url.database) continue;
    note(`skipped database ${number} (keys: ${count}); end the URL in /${number} to copy it`);
  }
  if (/^master_link_status:down/m.test(info)) {
    note("this replica is cut off from its primary, so its keys may be old or missing");
  }
  if (refusals.some((text) => text.startsWith("MOVED")) || /^cluster_enabled:1/m.test(info)) {
    note("this is one node of a Redis Cluster; import from each of its primaries");
    // A replica serves its keys only after this. If it is refused, each key's error says where to go.
    await connection.call("readonly");
  }
}

/**
 * Redis's refusals of some made-up keys, among which a cluster's node has redirects. The keys begin with
 * the user's pattern, since the account may have no right to others.
 */
async function probe(connection: RedisConnection, match: string): Promise<string[]> {
  const probes = Array.from({ length: PROBES }, (_, at): RedisCommand => ["pttl", `${match}${at}`]);
  const replies = await connection.pipeline(probes);
  return replies.flatMap((reply) => reply instanceof ErrorReply ? reply.text : []);
}
