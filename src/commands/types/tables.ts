/** What hashes and sets share: finding, writing and removing the fields that words name. */
import type { RespWriter } from "../../../protocol/resp_reply.ts";
import type { Words } from "../../../protocol/text_input.ts";
import type { Table } from "../../storage/mod.ts";
import type { Execution } from "../rows/execution.ts";

export function findField(table: Table, words: Words, at: number): boolean {
  return table.find(words.bytes, words.start(at), words.end(at));
}

/** Removes the fields from the third word on, and says how many were there. */
export function removeFields(
  execution: Execution,
  table: Table,
  words: Words,
  event: string,
): number {
  const { entries, entries: { count } } = table;
  for (let at = 2; at < words.count; at++) if (findField(table, words, at)) entries.remove();
  if (entries.count < count) execution.collections.notify(entries, event);
  return count - entries.count;
}

// These write the entry that is loaded.

export function replyField(out: RespWriter, table: Table): void {
  table.read();
  out.bytes(table.entries.bytes, table.fieldStart, table.valueStart);
}

export function replyFieldValue(out: RespWriter, table: Table): void {
  table.read();
  out.bytes(table.entries.bytes, table.valueStart, table.entries.end);
}
