/** A command's own errors. Where Redis has the same error, the text starts with Redis's. */
import type { Words } from "../../../protocol/text_input.ts";

/** A command's refusal. Its message starts with the code, such as `ERR`. */
export class CommandError extends Error {}

export const SYNTAX = "ERR syntax error";
export const WRONG_TYPE = "WRONGTYPE Operation against a key holding the wrong kind of value";
export const NO_SUCH_KEY = "ERR no such key";
export const CROSS_SLOT = "CROSSSLOT Keys in request don't hash to the same slot";
export const USE_A_TAG = "give the keys one {hash tag}";
export const SCRIPT_REMEDIES: string =
  `${USE_A_TAG}, or use a keyspace that was created with --partitions 1`;
export const NOT_A_FLOAT = "ERR value is not a valid float";
export const NOT_FINITE = "ERR increment would produce NaN or Infinity";
export const OVERFLOW = "ERR increment or decrement would overflow";
export const NO_KEY_COUNT = "ERR numkeys should be greater than 0";
export const NOT_AN_INTEGER = "ERR value is not an integer or out of range";

export function wrongArity(name: string): string {
  return `ERR wrong number of arguments for '${name}' command`;
}

export function replyTooLarge(bytesMax: number): string {
  return `ERR the reply would be over the limit of ${bytesMax} bytes`;
}

export function unknownSubcommand(name: string, words: Words): string {
  return `ERR unknown subcommand '${words.text(1, 128)}'. Try ${name.toUpperCase()} HELP.`;
}

export function subcommandSyntax(words: Words): string {
  return `ERR unknown subcommand or wrong number of arguments for '${words.text(1, 128)}'. ` +
    `Try ${words.text(0).toUpperCase()} HELP.`;
}
