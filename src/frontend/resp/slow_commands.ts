/** SLOWLOG and LATENCY, for the commands that this node has answered. */
import { OK, type RespReply, Verbatim } from "../../../protocol/resp_reply.ts";
import type { Words } from "../../../protocol/text_input.ts";
import { CommandError, readInteger, wrongArity } from "../../commands/mod.ts";
import { Access } from "../access.ts";
import type { RespClient } from "./client.ts";
import { local, type LocalCommand } from "./command.ts";
import { family } from "./family.ts";
import { namesIn, requireAdmin, requireKnown } from "./inspection.ts";
import { sharedStateOf } from "./shared_state.ts";
import type { LatencySpikes, SlowCommand } from "./stats/slow_log.ts";

const COUNT_DEFAULT = 10;
const BAD_COUNT = "ERR count should be greater than or equal to -1";
/** The only kind of spike that is recorded. */
const EVENT = "command";

function entriesFor(client: RespClient): SlowCommand[] {
  requireKnown(client);
  const { entries } = sharedStateOf(client.context).slowLog;
  return entries.filter(({ keyspaceName }) => client.rights.access(keyspaceName) !== Access.None);
}

function getEntries(client: RespClient, words: Words): RespReply {
  if (words.count > 3) throw new CommandError(wrongArity("slowlog|get"));
  const count = words.count === 3 ? Number(readInteger(words, 2, BAD_COUNT)) : COUNT_DEFAULT;
  if (count < -1) throw new CommandError(BAD_COUNT);
  return entriesFor(client).slice(0, count < 0 ? Infinity : count).map((
    { id, atSeconds, durationUs, words, address, clientName },
  ) => [id, atSeconds, durationUs, words, address, clientName]);
}

function resetEntries(client: RespClient): RespReply {
  requireAdmin(client);
  sharedStateOf(client.context).slowLog.entries = [];
  return OK;
}

function spikesFor(client: RespClient): LatencySpikes {
  requireKnown(client);
  return sharedStateOf(client.context).spikes;
}

function latest(client: RespClient): RespReply {
  const { history, longestMs } = spikesFor(client);
  return history.slice(-1).map((last) => [EVENT, ...last, longestMs]);
}

function resetSpikes(client: RespClient, words: Words): RespReply {
  requireAdmin(client);
  const spikes = spikesFor(client);
  const isNamed = words.count === 2 || namesIn(words, 2).includes(EVENT);
  if (!isNamed || spikes.history.length === 0) return 0;
  spikes.reset();
  return 1;
}

function diagnose(client: RespClient): RespReply {
  const { thresholdMs, history, longestMs } = spikesFor(client);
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
    local("get", -2, getEntries),
    local("len", 2, (client) => entriesFor(client).length),
    local("reset", 2, resetEntries),
  ]),
  family("latency", [
    local("latest", 2, latest),
    local("history", 3, (client, words) => words.is(2, EVENT) ? spikesFor(client).history : []),
    local("reset", -2, resetSpikes),
    local("doctor", 2, diagnose),
    local("graph", 3, pointToMetrics),
    local("histogram", -2, pointToMetrics),
  ]),
];
