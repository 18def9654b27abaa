/** Commands that describe this node, in the terms that Redis clients and monitors look for. */
import { PATTERN_BYTES_MAX } from "../../../protocol/operation.ts";
import { THIS_RELEASE } from "../../../protocol/release.ts";
import { type RespReply, Verbatim } from "../../../protocol/resp_reply.ts";
import type { Words } from "../../../protocol/text_input.ts";
import { CommandError, matchesGlob, readInteger } from "../../commands/mod.ts";
import { DATABASE_MAX } from "../../placement/databases.ts";
import { findKeyspace, type Keyspace } from "../../placement/map.ts";
import { upIn } from "../../placement/tolerance.ts";
import type { RespClient } from "./client.ts";
import { local, type LocalCommand } from "./command.ts";
import { family } from "./family.ts";

/** Clients choose their commands by it. */
export const REDIS_VERSION = "7.0.0";

/** INFO and CONFIG GET look at no more arguments than this. */
const NAMES_MAX = 64;
const EVERY_SECTION = ["all", "default", "everything"];
const encoder = new TextEncoder();

type InfoFields = Record<string, string | number>;

export function modeOf({ context }: RespClient): string {
  return context.respRedirect ? "cluster" : "standalone";
}

export function linesOf(fields: InfoFields): string {
  return Object.entries(fields).map(([name, value]) => `${name}:${value}\r\n`).join("");
}

export function requireKnown({ rights }: RespClient): void {
  if (!rights.isKnown) throw new CommandError("NOPERM this user may not inspect the cluster");
}

/** Undefined before the node has joined, when INFO must answer all the same. */
function selected(
  { context: { service: { map } }, keyspaceName }: RespClient,
): Keyspace | undefined {
  return map === null ? undefined : findKeyspace(map, keyspaceName);
}

function policyOf(keyspace: Keyspace | undefined): string {
  return keyspace?.evict === "lru" ? "allkeys-lru" : "noeviction";
}

function isLogged(keyspace: Keyspace | undefined): boolean {
  return (keyspace?.persist ?? "off") !== "off";
}

function namesIn(words: Words, from: number): string[] {
  return Array.from(
    { length: Math.min(words.count - from, NAMES_MAX) },
    (_, index) => words.text(from + index, PATTERN_BYTES_MAX).toLowerCase(),
  );
}

function sectionsOf(client: RespClient): Record<string, InfoFields> {
  const { context } = client;
  const { service, connections, limits } = context;
  const { identity } = service.options;
  const stats = service.stats();
  const keyspace = selected(client);
  const uptimeSeconds = Math.floor((context.wallMs() - context.startedAtMs) / 1000);
  return {
    Server: {
      redis_version: REDIS_VERSION,
      weft_version: THIS_RELEASE.version,
      redis_mode: modeOf(client),
      process_id: identity.pid,
      tcp_port: identity.respPort,
      uptime_in_seconds: uptimeSeconds,
      uptime_in_days: Math.floor(uptimeSeconds / 86_400),
    },
    Clients: {
      connected_clients: connections.open,
      maxclients: limits.connectionsMax,
      blocked_clients: 0,
    },
    Memory: {
      used_memory: stats.memoryBytes,
      used_memory_human: `${(stats.memoryBytes / 2 ** 20).toFixed(2)}M`,
      maxmemory: identity.maxMemoryBytes,
      maxmemory_policy: policyOf(keyspace),
    },
    Persistence: { loading: Number(service.map === null), aof_enabled: Number(isLogged(keyspace)) },
    Stats: {
      total_connections_received: connections.accepted,
      total_commands_processed: stats.operations,
      total_net_input_bytes: connections.receivedBytes,
      total_net_output_bytes: connections.sentBytes,
      rejected_connections: connections.refused,
      expired_keys: stats.expiredKeys,
      evicted_keys: stats.evictedKeys,
    },
    Replication: { role: "master", connected_slaves: 0, master_repl_offset: 0 },
    Cluster: { cluster_enabled: Number(context.respRedirect) },
    // Counting would make every client's handshake depend on every partition.
    Keyspace: {},
  };
}

function info(client: RespClient, words: Words): RespReply {
  requireKnown(client);
  const names = namesIn(words, 1);
  const wantsAll = names.length === 0 || names.some((name) => EVERY_SECTION.includes(name));
  return new Verbatim(
    Object.entries(sectionsOf(client))
      .filter(([title]) => wantsAll || names.includes(title.toLowerCase()))
      .map(([title, fields]) => `# ${title}\r\n${linesOf(fields)}`)
      .join("\r\n"),
  );
}

function getConfig(client: RespClient, words: Words): RespReply {
  requireKnown(client);
  const { service, limits, respRedirect } = client.context;
  const keyspace = selected(client);
  const numbers = service.map?.keyspaces.map(({ number }) => number) ?? [];
  const settings: InfoFields = {
    "appendonly": isLogged(keyspace) ? "yes" : "no",
    "appendfsync": keyspace?.persist === "sync" ? "always" : "everysec",
    "cluster-enabled": respRedirect ? "yes" : "no",
    "databases": 1 + Math.max(DATABASE_MAX, ...numbers),
    "maxclients": limits.connectionsMax,
    "maxmemory": service.options.identity.maxMemoryBytes,
    "maxmemory-policy": policyOf(keyspace),
    "min-replicas-to-write": keyspace?.minBackups ?? 0,
    "notify-keyspace-events": "",
    "port": service.options.identity.respPort,
    "proto-max-bulk-len": limits.valueBytesMax,
    "save": "",
    "timeout": 0,
  };
  const patterns = namesIn(words, 2).map((name) => encoder.encode(name));
  const isWanted = (name: string) =>
    patterns.some((pattern) => matchesGlob(pattern, encoder.encode(name), 0, name.length));
  return Object.fromEntries(
    Object.entries(settings).flatMap(([name, value]) => isWanted(name) ? [[name, `${value}`]] : []),
  );
}

/** A write is acknowledged once all ready backups have it, so there is nothing left to wait for. */
function wait(client: RespClient, words: Words): RespReply {
  readInteger(words, 1);
  if (readInteger(words, 2, "ERR timeout is not an integer or out of range") < 0) {
    throw new CommandError("ERR timeout is negative");
  }
  const isUp = upIn(client.map());
  return Math.min(
    ...client.keyspace().groups.map(({ backups }) =>
      backups.filter(({ node, ready }) => ready && isUp(node)).length
    ),
  );
}

function time({ context }: RespClient): RespReply {
  const micros = Math.floor(context.wallMs() * 1000);
  return [`${Math.floor(micros / 1e6)}`, `${micros % 1e6}`];
}

export const SERVER_COMMANDS: LocalCommand[] = [
  local("info", -1, info),
  family("config", [local("get", -3, getConfig)]),
  local("wait", 3, wait),
  local("time", 1, time, { inMulti: "queued" }),
];
