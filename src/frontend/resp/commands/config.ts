/**
 * CONFIG, under Redis's names. A keyspace's setting changes for the whole cluster, and lasts. A server's
 * changes on this one, until it restarts.
 */
import type {
  AdminReply,
  AdminRequest,
  AdminResult,
  ClusterStatus,
  KeyspaceSettings,
} from "../../../../protocol/admin.ts";
import { notificationsFault } from "../../../../protocol/first_release.ts";
import { EVENTS_FAULT, parseEvents } from "../../../../protocol/keyspace_events.ts";
import { OK, type RespReply } from "../../../../protocol/resp_reply.ts";
import type { Words } from "../../../../protocol/text_input.ts";
import { CommandError, matchesGlob, SYNTAX } from "../../../commands/mod.ts";
import { DATABASE_MAX } from "../../../placement/databases.ts";
import { type FrontendContext, serverOf } from "../../session.ts";
import type { RespClient } from "../client/client.ts";
import { sharedStateOf } from "../client/shared_state.ts";
import { SLOW_LOG_LENGTH_MAX } from "../stats/slow_log.ts";
import { local, type LocalCommand } from "./command.ts";
import { askEveryNode, nodeQuery, serverWide } from "./every_node.ts";
import { family } from "./family.ts";
import { RESET_STATS } from "./info.ts";
import {
  NAMES_MAX,
  namesIn,
  persistenceOf,
  policyOf,
  requireAdmin,
  requireKnown,
  settingsOf,
} from "./inspection.ts";
import { RespJob, type Task, waitFor } from "./job.ts";

/** Of the connection's keyspace, or else a setting's name and its value for each node of the server. */
type ConfigChange = Partial<KeyspaceSettings> | [name: string, value: number];

interface ConfigSetting {
  get(client: RespClient): string | number;
  /** Checks a value and changes nothing yet. Text says why there can be no change. */
  set: string | ((value: string, client: RespClient) => Partial<KeyspaceSettings> | number);
  /** For a setting of the server. It takes the number that `set` gave. */
  apply?(context: FrontendContext, value: number): void;
}

class RefusedSetting extends Error {}

const BY_RESHAPE = "change persistence with `weft keyspace set --persist`";
const encoder = new TextEncoder();

const SETTINGS: Record<string, ConfigSetting> = {
  "appendonly": { get: (client) => yesOrNo(persistenceOf(client) !== "off"), set: BY_RESHAPE },
  "appendfsync": {
    get: (client) => persistenceOf(client) === "sync" ? "always" : "everysec",
    set: BY_RESHAPE,
  },
  "cluster-enabled": {
    get: ({ context }) => yesOrNo(context.respRedirect),
    set: atStart("--resp-redirect"),
  },
  "databases": {
    get: ({ context: { service: { publicMap: map } } }) =>
      1 + Math.max(DATABASE_MAX, ...map?.keyspaces.map(({ number }) => number) ?? []),
    set: "add one with `weft keyspace create --db`",
  },
  "latency-monitor-threshold": {
    get: ({ context }) => sharedStateOf(context).spikes.thresholdMs,
    set: (value) => parseWhole(value, 0, Infinity),
    apply: (context, ms) => sharedStateOf(context).spikes.thresholdMs = ms,
  },
  "maxclients": {
    get: ({ context }) => serverOf(context).connectionsMax,
    set(value, { context }) {
      const { nodeCount } = serverOf(context);
      const share = Math.floor(parseWhole(value, nodeCount, Infinity) / nodeCount);
      if (share <= sharedStateOf(context).connectionsMax) return share;
      throw new RefusedSetting(`to go higher, ${atStart("--max-connections")}`);
    },
    apply: ({ limits }, share) => limits.connectionsMax = share,
  },
  "maxmemory": {
    get: ({ context }) => serverOf(context).maxMemoryBytes,
    set: atStart("--max-memory"),
  },
  "maxmemory-policy": {
    get: (client) => policyOf(settingsOf(client)),
    set(value) {
      if (/^noeviction$/i.test(value)) return { evict: "none" };
      if (/^allkeys-lru$/i.test(value)) return { evict: "lru" };
      throw new RefusedSetting("argument(s) must be one of the following: allkeys-lru, noeviction");
    },
  },
  "min-replicas-to-write": {
    get: (client) => settingsOf(client)?.minBackups ?? 0,
    set: (value, client) => ({
      minBackups: parseWhole(value, 0, settingsOf(client)?.tolerate ?? 0),
    }),
  },
  "notify-keyspace-events": {
    get: (client) => settingsOf(client)?.notify ?? "",
    set(notify) {
      if (parseEvents(notify) !== null) return { notify };
      throw new RefusedSetting(`Invalid event class character. It ${EVENTS_FAULT}`);
    },
  },
  "port": { get: ({ context }) => context.respPort, set: atStart("--resp-port") },
  "proto-max-bulk-len": {
    get: ({ context }) => context.limits.valueBytesMax,
    set: atStart("--max-value-size"),
  },
  "save": { get: () => "", set: BY_RESHAPE },
  "slowlog-log-slower-than": {
    get: ({ context }) => sharedStateOf(context).slowLog.thresholdUs,
    set: (value) => parseWhole(value, -1, Infinity),
    apply: (context, us) => sharedStateOf(context).slowLog.thresholdUs = us,
  },
  "slowlog-max-len": {
    get: ({ context }) => sharedStateOf(context).slowLog.lengthMax,
    set: (value) => parseWhole(value, 0, SLOW_LOG_LENGTH_MAX),
    apply: (context, length) => sharedStateOf(context).slowLog.lengthMax = length,
  },
  "timeout": { get: () => 0, set: "Weft never closes a connection for being idle" },
};

/** For Redis's settings that have no value to give here. */
const ADVICE: Record<string, string> = {
  "bind": atStart("--host"),
  "client-output-buffer-limit": atStart("--connection-window or --max-in-flight"),
  "cluster-announce-ip": atStart("--advertise"),
  "cluster-announce-port": atStart("--resp-advertise-port"),
  "dir": atStart("--data-dir"),
  "loglevel": atStart("--log-level"),
  "masterauth": atStart("--cluster-secret-file"),
  "requirepass": atStart("--admin-secret-file or --credentials-file"),
};
const GENERAL_ADVICE = "see `weft serve --help` and `weft keyspace set --help` for Weft's settings";

function atStart(flag: string): string {
  return `restart the node with ${flag}`;
}

function yesOrNo(isOn: boolean): string {
  return isOn ? "yes" : "no";
}

function parseWhole(value: string, least: number, most: number): number {
  if (!/^-?\d+$/.test(value)) {
    throw new RefusedSetting("argument couldn't be parsed into an integer");
  }
  const highest = Math.min(most, Number.MAX_SAFE_INTEGER);
  if (Number(value) >= least && Number(value) <= highest) return Number(value);
  throw new RefusedSetting(`argument must be between ${least} and ${highest} inclusive`);
}

export const CHANGE_SETTINGS = nodeQuery("configure", (context, values: Record<string, number>) => {
  for (const [name, value] of Object.entries(values)) SETTINGS[name].apply?.(context, value);
  Object.assign(sharedStateOf(context).changedSettings, values);
});

function getConfig(client: RespClient, words: Words): RespReply {
  requireKnown(client);
  const patterns = namesIn(words, 2).map((name) => encoder.encode(name));
  const isWanted = (name: string) =>
    patterns.some((pattern) => matchesGlob(pattern, encoder.encode(name), 0, name.length));
  const wanted = Object.entries(SETTINGS).filter(([name]) => isWanted(name));
  return Object.fromEntries(wanted.map(([name, { get }]) => [name, `${get(client)}`]));
}

/** None if the setting has that value already, so that start-up scripts can make sure of one. */
function changesFor(client: RespClient, name: string, value: string): ConfigChange[] {
  if (!Object.hasOwn(SETTINGS, name)) {
    const advice = Object.hasOwn(ADVICE, name) ? ADVICE[name] : GENERAL_ADVICE;
    throw new CommandError(
      `ERR Unknown option or number of arguments for CONFIG SET - '${name}'; ${advice}`,
    );
  }
  const { get, set } = SETTINGS[name];
  if (value === `${get(client)}`) return [];
  if (typeof set === "string") throw failure(name, `can't set immutable config; ${set}`);
  try {
    const change = set(value, client);
    return [typeof change === "number" ? [name, change] : change];
  } catch (error) {
    throw error instanceof RefusedSetting ? failure(name, error.message) : error;
  }
}

function failure(name: string, reason: string): CommandError {
  return new CommandError(
    `ERR CONFIG SET failed (possibly related to argument '${name}') - ${reason}`,
  );
}

function* administer({ context }: RespClient, request: AdminRequest): Task<AdminResult> {
  const reply = yield* waitFor<AdminReply>((done) => context.service.admin(request, done));
  if (!reply.ok) throw new CommandError(`ERR CONFIG SET failed - ${reply.message}`);
  return reply.result;
}

/** It makes all the changes, or none. */
function* setConfig(client: RespClient, words: Words): Task {
  requireKnown(client);
  if (words.count % 2 === 1 || words.count - 2 > NAMES_MAX) throw new CommandError(SYNTAX);
  const names = namesIn(words, 2).filter((_, index) => index % 2 === 0);
  const changes = names.flatMap((name, index) => {
    if (names.indexOf(name) < index) throw failure(name, "duplicate parameter");
    return changesFor(client, name, words.text(3 + 2 * index));
  });
  if (changes.length > 0) requireAdmin(client);
  const ofKeyspace = changes.flatMap((change) => Array.isArray(change) ? [] : [change]);
  if (ofKeyspace.some(({ notify }) => notify)) {
    const status = yield* administer(client, { command: "status" });
    const fault = notificationsFault(status as ClusterStatus);
    if (fault !== null) throw new CommandError(`ERR CONFIG SET failed - ${fault}`);
  }
  if (ofKeyspace.length > 0) {
    if (client.lacksDatabase()) {
      yield* administer(client, { command: "open-database", number: client.database });
    }
    const settings = Object.assign({}, ...ofKeyspace);
    yield* administer(client, { command: "set-keyspace", name: client.keyspaceName, settings });
  }
  const ofServer = changes.filter((change) => Array.isArray(change));
  if (ofServer.length > 0) {
    yield* askEveryNode(client, CHANGE_SETTINGS, Object.fromEntries(ofServer));
  }
  return OK;
}

export const CONFIG_COMMAND: LocalCommand = family("config", [
  local("get", -3, getConfig),
  local("set", -4, (client, words) => new RespJob(client, setConfig(client, words))),
  local(
    "resetstat",
    2,
    serverWide(function* (client) {
      requireAdmin(client);
      yield* askEveryNode(client, RESET_STATS, null);
      return OK;
    }),
  ),
  local("rewrite", 2, () => {
    throw new CommandError(
      "ERR Weft never writes its --config file; a keyspace's settings are saved as they change",
    );
  }),
]);
