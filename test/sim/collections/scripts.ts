/** Sends commands as one script in place of a transaction, which must come to the same. */
import { createHash } from "node:crypto";
import type { CommandWords } from "../commands.ts";

/** Each command comes as its number of words, and then those. */
const RELAY = `local replies, at = {}, 1
  while ARGV[at] do
    local last = at + ARGV[at]
    local words = {}
    for index = at + 1, last do words[index - at] = ARGV[index] end
    replies[#replies + 1] = redis.pcall(unpack(words))
    at = last + 1
  end
  return replies`;

/** Lua's stack holds no more. */
const WORDS_MAX = 7900;

export function shaOf(source: string): string {
  return createHash("sha1").update(source).digest("hex");
}

export function fitsScript(commands: CommandWords[]): boolean {
  return commands.every((words) => words.length < WORDS_MAX);
}

/** It declares one key of the commands' hash tag, which none of them uses. */
export function asScript(commands: CommandWords[], byName: boolean, writes: boolean): CommandWords {
  const [tag] = /\{.*?\}/.exec(commands[0].join(" "))!;
  const name = `${byName ? "evalsha" : "eval"}${writes ? "" : "_ro"}`;
  const args = commands.flatMap((words) => [words.length, ...words]);
  return [name, byName ? shaOf(RELAY) : RELAY, 1, tag, ...args];
}
