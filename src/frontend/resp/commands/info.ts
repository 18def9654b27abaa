/** INFO. The Keyspace section counts what DBSIZE would. Every other figure is this server's. */
import { THIS_RELEASE } from "../../../../protocol/release.ts";
import { Verbatim } from "../../../../protocol/resp_reply.ts";
import type { Words } from "../../../../protocol/text_input.ts";
import type { KeyCounts } from "../../../node/mod.ts";
import { Access } from "../../access.ts";
import { type FrontendContext, serverOf } from "../../session.ts";
import { sumOf } from "../../siblings.ts";
import type { RespClient } from "../client/client.ts";
import { partitionsListedBy } from "../client/routes.ts";
import { sharedStateOf } from "../client/shared_state.ts";
import { local, type LocalCommand } from "./command.ts";
import { askEveryNode, nodeQuery } from "./every_node.ts";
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

type Totals = ReturnType<typeof totalsOf>;

const SECTIONS: Record<string, (client: RespClient, totals: Totals) => InfoFields> = {
  Server: server,
  Clients: clients,
  Memory: memory,
  Persistence: (client) => ({
    loading: Number(client.context.service.publicMap === null),
    rdb_bgsave_in_progress: 0,
    aof_enabled: Number(persistenceOf(client) !== "off"),
    aof_rewrite_in_progress: 0,
  }),
  Stats: (_, { stats }) => stats,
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
  const { pid, startedAtMs } = serverOf(context);
  const uptimeSeconds = Math.floor((context.wallMs() - startedAtMs) / 1000);
  return {
    redis_version: REDIS_VERSION,
    weft_version: THIS_RELEASE.version,
    redis_mode: modeOf(client),
    process_id: pid,
    tcp_port: context.respPort,
    server_time_usec: Math.floor(context.wallMs() * 1000),
    uptime_in_seconds: uptimeSeconds,
    uptime_in_days: Math.floor(uptimeSeconds / 86_400),
  };
}

function clients({ context }: RespClient, { connected, blocked }: Totals): InfoFields {
  return {
    connected_clients: connected,
    maxclients: serverOf(context).connectionsMax,
    blocked_clients: blocked,
  };
}

function memory(client: RespClient, { memoryBytes, usage }: Totals): InfoFields {
  const sizes = {
    used_memory: memoryBytes,
    used_memory_rss: usage.residentBytes,
    maxmemory: serverOf(client.context).maxMemoryBytes,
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

export const RESET_STATS = nodeQuery("reset-stats", (context, _: null) => {
  const shared = sharedStateOf(context);
  shared.stats.reset();
  shared.countersAtReset = nodeCounters(context);
});

function statsOf(context: FrontendContext): Record<string, number> {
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

/** This node's part of the figures that are added up over the server's nodes. */
function totalsOf(context: FrontendContext) {
  const { sessions, stats } = sharedStateOf(context);
  const commands = [...stats.tallies.values()].filter((one) => one.calls + one.rejections > 0);
  return {
    connected: context.connections.open,
    blocked: [...sessions].filter(({ client }) => client.blocked?.isAsleep).length,
    memoryBytes: context.service.memoryBytes,
    usage: context.processUsage(),
    stats: statsOf(context),
    commands: Object.fromEntries(commands.map((
      { name, calls, rejections, failures, durationMs },
    ) => [name, { calls, rejections, failures, durationMs }])),
    errors: Object.fromEntries(
      [...stats.errorsByCode].map(([code, count]) => [`errorstat_${code}`, count]),
    ),
  };
}

const TOTALS = nodeQuery("info", (context, _: null) => totalsOf(context));
export const INFO_QUERIES = [TOTALS, RESET_STATS];

function cpu(_: RespClient, { usage: { systemSeconds, userSeconds } }: Totals): InfoFields {
  return {
    used_cpu_sys: systemSeconds.toFixed(6),
    used_cpu_user: userSeconds.toFixed(6),
    used_cpu_sys_children: "0.000000",
    used_cpu_user_children: "0.000000",
  };
}

function commandStats(_: RespClient, { commands }: Totals): InfoFields {
  const fields: InfoFields = {};
  for (const [name, { calls, rejections, failures, durationMs }] of Object.entries(commands)) {
    const usec = Math.round(durationMs * 1000);
    fields[`cmdstat_${name}`] = `calls=${calls},usec=${usec},` +
      `usec_per_call=${(usec / Math.max(1, calls)).toFixed(2)},` +
      `rejected_calls=${rejections},failed_calls=${failures}`;
  }
  return fields;
}

function errorStats(_: RespClient, { errors }: Totals): InfoFields {
  const counts = Object.entries(errors).sort();
  return Object.fromEntries(counts.map(([name, count]) => [name, `count=${count}`]));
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
  const totals = sumOf(yield* askEveryNode(client, TOTALS, null));
  const sections = Object.entries(SECTIONS).filter(([title]) => isWanted(title));
  if (counts !== null) sections.push(["Keyspace", () => keyspaces(client, counts)]);
  return new Verbatim(
    sections.map(([title, fieldsOf]) => `# ${title}\r\n${linesOf(fieldsOf(client, totals))}`).join(
      "\r\n",
    ),
  );
}

export const INFO_COMMAND: LocalCommand = local(
  "info",
  -1,
  (client, words) => new RespJob(client, info(client, words)),
);
