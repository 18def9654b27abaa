/** A request as SLOWLOG and MONITOR show it: without secrets, and cut short as Redis cuts it. */
import type { Words } from "../../../../protocol/text_input.ts";

const REDACTED = "(redacted)";
/** The first word that may be a secret, also in a request that is malformed. */
const SECRETS_FROM: Record<string, number> = { "auth": 1, "hello": 2, "config|set": 3 };
const ESCAPES: Record<string, string> = {
  "\\": "\\\\",
  '"': '\\"',
  "\n": "\\n",
  "\r": "\\r",
  "\t": "\\t",
  "\x07": "\\a",
  "\b": "\\b",
};

export interface ShownLimits {
  wordsMax: number;
  wordBytesMax: number;
}

export const SLOW_LOG_LIMITS: ShownLimits = { wordsMax: 32, wordBytesMax: 128 };
export const MONITOR_LIMITS: ShownLimits = { wordsMax: 128, wordBytesMax: 1024 };

/** Each has a character for each byte. */
export function shownWords(command: string, words: Words, limits: ShownLimits): string[] {
  const { wordsMax, wordBytesMax } = limits;
  const secretsFrom = SECRETS_FROM[command] ?? Infinity;
  const length = words.count > wordsMax ? wordsMax - 1 : words.count;
  const shown = Array.from({ length }, (_, at) => {
    if (at >= secretsFrom) return REDACTED;
    const moreBytes = words.length(at) - wordBytesMax;
    return words.text(at, wordBytesMax) + (moreBytes > 0 ? `... (${moreBytes} more bytes)` : "");
  });
  if (length < words.count) shown.push(`... (${words.count - length} more arguments)`);
  return shown;
}

/** In printable ASCII, as `redis-cli` would read it back. */
export function quoted(word: string): string {
  const escape = (character: string) =>
    ESCAPES[character] ?? `\\x${character.charCodeAt(0).toString(16).padStart(2, "0")}`;
  return `"${word.replace(/[^ !#-[\]-~]/g, escape)}"`;
}
