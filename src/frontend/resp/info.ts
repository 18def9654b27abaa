/** INFO. The Keyspace section counts what DBSIZE would. Every other figure is this node's. */
import { THIS_RELEASE } from "../../../protocol/release.ts";
import { Verbatim } from "../../../protocol/resp_reply.ts";
import type { Words } from "../../../protocol/text_input.ts";
import type { KeyCounts } from "../../node/mod.ts";
import { Access } from "../access.ts";
import type { FrontendContext } from "../session.ts";
import type { RespClient } from "./client.ts";
import { local, type LocalCommand } from "./command.ts";
import {
  type InfoFields,
  linesOf,
  modeOf,
  namesIn,
  persistenceOf,
  policyOf,
  REDIS_VERSION,
  requireKnown,
  settingsOf,
} from "./inspection.ts";
import { RespJob, type Task, waitFor } from "./job.ts";
import { partitionsListedBy } from "./routes.ts";
import { sharedStateOf } from "./shared_state.ts";

const SECTIONS: Record<string, (client: RespClient) => InfoFields> = {
  Server: server,
  Clients: clients,
  Memory: memory,
  Persistence: (client) => ({
    loading: Number(client.context.service.publicMap === null),
    rdb_bgsave_in_progress: 0,
    aof_enabled: Number(persistenceOf(client) !== "off"),
    aof_rewrite_in_progress: 0,
  }),
  Stats: stats,
  Replication: () => ({ role: "master", connected_slaves: 0, master_repl_offset: 0 }),
  CPU: cpu,
  Commandstats: commandStats,
  Errorstats: errorStats,
  Cluster: ({ context }) => ({ cluster_enabled: Number(context.respRedirect) }),
};

function humanBytes(byteCount: number): string {
  const power = Math.min(4, Math.floor(Math.log2(Math.max(1, byteCount)) / 10));
  return (byteCount / 1024 ** power).toFixed(power === 0 ? 0 : 2) + "BKMGT"[power];
}

function server(client: RespClient): InfoFields {
  const { context } = client;
  const uptimeSeconds = Math.floor((context.wallMs() - context.startedAtMs) / 1000);
  return {
    redis_version: REDIS_VERSION,
    weft_version: THIS_RELEASE.version,
    redis_mode: modeOf(client),
    process_id: context.service.options.identity.pid,
    tcp_port: context.respPort,
    server_time_usec: Math.floor(context.wallMs() * 1000),
    uptime_in_seconds: uptimeSeconds,
    uptime_in_days: Math.floor(uptimeSeconds / 86_400),
  };
}

function clients({ context }: RespClient): InfoFields {
  const sessions = [...sharedStateOf(context).sessions];
  return {
    connected_clients: context.connections.open,
    maxclients: context.limits.connectionsMax,
    blocked_clients: sessions.filter(({ client }) => client.blocked?.isAsleep).length,
  };
}

function memory(client: RespClient): InfoFields {
  const { context, context: { service } } = client;
  const sizes = {
    used_memory: service.memoryBytes,
    used_memory_rss: context.processUsage().residentBytes,
    maxmemory: service.options.identity.maxMemoryBytes,
  };
  const fields: InfoFields = {};
  for (const [name, byteCount] of Object.entries(sizes)) {
    fields[name] = byteCount;
    fields[`${name}_human`] = humanBytes(byteCount);
  }
  return { ...fields, maxmemory_policy: policyOf(settingsOf(client)) };
}

/** Those that the node keeps for its metrics too. */
function nodeCounters({ service, connections }: FrontendContext): Record<string, number> {
  const { expiredKeys, evictedKeys, traffic } = service.stats();
  return {
    total_connections_received: connections.accepted,
    total_net_input_bytes: connections.receivedBytes,
    total_net_output_bytes: connections.sentBytes,
    rejected_connections: connections.refused,
    evicted_clients: connections.dropped,
    expired_keys: expiredKeys,
    evicted_keys: evictedKeys,
    keyspace_hits: traffic.hits,
    keyspace_misses: traffic.misses,
  };
}

export function resetStats(context: FrontendContext): void {
  const shared = sharedStateOf(context);
  shared.stats.reset();
  shared.countersAtReset = nodeCounters(context);
}

function stats({ context }: RespClient): InfoFields {
  const { stats, countersAtReset } = sharedStateOf(context);
  const counters = nodeCounters(context);
  const { channels, patterns, shardChannels } = context.service.broker.stats();
  for (const [name, count] of Object.entries(countersAtReset)) counters[name] -= count;
  return {
    total_commands_processed: stats.calls,
    instantaneous_ops_per_sec: stats.callsPerSecond(context.service.nowMs),
    ...counters,
    pubsub_channels: channels,
    pubsub_patterns: patterns,
    pubsubshard_channels: shardChannels,
    total_error_replies: stats.errors,
  };
}

function cpu({ context }: RespClient): InfoFields {
  const { systemSeconds, userSeconds } = context.processUsage();
  return {
    used_cpu_sys: systemSeconds.toFixed(6),
    used_cpu_user: userSeconds.toFixed(6),
    used_cpu_sys_children: "0.000000",
    used_cpu_user_children: "0.000000",
  };
}

function commandStats({ context }: RespClient): InfoFields {
  const fields: InfoFields = {};
  for (const tally of sharedStateOf(context).stats.tallies.values()) {
    const { name, calls, rejections, failures } = tally;
    if (calls + rejections === 0) continue;
    const usec = Math.round(tally.durationMs * 1000);
    fields[`cmdstat_${name}`] = `calls=${calls},usec=${usec},` +
      `usec_per_call=${(usec / Math.max(1, calls)).toFixed(2)},` +
      `rejected_calls=${rejections},failed_calls=${failures}`;
  }
  return fields;
}

function errorStats({ context }: RespClient): InfoFields {
  const counts = [...sharedStateOf(context).stats.errorsByCode].sort();
  return Object.fromEntries(counts.map(([code, count]) => [`errorstat_${code}`, `count=${count}`]));
}

function keyspaces({ context, rights }: RespClient, counts: KeyCounts): InfoFields {
  const { publicMap: map } = context.service;
  const fields: InfoFields = {};
  for (const keyspace of map?.keyspaces.toSorted((a, b) => a.number - b.number) ?? []) {
    if (rights.access(keyspace.name) === Access.None) continue;
    const listed = partitionsListedBy(context, keyspace);
    const { keys, expiring, meanExpiryMs } = counts.sum(keyspace, listed);
    if (keys === 0) continue;
    const ttlMs = Math.max(0, Math.round(meanExpiryMs - context.wallMs()));
    fields[`db${keyspace.number}`] = `keys=${keys},expires=${expiring},avg_ttl=${ttlMs}`;
  }
  return fields;
}

function* info(client: RespClient, words: Words): Task {
  requireKnown(client);
  const names = words.count === 1 ? ["default"] : namesIn(words, 1);
  const isWanted = (title: string) =>
    [title.toLowerCase(), "all", "everything"].some((name) => names.includes(name)) ||
    names.includes("default") && title !== "Commandstats";
  const counts = isWanted("Keyspace")
    ? yield* waitFor<KeyCounts>((done) => client.context.service.countKeys(done))
    : null;
  const sections = Object.entries(SECTIONS).filter(([title]) => isWanted(title));
  if (counts !== null) sections.push(["Keyspace", () => keyspaces(client, counts)]);
  return new Verbatim(
    sections.map(([title, fieldsOf]) => `# ${title}\r\n${linesOf(fieldsOf(client))}`).join("\r\n"),
  );
}

export const INFO_COMMAND: LocalCommand = local(
  "info",
  -1,
  (client, words) => new RespJob(client, info(client, words)),
);
