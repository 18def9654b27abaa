/** The error for a command that is not in the table. Redis's own are told apart from mistakes. */
import type { Words } from "../../../../protocol/text_input.ts";

const QUOTED_BYTES_MAX = 128;

const FAMILIES: Record<string, string> = {
  "functions; use EVAL": "fcall fcall_ro function",
  "such command for keys": "migrate move restore-asking",
  "administration through Redis commands; see `weft --help`": `acl bgrewriteaof bgsave debug
    failover lastsave lolwut module pfdebug pfselftest psync replconf replicaof role save shutdown
    slaveof swapdb sync`,
};

const LACKING = new Map(
  Object.entries(FAMILIES).flatMap(([what, names]) =>
    names.split(/\s+/).map((name) => [name, what] as const)
  ),
);

export function unknownCommand(words: Words): string {
  const name = words.text(0, QUOTED_BYTES_MAX);
  const lacking = LACKING.get(name.toLowerCase());
  if (lacking !== undefined) return `ERR '${name}' is not supported: Weft has no ${lacking}`;
  let quoted = "";
  for (let at = 1; at < words.count && quoted.length < QUOTED_BYTES_MAX; at++) {
    quoted += `'${words.text(at, QUOTED_BYTES_MAX - quoted.length)}' `;
  }
  return `ERR unknown command '${name}', with args beginning with: ${quoted}`;
}
