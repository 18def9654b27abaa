/** COPY: gives a second key the value and the expiry of the first, whatever its type. */
import { equalBytes } from "../../../protocol/bytes.ts";
import { EventClass } from "../../../protocol/keyspace_events.ts";
import { ValueType } from "../../../protocol/operation.ts";
import type { RespWriter } from "../../../protocol/resp_reply.ts";
import type { Words } from "../../../protocol/text_input.ts";
import { nodeBytesOf, STEP_BYTES } from "../../storage/mod.ts";
import { readNumber } from "../rows/arguments.ts";
import { call } from "../rows/call.ts";
import { type CommandRow, TWO_KEYS } from "../rows/command.ts";
import { CommandError, SYNTAX } from "../rows/errors.ts";
import type { Execution } from "../rows/execution.ts";
import { findKey } from "../types/any_key.ts";
import { replaceString } from "../types/strings.ts";

const SOURCE = 1;
const DESTINATION = 2;

export const COPY_COMMAND: CommandRow = call({
  name: "copy",
  arity: -3,
  keys: TWO_KEYS,
  across: "storesLast",
  writes: true,
  grows: bytesOfSource,
  copiesTo: DESTINATION,
  run: copy,
});

function bytesOfSource(execution: Execution, words: Words): number | null {
  const { record, collections } = execution;
  if (!findKey(execution, words, SOURCE) || record.type === ValueType.String) return null;
  return collections.open(words, SOURCE, record.type).byteCount;
}

/** Says whether it is to replace. */
function readOptions({ updater }: Execution, words: Words): boolean {
  let replaces = false;
  for (let at = 3; at < words.count; at++) {
    if (words.isAnyCase(at, "replace")) replaces = true;
    else if (!words.isAnyCase(at, "db") || ++at === words.count) throw new CommandError(SYNTAX);
    else if (readNumber(words, at) !== updater.databaseNumber) {
      throw new CommandError(
        `ERR DB index is out of range: COPY stays within its keyspace, DB ${updater.databaseNumber}`,
      );
    }
  }
  return replaces;
}

function copy(execution: Execution, words: Words, out: RespWriter): void {
  const { record, work } = execution;
  const { bytes } = words;
  const replaces = readOptions(execution, words);
  const keyLength = words.length(SOURCE);
  if (
    keyLength === words.length(DESTINATION) &&
    equalBytes(bytes, words.start(SOURCE), bytes, words.start(DESTINATION), keyLength)
  ) throw new CommandError("ERR source and destination objects are the same");
  const isTaken = findKey(execution, words, DESTINATION);
  if (isTaken && !replaces || !findKey(execution, words, SOURCE)) return out.integer(0);
  if (record.type === ValueType.String) {
    const { expiresAtMs, clientFlags } = record;
    work.require(record.valueLength / STEP_BYTES);
    replaceString(execution, words, DESTINATION, execution.copyValue(), expiresAtMs, clientFlags);
  } else copyCollection(execution, words);
  // Redis deletes the old key first, so the copy is always new.
  if (isTaken) execution.notifyWord(EventClass.New, "new", words, DESTINATION);
  execution.notifyWord(EventClass.Generic, "copy_to", words, DESTINATION);
  out.integer(1);
}

function copyCollection(execution: Execution, words: Words): void {
  const { record, work, collections, record: { type, expiresAtMs } } = execution;
  const source = collections.open(words, SOURCE, type);
  work.require(source.byteCount / STEP_BYTES);
  source.requireNodes();
  // The copy itself spends as much as its entries take. Its nodes have free space too, and are written whole.
  const nodeBytes = nodeBytesOf(collections.nodes, record, Infinity, work);
  work.spend(Math.ceil(nodeBytes / STEP_BYTES));
  work.require(source.byteCount / STEP_BYTES);
  const made = collections.create(words, DESTINATION, type);
  // This moves the cursor, which must then stay on the source.
  made.willChange();
  findKey(execution, words, SOURCE);
  made.copyFrom(record);
  collections.close();
  if (expiresAtMs !== 0 && findKey(execution, words, DESTINATION)) {
    execution.writer.annotate(record, expiresAtMs, 0);
  }
}
