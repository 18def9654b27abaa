/**
 * CLIENT INFO, LIST, KILL and UNBLOCK, for the Redis connections to this node. A login sees those in the keyspaces
 * that it may read, and may end those that have its own secret. The admin secret may end any.
 */
import { Topic } from "../../../protocol/pubsub.ts";
import { OK, type RespReply, Verbatim } from "../../../protocol/resp_reply.ts";
import type { Words } from "../../../protocol/text_input.ts";
import { CommandError, readInteger, SYNTAX } from "../../commands/mod.ts";
import { findKeyspace } from "../../placement/map.ts";
import { Access } from "../access.ts";
import { DEFAULT_KEYSPACE, type RespClient } from "./client.ts";
import { local, type LocalCommand } from "./command.ts";
import { type OpenSession, sharedStateOf } from "./shared_state.ts";

type ClientFilter = (other: RespClient) => boolean;

const BAD_ID = "ERR client-id should be greater than 0";

function flagsOf(client: RespClient): string {
  const flags = {
    O: sharedStateOf(client.context).monitors.has(client),
    P: client.subscriber.total > 0,
    x: client.transaction !== null,
    b: client.blocked?.isAsleep,
    c: client.wantsToQuit,
    r: client.readsEventually,
  };
  return Object.entries(flags).flatMap(([flag, isSet]) => isSet ? flag : []).join("") || "N";
}

function describe(session: OpenSession): string {
  const { client, client: { connection, context, library, subscriber } } = session;
  const fields = {
    "id": client.id,
    "addr": connection.remoteAddress,
    "laddr": connection.localAddress,
    "fd": -1,
    "name": client.name,
    "age": Math.floor((context.wallMs() - client.openedAtMs) / 1000),
    "idle": Math.floor(session.idleMs / 1000),
    "flags": flagsOf(client),
    "db": client.keyspaceNumber,
    "sub": subscriber.count(Topic.Channel),
    "psub": subscriber.count(Topic.Pattern),
    "ssub": subscriber.count(Topic.ShardChannel),
    "multi": client.transaction === null ? -1 : session.queuedCount,
    ...session.bufferSizes(),
    "events": connection.pendingBytes > 0 ? "rw" : "r",
    "cmd": client.commandName || "NULL",
    "user": client.user,
    "redir": -1,
    "resp": client.version,
    "lib-name": library.name,
    "lib-ver": library.version,
  };
  return Object.entries(fields).map((field) => field.join("=")).join(" ") + "\n";
}

function list(client: RespClient, filter: ClientFilter): RespReply {
  const isVisible = (other: RespClient) =>
    other === client || client.rights.access(other.keyspaceName) !== Access.None;
  const sessions = [...sharedStateOf(client.context).sessions].filter((session) =>
    filter(session.client) && isVisible(session.client)
  );
  return new Verbatim(sessions.map(describe).join(""));
}

/** No connection is a master or a replica: nodes talk over links of their own. */
function readType(words: Words, at: number): ClientFilter {
  if (words.isAnyCase(at, "normal")) return ({ subscriber }) => subscriber.total === 0;
  if (words.isAnyCase(at, "pubsub")) return ({ subscriber }) => subscriber.total > 0;
  if (["master", "replica", "slave"].some((type) => words.isAnyCase(at, type))) return () => false;
  throw new CommandError(`ERR Unknown client type '${words.text(at)}'`);
}

function readListFilter(words: Words): ClientFilter {
  if (words.count === 2) return () => true;
  if (words.count === 4 && words.isAnyCase(2, "type")) return readType(words, 3);
  if (words.count < 4 || !words.isAnyCase(2, "id")) throw new CommandError(SYNTAX);
  const ids = new Set<number | bigint>();
  for (let at = 3; at < words.count; at++) ids.add(readInteger(words, at, "ERR Invalid client ID"));
  return ({ id }) => ids.has(id);
}

/** The connections that this one may end or unblock. */
function clientsUnder({ context, rights }: RespClient): RespClient[] {
  const all = [...sharedStateOf(context).sessions].map(({ client }) => client);
  return all.filter((other) => rights.isAdmin || other.rights === rights);
}

/** By option, so that a later one replaces an earlier. */
function readKillFilters(client: RespClient, words: Words): Map<string, ClientFilter> {
  const filters = new Map<string, ClientFilter>([["skipme", (other) => other !== client]]);
  if (words.count % 2 === 1) throw new CommandError(SYNTAX);
  for (let at = 2; at < words.count; at += 2) {
    const option = words.text(at, 8).toLowerCase();
    filters.set(option, readKillFilter(client, option, words, at + 1));
  }
  return filters;
}

function readKillFilter(
  client: RespClient,
  option: string,
  words: Words,
  at: number,
): ClientFilter {
  const value = words.text(at);
  switch (option) {
    case "id": {
      const id = readInteger(words, at, BAD_ID);
      if (id <= 0) throw new CommandError(BAD_ID);
      return (other) => other.id === id;
    }
    case "type":
      return readType(words, at);
    case "addr":
      return (other) => other.connection.remoteAddress === value;
    case "laddr":
      return (other) => other.connection.localAddress === value;
    case "user": {
      const isUser = client.rights.access(value) !== Access.None &&
        findKeyspace(client.map(), value) !== undefined;
      if (isUser || value === DEFAULT_KEYSPACE) return (other) => other.user === value;
      throw new CommandError(`ERR No such user '${value}'`);
    }
    case "skipme":
      if (words.isAnyCase(at, "no")) return () => true;
      if (words.isAnyCase(at, "yes")) return (other) => other !== client;
  }
  throw new CommandError(SYNTAX);
}

/** What they have begun to write may still be applied, as when a client goes away. */
function kill(client: RespClient, words: Words): RespReply {
  const isByAddress = words.count === 3;
  const filters = isByAddress
    ? [readKillFilter(client, "addr", words, 2)]
    : [...readKillFilters(client, words).values()];
  const victims = clientsUnder(client).filter((other) => filters.every((test) => test(other)));
  for (const victim of victims) {
    if (victim === client) client.wantsToQuit = true;
    else victim.connection.drop();
  }
  if (!isByAddress) return victims.length;
  if (victims.length === 0) throw new CommandError("ERR No such client");
  return OK;
}

function unblock(client: RespClient, words: Words): RespReply {
  if (words.count > 4) throw new CommandError(SYNTAX);
  const withError = words.count === 4 && words.isAnyCase(3, "error");
  if (words.count === 4 && !withError && !words.isAnyCase(3, "timeout")) {
    throw new CommandError("ERR CLIENT UNBLOCK reason should be TIMEOUT or ERROR");
  }
  const id = readInteger(words, 2);
  const other = clientsUnder(client).find((other) => other.id === id);
  return Number(other?.blocked?.unblock(withError) === true);
}

export const CLIENT_LIST_COMMANDS: LocalCommand[] = [
  local("info", 2, (client) => list(client, (other) => other === client)),
  local("list", -2, (client, words) => list(client, readListFilter(words))),
  local("kill", -3, kill),
  local("unblock", -3, unblock),
];
