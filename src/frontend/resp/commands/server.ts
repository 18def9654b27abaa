/** The commands about the server as a whole. */
import type { RespReply } from "../../../../protocol/resp_reply.ts";
import type { Words } from "../../../../protocol/text_input.ts";
import { CommandError, readInteger } from "../../../commands/mod.ts";
import { groupOf } from "../../../placement/map.ts";
import { servingPartitions } from "../../../placement/public_map.ts";
import { upIn } from "../../../placement/tolerance.ts";
import type { RespClient } from "../client/client.ts";
import { CLIENT_COMMAND } from "./client_command.ts";
import { local, type LocalCommand } from "./command.ts";
import { CONFIG_COMMAND } from "./config.ts";
import { INFO_COMMAND } from "./info.ts";
import { MONITOR_COMMAND } from "./monitor.ts";
import { SLOW_COMMANDS } from "./slow_commands.ts";

/** A write is acknowledged once all ready backups have it, so there is nothing left to wait for. */
function wait(client: RespClient, words: Words): RespReply {
  readInteger(words, 1);
  if (readInteger(words, 2, "ERR timeout is not an integer or out of range") < 0) {
    throw new CommandError("ERR timeout is negative");
  }
  const isUp = upIn(client.map());
  return Math.min(
    ...servingPartitions(client.keyspace()).map(({ layout, partition }) =>
      groupOf(layout, partition).backups.filter(({ node, ready }) => ready && isUp(node)).length
    ),
  );
}

function time({ context }: RespClient): RespReply {
  const micros = Math.floor(context.wallMs() * 1000);
  return [`${Math.floor(micros / 1e6)}`, `${micros % 1e6}`];
}

export const SERVER_COMMANDS: LocalCommand[] = [
  INFO_COMMAND,
  CONFIG_COMMAND,
  CLIENT_COMMAND,
  MONITOR_COMMAND,
  ...SLOW_COMMANDS,
  local("wait", 3, wait),
  local("time", 1, time),
];
