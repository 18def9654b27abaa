/**
 * CLIENT INFO, LIST, KILL and UNBLOCK, for the Redis connections to this server. A login sees those in the keyspaces
 * that it may read, and may end those that have its own secret. The admin secret may end any.
 */
import { Topic } from "../../../../protocol/pubsub.ts";
import { OK, type RespReply, Verbatim } from "../../../../protocol/resp_reply.ts";
import type { Words } from "../../../../protocol/text_input.ts";
import { CommandError, readInteger, SYNTAX } from "../../../commands/mod.ts";
import { findKeyspace } from "../../../placement/map.ts";
import { Access } from "../../access.ts";
import type { FrontendContext } from "../../session.ts";
import { DEFAULT_KEYSPACE, type RespClient } from "../client/client.ts";
import { type OpenSession, sharedStateOf } from "../client/shared_state.ts";
import { local, type LocalCommand } from "./command.ts";
import { askEveryNode, nodeQuery, serverWide } from "./every_node.ts";
import type { Task } from "./job.ts";

/** A connection must match each field that is given. */
interface ClientFilter {
  ids?: number[];
  exceptId?: number;
  /** No connection is a master or a replica: nodes talk over links of their own. */
  type?: string;
  addr?: string;
  laddr?: string;
  user?: string;
  rightsId?: number;
}

const TYPES = ["normal", "pubsub", "master", "replica", "slave"];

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

function sessionsMatching(context: FrontendContext, filter: ClientFilter): OpenSession[] {
  const ids = filter.ids && new Set(filter.ids);
  const fits = <T>(wanted: T | undefined, actual: T) => wanted === undefined || wanted === actual;
  return [...sharedStateOf(context).sessions].filter(({ client, client: { id, connection } }) =>
    (ids?.has(id) ?? true) && id !== filter.exceptId &&
    fits(filter.type, client.subscriber.total > 0 ? "pubsub" : "normal") &&
    fits(filter.addr, connection.remoteAddress) && fits(filter.laddr, connection.localAddress) &&
    fits(filter.user, client.user) && fits(filter.rightsId, client.rights.id)
  );
}

const LIST = nodeQuery(
  "list-clients",
  (context, filter: ClientFilter) =>
    sessionsMatching(context, filter).map((session) => {
      const { id, keyspaceName } = session.client;
      return { id, keyspaceName, line: describe(session) };
    }),
);

/** What they have begun to write may still be applied, as when a client goes away. */
const KILL = nodeQuery("kill-clients", (context, filter: ClientFilter) => {
  const victims = sessionsMatching(context, filter);
  for (const { client } of victims) client.connection.drop();
  return victims.length;
});

const UNBLOCK = nodeQuery(
  "unblock-client",
  (context, { withError, ...filter }: ClientFilter & { withError: boolean }) =>
    sessionsMatching(context, filter)[0]?.client.blocked?.unblock(withError) === true,
);

export const CLIENT_QUERIES = [LIST, KILL, UNBLOCK];

function* list(client: RespClient, words: Words): Task<RespReply> {
  const listed = (yield* askEveryNode(client, LIST, readListFilter(words))).flat();
  const visible = listed.filter(({ id, keyspaceName }) =>
    id === client.id || client.rights.access(keyspaceName) !== Access.None
  );
  return new Verbatim(visible.sort((a, b) => a.id - b.id).map(({ line }) => line).join(""));
}

function info({ context, id }: RespClient): RespReply {
  return new Verbatim(sessionsMatching(context, { ids: [id] }).map(describe).join(""));
}

function readType(words: Words, at: number): ClientFilter {
  const type = TYPES.find((type) => words.isAnyCase(at, type));
  if (type !== undefined) return { type };
  throw new CommandError(`ERR Unknown client type '${words.text(at)}'`);
}

function readListFilter(words: Words): ClientFilter {
  if (words.count === 2) return {};
  if (words.count === 4 && words.isAnyCase(2, "type")) return readType(words, 3);
  if (words.count < 4 || !words.isAnyCase(2, "id")) throw new CommandError(SYNTAX);
  const idAt = (at: number) => Number(readInteger(words, at, "ERR Invalid client ID"));
  return { ids: Array.from({ length: words.count - 3 }, (_, index) => idAt(3 + index)) };
}

/** The connections that this one may end or unblock. */
function clientsUnder({ rights }: RespClient): ClientFilter {
  return rights.isAdmin ? {} : { rightsId: rights.id };
}

/** A later option replaces an earlier of its kind. */
function readKillFilter(client: RespClient, words: Words): ClientFilter {
  if (words.count === 3) return { addr: words.text(2) };
  if (words.count % 2 === 1) throw new CommandError(SYNTAX);
  const filter = { exceptId: client.id };
  for (let at = 2; at < words.count; at += 2) Object.assign(filter, readOption(client, words, at));
  return filter;
}

function readOption(client: RespClient, words: Words, at: number): ClientFilter {
  const value = words.text(at + 1);
  switch (words.text(at, 8).toLowerCase()) {
    case "id": {
      const id = readInteger(words, at + 1, BAD_ID);
      if (id <= 0) throw new CommandError(BAD_ID);
      return { ids: [Number(id)] };
    }
    case "type":
      return readType(words, at + 1);
    case "addr":
      return { addr: value };
    case "laddr":
      return { laddr: value };
    case "user": {
      const isUser = client.rights.access(value) !== Access.None &&
        findKeyspace(client.map(), value) !== undefined;
      if (isUser || value === DEFAULT_KEYSPACE) return { user: value };
      throw new CommandError(`ERR No such user '${value}'`);
    }
    case "skipme":
      if (words.isAnyCase(at + 1, "no")) return { exceptId: undefined };
      if (words.isAnyCase(at + 1, "yes")) return { exceptId: client.id };
  }
  throw new CommandError(SYNTAX);
}

function* kill(client: RespClient, words: Words): Task<RespReply> {
  const isByAddress = words.count === 3;
  const filter = { ...readKillFilter(client, words), ...clientsUnder(client) };
  const killsItself = sessionsMatching(client.context, filter).some((one) => one.client === client);
  if (killsItself) client.wantsToQuit = true;
  const counts = yield* askEveryNode(client, KILL, { ...filter, exceptId: client.id });
  const count = counts.reduce((sum, one) => sum + one, Number(killsItself));
  if (!isByAddress) return count;
  if (count === 0) throw new CommandError("ERR No such client");
  return OK;
}

function* unblock(client: RespClient, words: Words): Task<RespReply> {
  if (words.count > 4) throw new CommandError(SYNTAX);
  const withError = words.count === 4 && words.isAnyCase(3, "error");
  if (words.count === 4 && !withError && !words.isAnyCase(3, "timeout")) {
    throw new CommandError("ERR CLIENT UNBLOCK reason should be TIMEOUT or ERROR");
  }
  const order = { ids: [Number(readInteger(words, 2))], ...clientsUnder(client), withError };
  return Number((yield* askEveryNode(client, UNBLOCK, order)).includes(true));
}

export const CLIENT_LIST_COMMANDS: LocalCommand[] = [
  local("info", 2, info),
  local("list", -2, serverWide(list)),
  local("kill", -3, serverWide(kill)),
  local("unblock", -3, serverWide(unblock)),
];
