/** A call whose second word names a subcommand, such as XGROUP. Each has its key in the third. */
import type { Words } from "../../../protocol/text_input.ts";
import { call, type CallFunction, type CallRow } from "./call.ts";
import { type CommandRow, fitsArity } from "./command.ts";
import { CommandError, unknownSubcommand, wrongArity } from "./errors.ts";

export interface Subcommand {
  name: string;
  arity: number;
  run: CallFunction;
}

/** It adds HELP. */
export function callWithSubcommands(
  row: Omit<CallRow, "arity" | "keys" | "checkSyntax" | "run">,
  members: Subcommand[],
): CommandRow {
  const help: CallFunction = (_execution, _words, out) => {
    const lines = helpLines(row.name, all);
    out.array(lines.length);
    for (const line of lines) out.status(line);
  };
  const all = [...members, { name: "help", arity: 2, run: help }];
  const find = (words: Words) => {
    const member = all.find(({ name }) => words.isAnyCase(1, name));
    if (member === undefined) throw new CommandError(unknownSubcommand(row.name, words));
    if (fitsArity(member, words.count)) return member;
    throw new CommandError(wrongArity(`${row.name}|${member.name}`));
  };
  return call({
    ...row,
    arity: -2,
    keys: { first: 2, last: 2, step: 1, find: ({ count }) => count > 2 ? [2] : [] },
    checkSyntax: find,
    run: (execution, words, out) => find(words).run(execution, words, out),
  });
}

export function helpLines(name: string, members: { name: string }[]): string[] {
  const names = members.map((member) => member.name.toUpperCase());
  return [`${name.toUpperCase()} has these subcommands:`, ...names];
}
