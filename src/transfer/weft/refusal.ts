/** Why the nodes did not store one key, where they might still store the next. */
import type { Transferred } from "../entry.ts";

const CODES = ["too-large", "out-of-memory", "invalid"] as const;
export type RefusalCode = typeof CODES[number];

export type KeyRefusal =
  | { code: RefusalCode }
  /** A command that builds a collection got an error reply. */
  | { code: "command"; reason: string }
  /** An earlier part of the collection has been refused. */
  | { code: "reported" };

export type RefusedEntry = KeyRefusal & { entry: Transferred };

/** Takes a `WeftError`'s code. */
export function isRefusal(code: string): code is RefusalCode {
  return CODES.some((known) => known === code);
}
