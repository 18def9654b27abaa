/** The commands outside the table that a script may call, and the errors for the rest. */
import { NameTable, type Words } from "../../../protocol/text_input.ts";
import { Cost, STEP_BYTES } from "../../storage/mod.ts";
import { fitsArity } from "../rows/command.ts";
import { CommandError, wrongArity } from "../rows/errors.ts";
import type { Execution } from "../rows/execution.ts";

export const NOT_ALLOWED = "ERR This Redis command is not allowed from script";
export const READ_ONLY = "ERR Write commands are not allowed from read-only scripts.";
export const WRONG_ARITY = "ERR Wrong number of args calling Redis command from script";

interface KeylessCall {
  name: string;
  arity: number;
  writes?: boolean;
  run(execution: Execution, words: Words): void;
}

const CALLS = new NameTable<KeylessCall>([
  { name: "ping", arity: -1, run: ping },
  { name: "echo", arity: 2, run: echo },
  { name: "time", arity: 1, run: time },
  { name: "publish", arity: 3, writes: true, run: publishing(false) },
  { name: "spublish", arity: 3, writes: true, run: publishing(true) },
], { anyCase: true });

const FORBIDDEN = new Set(
  `acl auth client config debug discard exec fcall fcall_ro function hello monitor multi psubscribe
  punsubscribe quit reset save script shutdown ssubscribe subscribe sunsubscribe unsubscribe unwatch
  wait watch`.split(/\s+/),
);
const BEYOND_A_PARTITION = new Set(
  `cluster command dbsize flushall flushdb info keys move pubsub randomkey scan select slowlog
  swapdb`.split(/\s+/),
);

export function callWithoutKeys(execution: Execution, words: Words, isReadOnly: boolean): void {
  const call = CALLS.find(words, 0);
  if (call === null) throw new CommandError(refusalOf(words.text(0, 32).toLowerCase()));
  if (!fitsArity(call, words.count)) throw new CommandError(WRONG_ARITY);
  if (call.writes && isReadOnly) throw new CommandError(READ_ONLY);
  execution.work.spent += Cost.Search + words.byteCount / STEP_BYTES;
  call.run(execution, words);
}

function refusalOf(name: string): string {
  if (FORBIDDEN.has(name)) return NOT_ALLOWED;
  if (!BEYOND_A_PARTITION.has(name)) return "ERR Unknown Redis command called from script";
  return `${NOT_ALLOWED}: '${name}' reaches beyond the keys of one partition; send it by itself`;
}

function ping(execution: Execution, words: Words): void {
  if (words.count > 2) throw new CommandError(wrongArity("ping"));
  if (words.count === 2) echo(execution, words);
  else execution.reply.status("PONG");
}

function echo({ reply }: Execution, words: Words): void {
  reply.bytes(words.bytes, words.start(1), words.end(1));
}

/** It stands still while the script runs, as the clock does by which keys expire. */
function time({ reply, wallMs }: Execution): void {
  reply.array(2);
  reply.text(`${Math.floor(wallMs / 1000)}`);
  reply.text(`${Math.floor(wallMs % 1000 * 1000)}`);
}

function publishing(isSharded: boolean): KeylessCall["run"] {
  return ({ reply, messages }, words) =>
    reply.integer(messages.add(isSharded, words.view(1), words.view(2)));
}
