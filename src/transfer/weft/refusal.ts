/** Why the nodes did not store one key, where they might still store the next. */
import { isPart, type Transferred } from "../entry.ts";

const CODES = ["too-large", "out-of-memory", "invalid"] as const;
export type RefusalCode = typeof CODES[number];

export type KeyRefusal =
  | { code: RefusalCode }
  /** A command that builds a collection got an error reply. */
  | { code: "command"; reason: string }
  /** An earlier part of the collection has been refused. */
  | { code: "reported" };

export type RefusedEntry = KeyRefusal & { entry: Transferred };

const VALUE_CAUSES: Record<RefusalCode, string> = {
  "too-large": "is over the nodes' limit (--max-value-size or --max-frame-size)",
  "out-of-memory": "does not fit in a node's --max-memory; delete keys or add a node",
  invalid: "the cluster refuses as malformed",
};

const COLLECTION_CAUSES: Record<RefusalCode, string> = {
  ...VALUE_CAUSES,
  "too-large": `has an element that ${VALUE_CAUSES["too-large"]}`,
  invalid: "needs commands that the nodes do not know; upgrade them",
};

/** What to say of the value or the collection. */
export function causeOf(refusal: Exclude<RefusedEntry, { code: "reported" }>): string {
  if (refusal.code === "command") return `was refused (${refusal.reason})`;
  return (isPart(refusal.entry) ? COLLECTION_CAUSES : VALUE_CAUSES)[refusal.code];
}

/** Takes a `WeftError`'s code. */
export function isRefusal(code: string): code is RefusalCode {
  return CODES.some((known) => known === code);
}
