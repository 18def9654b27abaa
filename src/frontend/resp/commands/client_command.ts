/** CLIENT, with the subcommands that concern only the connection that sends them. */
import { OK, type RespReply } from "../../../../protocol/resp_reply.ts";
import type { Words } from "../../../../protocol/text_input.ts";
import { CommandError, SYNTAX } from "../../../commands/mod.ts";
import type { RespClient } from "../client/client.ts";
import { CLIENT_LIST_COMMANDS } from "./client_list.ts";
import { local, type LocalCommand, type LocalHandler } from "./command.ts";
import { family } from "./family.ts";
import { PAUSE_COMMANDS } from "./pause.ts";

const LABEL_BYTES_MAX = 1024;

const NO_TRACKING = "ERR 'client tracking on' is not supported: " +
  "Weft's own client library has leased caches instead";
const NO_PROTECTION = "ERR 'client no-evict on' is not supported: " +
  "any client that is slow while --max-in-flight is full may be dropped";

export function readLabel(words: Words, at: number, what = "Client names"): string {
  if (words.length(at) > LABEL_BYTES_MAX) {
    throw new CommandError(`ERR ${what} may have ${LABEL_BYTES_MAX} bytes`);
  }
  const label = words.text(at, LABEL_BYTES_MAX);
  if (/^[!-~]*$/.test(label)) return label;
  throw new CommandError(`ERR ${what} cannot contain spaces, newlines or special characters.`);
}

function setName(client: RespClient, words: Words): RespReply {
  client.name = readLabel(words, 2);
  return OK;
}

function setInfo(client: RespClient, words: Words): RespReply {
  if (words.isAnyCase(2, "lib-name")) client.library.name = readLabel(words, 3, "lib-name");
  else if (words.isAnyCase(2, "lib-ver")) client.library.version = readLabel(words, 3, "lib-ver");
  else throw new CommandError(`ERR Unrecognized option '${words.text(2)}'`);
  return OK;
}

function setReplyMode({ mute, subscriber }: RespClient, words: Words): RespReply {
  const isOff = words.isAnyCase(2, "off");
  if (words.isAnyCase(2, "on")) mute.unmute();
  else if (!isOff && !words.isAnyCase(2, "skip")) throw new CommandError(SYNTAX);
  else if (subscriber.total === 0) mute.mute(isOff ? Infinity : 1);
  else throw new CommandError("ERR a subscriber cannot turn replies off: it would lose messages");
  return OK;
}

/** For a switch that cannot be turned on. */
function alwaysOff(error: string): LocalHandler {
  return (_, words) => {
    if (words.isAnyCase(2, "off")) return OK;
    throw new CommandError(words.isAnyCase(2, "on") ? error : SYNTAX);
  };
}

function caching(): RespReply {
  throw new CommandError(
    "ERR CLIENT CACHING can be called only when the client is in tracking mode with OPTIN or " +
      "OPTOUT mode enabled",
  );
}

export const CLIENT_COMMAND: LocalCommand = family("client", [
  local("id", 2, (client) => client.id),
  local("getname", 2, (client) => client.name || null),
  local("setname", 3, setName),
  local("setinfo", 4, setInfo),
  local("reply", 3, setReplyMode, { inMulti: "refused" }),
  ...CLIENT_LIST_COMMANDS,
  ...PAUSE_COMMANDS,
  local("no-evict", 3, alwaysOff(NO_PROTECTION)),
  local("tracking", -3, alwaysOff(NO_TRACKING)),
  local("trackinginfo", 2, () => ({ flags: new Set(["off"]), redirect: -1, prefixes: [] })),
  local("getredir", 2, () => -1),
  local("caching", 3, caching),
]);
