/** Commands about the connection itself: its protocol, identity and keyspace. */
import { OK, type RespReply, Simple } from "../../../../protocol/resp_reply.ts";
import type { Words } from "../../../../protocol/text_input.ts";
import { CommandError, readInteger, SYNTAX, wrongArity } from "../../../commands/mod.ts";
import {
  databaseName,
  isDatabase,
  isDatabaseName,
  keyspaceNumbered,
} from "../../../placement/databases.ts";
import { findKeyspace } from "../../../placement/map.ts";
import { Access } from "../../access.ts";
import { DEFAULT_KEYSPACE, type RespClient } from "../client/client.ts";
import { sharedStateOf } from "../client/shared_state.ts";
import { readLabel } from "./client_command.ts";
import { local, type LocalCommand } from "./command.ts";
import { modeOf, REDIS_VERSION } from "./inspection.ts";

const PONG = new Simple("PONG");
const WRONG_PASSWORD = "WRONGPASS invalid username-password pair or user is disabled.";

function ping(client: RespClient, words: Words): RespReply {
  if (words.count > 2) throw new CommandError(wrongArity("ping"));
  if (client.isListening) return ["pong", words.count === 1 ? "" : words.view(1)];
  return words.count === 1 ? PONG : words.view(1);
}

/** A refused login changes nothing. */
function logIn(client: RespClient, user: string, secret: Uint8Array): void {
  const rights = client.context.gate.login(secret);
  if (rights === null) throw new CommandError(WRONG_PASSWORD);
  const selects = user !== DEFAULT_KEYSPACE;
  if (selects && (rights.access(user) === Access.None || !findKeyspace(client.map(), user))) {
    throw new CommandError(`${WRONG_PASSWORD} The user name must be that of a keyspace.`);
  }
  client.rights = rights;
  client.isLoggedIn = true;
  client.user = user;
  if (selects) client.select(user);
  else client.select(client.keyspaceName, client.database);
}

function auth(client: RespClient, words: Words): RespReply {
  if (words.count > 3) throw new CommandError(SYNTAX);
  logIn(client, words.count === 3 ? words.text(1) : DEFAULT_KEYSPACE, words.view(words.count - 1));
  return OK;
}

function hello(client: RespClient, words: Words): RespReply {
  const version = words.count === 1
    ? client.version
    : readInteger(words, 1, "ERR Protocol version is not an integer or out of range");
  if (version !== 2 && version !== 3) {
    throw new CommandError("NOPROTO unsupported protocol version");
  }
  let { name } = client;
  let userAt = 0;
  for (let at = 2; at < words.count; at++) {
    if (words.isAnyCase(at, "auth") && at + 2 < words.count) userAt = (at += 2) - 1;
    else if (words.isAnyCase(at, "setname") && at + 1 < words.count) name = readLabel(words, ++at);
    else throw new CommandError(`ERR Syntax error in HELLO option '${words.text(at)}'`);
  }
  if (userAt > 0) logIn(client, words.text(userAt), words.view(userAt + 1));
  if (!client.isLoggedIn) {
    throw new CommandError(
      "NOAUTH HELLO must be called with the client already authenticated, or with AUTH",
    );
  }
  client.name = name;
  client.version = version;
  return {
    server: "redis",
    version: REDIS_VERSION,
    proto: version,
    id: client.id,
    mode: modeOf(client),
    role: "master",
    modules: [],
  };
}

function select(client: RespClient, words: Words): RespReply {
  const given = words.text(1);
  const isNumber = /^(0|-?[1-9]\d*)$/.test(given);
  const map = client.map();
  const number = isNumber ? Number(given) : NaN;
  const database = isDatabase(number) ? number : 0;
  const found = database === 0
    ? (keyspaceNumbered(map, number) ?? findKeyspace(map, given))?.name
    : databaseName(map, database);
  // Without the right to a name, a client does not learn whether it exists.
  if ((found || !isNumber) && client.rights.access(found ?? given) === Access.None) {
    throw new CommandError(`NOPERM this user has no permissions to access the keyspace '${given}'`);
  }
  if (found === undefined) {
    throw new CommandError(
      `ERR DB index is out of range: no keyspace is '${given}'; see \`weft keyspace list\``,
    );
  }
  client.select(found, isDatabaseName(found) ? database : 0);
  return OK;
}

function reset(client: RespClient): RespReply {
  sharedStateOf(client.context).monitors.delete(client);
  client.reset();
  return new Simple("RESET");
}

/** For a command that changes the client and says OK. */
function changing(change: (client: RespClient) => void) {
  return (client: RespClient) => {
    change(client);
    return OK;
  };
}

const ALWAYS = { anonymous: true, inMulti: "runs" } as const;

export const CONNECTION_COMMANDS: LocalCommand[] = [
  local("ping", -1, ping),
  local("echo", 2, (_, words) => words.view(1)),
  local("hello", -1, hello, { anonymous: true, inMulti: "splits" }),
  local("auth", -2, auth, { anonymous: true, inMulti: "splits" }),
  local("select", 2, select, { inMulti: "early" }),
  local("reset", 1, reset, ALWAYS),
  local("quit", -1, changing((client) => client.wantsToQuit = true), ALWAYS),
  local("readonly", 1, changing((client) => client.readsEventually = true)),
  local("readwrite", 1, changing((client) => client.readsEventually = false)),
  local("asking", 1, () => OK),
];
