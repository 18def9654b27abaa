/**
 * When items were last used, and whether they have been read since they were written. To keep that in
 * records would make a write of every read, so each node remembers it of the items that it has lately
 * served, and a newer item takes an older one's place.
 */
import { Mark } from "../../../protocol/items.ts";
import type { Result } from "../../../protocol/operation.ts";
import type { Execution } from "../rows/execution.ts";

const ENTRY_COUNT = 65_536;
/** An entry is its key's hash, the low bits of its version over a bit for "read", and a Unix second. */
const ENTRY_WORDS = 3;

export const Use = { Peek: 0, Read: 1, Write: 2 } as const;
export type Use = typeof Use[keyof typeof Use];

const tables = new WeakMap<Execution, Int32Array>();

/**
 * For the key just searched for, which is about to have `version`. It tells the result of the uses
 * before this one. Any write that it was not told of has changed the version, if the item had one.
 */
export function noteUse(execution: Execution, use: Use, version: number, result: Result): void {
  let table = tables.get(execution);
  if (table === undefined) tables.set(execution, table = new Int32Array(ENTRY_COUNT * ENTRY_WORDS));
  const { record } = execution;
  const hash = record.entry.hash ^ record.seed;
  const at = (hash & ENTRY_COUNT - 1) * ENTRY_WORDS;
  const second = execution.wallMs / 1000 | 0;
  const isKnown = record.isFound && table[at] === hash &&
    (table[at + 1] & ~1) === record.version << 1;
  if (isKnown) {
    if (table[at + 1] & 1) result.marks |= Mark.Fetched;
    result.idleSeconds = Math.max(0, second - table[at + 2] | 0);
  }
  if (use !== Use.Peek) {
    table[at] = hash;
    table[at + 1] = version << 1 | (use === Use.Read ? 1 : 0);
    table[at + 2] = second;
  } else if (isKnown) table[at + 1] = version << 1 | table[at + 1] & 1;
}
