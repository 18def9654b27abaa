/** SLOWLOG and LATENCY, for the commands that this server has answered. */
import { OK, type RespReply, Verbatim } from "../../../../protocol/resp_reply.ts";
import type { Words } from "../../../../protocol/text_input.ts";
import { CommandError, readInteger, wrongArity } from "../../../commands/mod.ts";
import { Access } from "../../access.ts";
import { firstIdOf } from "../../siblings.ts";
import type { RespClient } from "../client/client.ts";
import { sharedStateOf } from "../client/shared_state.ts";
import { LatencySpikes, type SlowCommand } from "../stats/slow_log.ts";
import { local, type LocalCommand } from "./command.ts";
import { askEveryNode, nodeQuery, serverWide } from "./every_node.ts";
import { family } from "./family.ts";
import { namesIn, requireAdmin, requireKnown } from "./inspection.ts";
import type { Task } from "./job.ts";

const COUNT_DEFAULT = 10;
const BAD_COUNT = "ERR count should be greater than or equal to -1";
/** The only kind of spike that is recorded. */
const EVENT = "command";

const SLOW_LOG = nodeQuery("slow-log", (context, _: null) => {
  const firstId = firstIdOf(context.siblings);
  return sharedStateOf(context).slowLog.entries.map((one) => ({ ...one, id: firstId + one.id }));
});

const RESET_SLOW_LOG = nodeQuery("reset-slow-log", (context, _: null) => {
  sharedStateOf(context).slowLog.entries = [];
});

const SPIKES = nodeQuery("spikes", (context, _: null) => {
  const { history, longestMs } = sharedStateOf(context).spikes;
  return { history, longestMs };
});

/** Says whether there were any. */
const RESET_SPIKES = nodeQuery("reset-spikes", (context, _: null) => {
  const { spikes } = sharedStateOf(context);
  const hadAny = spikes.history.length > 0;
  spikes.reset();
  return hadAny;
});

export const SLOW_QUERIES = [SLOW_LOG, RESET_SLOW_LOG, SPIKES, RESET_SPIKES];

function* entriesFor(client: RespClient): Task<SlowCommand[]> {
  requireKnown(client);
  return (yield* askEveryNode(client, SLOW_LOG, null)).flat()
    .sort((a, b) => b.atSeconds - a.atSeconds)
    .slice(0, sharedStateOf(client.context).slowLog.lengthMax)
    .filter(({ keyspaceName }) => client.rights.access(keyspaceName) !== Access.None);
}

function* countEntries(client: RespClient): Task<RespReply> {
  return (yield* entriesFor(client)).length;
}

function* getEntries(client: RespClient, words: Words): Task<RespReply> {
  if (words.count > 3) throw new CommandError(wrongArity("slowlog|get"));
  const count = words.count === 3 ? Number(readInteger(words, 2, BAD_COUNT)) : COUNT_DEFAULT;
  if (count < -1) throw new CommandError(BAD_COUNT);
  return (yield* entriesFor(client)).slice(0, count < 0 ? Infinity : count).map((
    { id, atSeconds, durationUs, words, address, clientName },
  ) => [id, atSeconds, durationUs, words, address, clientName]);
}

function* resetEntries(client: RespClient): Task<RespReply> {
  requireAdmin(client);
  yield* askEveryNode(client, RESET_SLOW_LOG, null);
  return OK;
}

function* spikesFor(client: RespClient): Task<LatencySpikes> {
  requireKnown(client);
  const all = yield* askEveryNode(client, SPIKES, null);
  const spikes = new LatencySpikes();
  for (const one of all.flatMap(({ history }) => history).sort(([a], [b]) => a - b)) {
    spikes.add(...one);
  }
  spikes.longestMs = Math.max(...all.map(({ longestMs }) => longestMs));
  return spikes;
}

function* latest(client: RespClient): Task<RespReply> {
  const { history, longestMs } = yield* spikesFor(client);
  return history.slice(-1).map((last) => [EVENT, ...last, longestMs]);
}

function* spikeHistory(client: RespClient, words: Words): Task<RespReply> {
  return words.is(2, EVENT) ? (yield* spikesFor(client)).history : [];
}

function* resetSpikes(client: RespClient, words: Words): Task<RespReply> {
  requireAdmin(client);
  const isNamed = words.count === 2 || namesIn(words, 2).includes(EVENT);
  return Number(isNamed && (yield* askEveryNode(client, RESET_SPIKES, null)).includes(true));
}

function* diagnose(client: RespClient): Task<RespReply> {
  const { history, longestMs } = yield* spikesFor(client);
  const { thresholdMs } = sharedStateOf(client.context).spikes;
  const finding = thresholdMs === 0
    ? "Spikes are not recorded. Turn that on with CONFIG SET latency-monitor-threshold MILLISECONDS."
    : `In ${history.length} seconds a command took ${thresholdMs} ms or more; the longest ${longestMs} ms.`;
  return new Verbatim(
    `${finding}\nSLOWLOG GET names slow commands, and \`weft status\` slow nodes.\n`,
  );
}

function pointToMetrics({ commandName }: RespClient): RespReply {
  throw new CommandError(
    `ERR '${commandName}' is not supported: the node's --http-port has a histogram under /metrics`,
  );
}

export const SLOW_COMMANDS: LocalCommand[] = [
  family("slowlog", [
    local("get", -2, serverWide(getEntries)),
    local("len", 2, serverWide(countEntries)),
    local("reset", 2, serverWide(resetEntries)),
  ]),
  family("latency", [
    local("latest", 2, serverWide(latest)),
    local("history", 3, serverWide(spikeHistory)),
    local("reset", -2, serverWide(resetSpikes)),
    local("doctor", 2, serverWide(diagnose)),
    local("graph", 3, pointToMetrics),
    local("histogram", -2, pointToMetrics),
  ]),
];
