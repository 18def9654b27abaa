/** Every command, and COMMAND, from which cluster clients learn where each one's keys are. */
import { type RespReply, Simple } from "../../../protocol/resp_reply.ts";
import { NameTable, type Words } from "../../../protocol/text_input.ts";
import { Access } from "../access.ts";
import type { RespClient } from "./client.ts";
import { CLUSTER_COMMAND } from "./cluster.ts";
import { fitsArity, local, type RespCommand } from "./command.ts";
import { KeyCommand } from "./key_command.ts";
import { CONNECTION_COMMANDS } from "./connection.ts";
import { CommandError } from "./errors.ts";
import { family } from "./family.ts";
import { KEY_COMMANDS } from "./keys.ts";
import { MULTI_COMMANDS } from "./multi.ts";
import { SERVER_COMMANDS } from "./server.ts";
import { STRING_COMMANDS } from "./strings.ts";
import { WALK_COMMANDS } from "./walks.ts";

/** Arguments that COMMAND INFO and COMMAND GETKEYS take. */
const ARGUMENTS_MAX = 4096;

export const KEYED: readonly KeyCommand[] = [...STRING_COMMANDS, ...KEY_COMMANDS];
KEYED.forEach((command, index) => command.index = index);

export const COMMANDS: readonly RespCommand[] = [
  ...KEYED,
  ...WALK_COMMANDS,
  ...MULTI_COMMANDS,
  ...CONNECTION_COMMANDS,
  ...SERVER_COMMANDS,
  CLUSTER_COMMAND,
  family("command", [
    local("count", 2, () => COMMANDS.length),
    local("list", 2, () => COMMANDS.map(({ name }) => name)),
    local("info", -2, describeNamed),
    local("docs", -2, () => ({})),
    local("getkeys", -3, getKeys),
  ], () => COMMANDS.map(describe)),
];

export const TABLE: NameTable<RespCommand> = new NameTable(COMMANDS, { anyCase: true });

/** The words of the first and last key, and the step between keys. */
function keyPlaces(command: RespCommand): [number, number, number] {
  if (command instanceof KeyCommand) return [1, command.lastKey, command.keyStep];
  return command.takesKeys ? [1, -1, 1] : [0, 0, 0];
}

function describe(command: RespCommand): RespReply {
  const { name, arity, access } = command;
  const marks = (read: string, write: string) =>
    new Set(access === Access.None ? [] : [new Simple(access === Access.Read ? read : write)]);
  return [
    name,
    arity,
    marks("readonly", "write"),
    ...keyPlaces(command),
    marks("@read", "@write"),
    new Set(),
    new Set(),
    command instanceof KeyCommand ? [] : command.subcommands.map(describe),
  ];
}

function checkCount(words: Words): void {
  if (words.count > ARGUMENTS_MAX) throw new CommandError("ERR too many arguments");
}

function describeNamed(_: RespClient, words: Words): RespReply {
  checkCount(words);
  if (words.count === 2) return COMMANDS.map(describe);
  return Array.from({ length: words.count - 2 }, (_, index) => {
    const command = TABLE.find(words, 2 + index);
    return command && describe(command);
  });
}

function getKeys(_: RespClient, words: Words): RespReply {
  checkCount(words);
  const command = TABLE.find(words, 2);
  if (command === null) throw new CommandError("ERR Invalid command specified");
  const [first, last, step] = keyPlaces(command);
  if (first === 0) throw new CommandError("ERR The command has no key arguments");
  if (!fitsArity(command, words.count - 2)) {
    throw new CommandError("ERR Invalid number of arguments specified for command");
  }
  const keys = [];
  const end = last < 0 ? words.count : 2 + last + 1;
  for (let at = 2 + first; at < end; at += step) keys.push(words.view(at));
  return keys;
}
