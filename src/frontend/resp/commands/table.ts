/** The local commands beside the table, and COMMAND, from which cluster clients learn where each one's keys are. */
import { type RespReply, Simple } from "../../../../protocol/resp_reply.ts";
import { NameTable, Words } from "../../../../protocol/text_input.ts";
import {
  Command,
  CommandError,
  COMMANDS,
  fitsArity,
  keysOf,
  NO_KEYS,
} from "../../../commands/mod.ts";
import { Access } from "../../access.ts";
import type { RespClient } from "../client/client.ts";
import { CLUSTER_COMMAND } from "./cluster.ts";
import { local, type LocalCommand, type RespCommand } from "./command.ts";
import { CONNECTION_COMMANDS } from "./connection.ts";
import { family } from "./family.ts";
import { MULTI_COMMANDS } from "./multi.ts";
import { PUBSUB_COMMANDS } from "./pubsub.ts";
import { SCRIPT_COMMAND } from "./scripts.ts";
import { SERVER_COMMANDS } from "./server.ts";
import { WALK_COMMANDS } from "./walks.ts";

/** Arguments that COMMAND INFO and COMMAND GETKEYS take. */
const ARGUMENTS_MAX = 4096;

const LOCAL_COMMANDS: readonly LocalCommand[] = [
  ...WALK_COMMANDS,
  ...MULTI_COMMANDS,
  ...PUBSUB_COMMANDS,
  ...CONNECTION_COMMANDS,
  ...SERVER_COMMANDS,
  CLUSTER_COMMAND,
  SCRIPT_COMMAND,
  family("command", [
    local("count", 2, () => allCommands().length),
    local("list", 2, () => allCommands().map(({ name }) => name)),
    local("info", -2, describeNamed),
    local("docs", -2, () => ({})),
    local("getkeys", -3, getKeys),
  ], () => allCommands().map(describe)),
];

const LOCAL_TABLE = new NameTable(LOCAL_COMMANDS, { anyCase: true });

export function findLocalCommand(words: Words, at: number): LocalCommand | null {
  return LOCAL_TABLE.find(words, at);
}

export function findCommand(words: Words, at: number): RespCommand | null {
  return COMMANDS.find(words, at) ?? findLocalCommand(words, at);
}

export function allCommands(): RespCommand[] {
  return [...COMMANDS.all, ...LOCAL_COMMANDS];
}

function describe(command: RespCommand): RespReply {
  const { name, arity, access, keys } = command;
  // Cluster clients route by the channel where they find this mark.
  const isPubSub = !(command instanceof Command) && command.pubsub !== null;
  const kind = isPubSub ? "pubsub" : access === Access.Read ? "read" : "write";
  const marks = (mark: string) => isPubSub || access !== Access.None ? [new Simple(mark)] : [];
  const moves = keys.find === undefined ? [] : [new Simple("movablekeys")];
  return [
    name,
    arity,
    new Set([...marks(kind === "read" ? "readonly" : kind), ...moves]),
    keys.first,
    keys.last,
    keys.step,
    new Set(marks(`@${kind}`)),
    new Set(),
    new Set(),
    command instanceof Command ? [] : command.subcommands.map(describe),
  ];
}

function checkCount(words: Words): void {
  if (words.count > ARGUMENTS_MAX) throw new CommandError("ERR too many arguments");
}

function describeNamed(_: RespClient, words: Words): RespReply {
  checkCount(words);
  if (words.count === 2) return allCommands().map(describe);
  return Array.from({ length: words.count - 2 }, (_, index) => {
    const command = findCommand(words, 2 + index);
    return command && describe(command);
  });
}

function getKeys(_: RespClient, words: Words): RespReply {
  checkCount(words);
  const command = findCommand(words, 2);
  if (command === null) throw new CommandError("ERR Invalid command specified");
  if (command.keys === NO_KEYS) throw new CommandError("ERR The command has no key arguments");
  if (!fitsArity(command, words.count - 2)) {
    throw new CommandError("ERR Invalid number of arguments specified for command");
  }
  const positions = keysOf(command.keys, new Words().assign(words, 2));
  if (positions.length === 0) throw new CommandError("ERR Invalid arguments specified for command");
  return positions.map((at) => words.view(2 + at));
}
