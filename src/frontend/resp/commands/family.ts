/** Commands whose second word names a subcommand, such as CLIENT. */
import { Simple } from "../../../../protocol/resp_reply.ts";
import type { Words } from "../../../../protocol/text_input.ts";
import { CommandError, helpLines, unknownSubcommand } from "../../../commands/mod.ts";
import { local, type LocalCommand, type LocalHandler } from "./command.ts";

/** It adds HELP. `bare` answers the command without a subcommand, where that is allowed. */
export function family(name: string, members: LocalCommand[], bare?: LocalHandler): LocalCommand {
  const help: LocalHandler = () => helpLines(name, all).map((line) => new Simple(line));
  const all = [...members, local("help", 2, help)];
  const subcommands = all.map((member) => ({ ...member, name: `${name}|${member.name}` }));
  return local(name, bare ? -1 : -2, bare ?? help, { subcommands });
}

export function findSubcommand({ name, subcommands }: LocalCommand, words: Words): LocalCommand {
  const wanted = `${name}|${words.text(1, 128).toLowerCase()}`;
  const found = subcommands.find((subcommand) => subcommand.name === wanted);
  if (found !== undefined) return found;
  throw new CommandError(unknownSubcommand(name, words));
}
