/** Takes stock of a running Redis, or of every primary of its cluster. It is only read. */
import {
  commandRefused,
  ErrorReply,
  openSession,
  primariesOf,
  type RedisConnection,
  type RedisOptions,
} from "../../transfer/mod.ts";
import type { Inventory } from "../inventory.ts";
import type { Findings, SourceScope } from "./findings.ts";
import { lackingCommandsOf } from "./lacking_commands.ts";
import { ServerInfo } from "./server_info.ts";
import { type SampleLimits, type ServerSample, ServerSampler } from "./server_sample.ts";

export const DEFAULT_SAMPLE_KEYS = 20_000;
/** A search for large keys may see so many times the sample, and take this long for the default one. */
const SEARCH_FACTOR = 50;
const SEARCH_MS = 30_000;
/** With every key seen, a larger sample would add little. */
const FULL_WALK_SAMPLE_KEYS = 200_000;
/** Two standard errors hold the truth 19 times in 20. */
const STANDARD_ERRORS = 2;

interface SampledServer extends ServerSample {
  info: ServerInfo;
}

/** `sampleKeys` is for all the servers together. With Infinity, every key is seen. */
export async function surveyRedis(
  options: RedisOptions,
  sampleKeys: number,
  scope: SourceScope,
  inventory: Inventory,
): Promise<Findings> {
  const primaries = await withSession(options, scope, async (connection) => {
    const reply = await connection.call("ping");
    if (reply instanceof ErrorReply && reply.text.startsWith("NOAUTH")) {
      throw commandRefused("PING", reply);
    }
    return await primariesOf(connection, options, scope.note);
  });
  const limits = limitsOf(sampleKeys, primaries.length);
  const servers: SampledServer[] = [];
  const { database, hasDatabase } = options.url;
  for (const primary of primaries) {
    await withSession(primary, scope, async (connection) => {
      const info = await ServerInfo.read(connection);
      const sampler = new ServerSampler(
        connection,
        info,
        hasDatabase ? database : null,
        scope,
      );
      servers.push({ info, ...await sampler.run(limits, inventory) });
    });
  }
  const [{ info }] = servers;
  if (info.fields.get("role") === "slave") {
    scope.note("this is a replica, so the commands that only its primary gets are not known");
  }
  const libraries = info.number("number_of_libraries");
  if (libraries) inventory.addObstacle({ kind: "functions", count: libraries });
  return findingsOf(servers, inventory);
}

async function withSession<T>(
  options: RedisOptions,
  { note }: SourceScope,
  use: (connection: RedisConnection) => Promise<T>,
): Promise<T> {
  let connection: RedisConnection | undefined;
  try {
    return await use(connection = await openSession(options, { nowMs: Date.now, note }));
  } catch (error) {
    const { address } = options.url;
    throw new Error(`cannot read from Redis at ${address}: ${(error as Error).message}`);
  } finally {
    connection?.close();
  }
}

function limitsOf(sampleKeys: number, serverCount: number): SampleLimits {
  const share = sampleKeys / serverCount;
  return {
    sampleKeys: Math.ceil(share === Infinity ? FULL_WALK_SAMPLE_KEYS / serverCount : share),
    seenKeysMax: SEARCH_FACTOR * share,
    durationMs: SEARCH_MS * Math.max(1 / serverCount, share / DEFAULT_SAMPLE_KEYS),
  };
}

function findingsOf(servers: SampledServer[], { primaryBytes }: Inventory): Findings {
  /** Null if any server's figure is. */
  const total = (figureOf: (server: SampledServer) => number | null) => {
    const sum = servers.reduce((sum, server) => sum + (figureOf(server) ?? NaN), 0);
    return Number.isNaN(sum) ? null : Math.round(sum);
  };
  const memory = (field: string) => ({ isWhole, info }: SampledServer) =>
    isWhole ? info.number(field) : null;
  const infos = servers.map(({ info }) => info);
  const policy = infos[0].fields.get("maxmemory_policy") ?? "noeviction";
  const error = Math.sqrt(total((server) => server.variance)!);
  return {
    product: infos[0].product,
    primaries: servers.length,
    usedBytes: total((server) => memory("used_memory")(server) ?? server.keyBytes),
    residentBytes: total(memory("used_memory_rss")),
    evictionPolicy: policy !== "noeviction" && infos[0].number("maxmemory") !== 0 ? policy : null,
    lackingCommands: infos.every((info) => info.has("commandstats"))
      ? lackingCommandsOf(infos.map(({ fields }) => fields))
      : null,
    expiredKeys: 0,
    accuracy: {
      totalKeys: total((server) => server.totalKeys)!,
      seenKeys: total((server) => server.seenKeys)!,
      measuredKeys: total((server) => server.measuredKeys)!,
      margin: primaryBytes && STANDARD_ERRORS * error / primaryBytes,
      unexplainedBytes: total((server) => server.unexplainedBytes),
    },
  };
}
