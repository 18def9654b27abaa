/** BITOP: AND, OR, XOR and NOT of strings. A shorter one counts as ending in zeros. */
import { EventClass } from "../../../protocol/keyspace_events.ts";
import type { RespWriter } from "../../../protocol/resp_reply.ts";
import type { Words } from "../../../protocol/text_input.ts";
import { STEP_BYTES } from "../../storage/mod.ts";
import { call } from "../rows/call.ts";
import type { CommandRow } from "../rows/command.ts";
import { CommandError, SYNTAX } from "../rows/errors.ts";
import type { Execution } from "../rows/execution.ts";
import { findKey } from "../types/any_key.ts";
import {
  pieceWords,
  readPiece,
  replaceString,
  SCAN_STEP_BYTES,
  stringLength,
} from "../types/strings.ts";

const OPERATORS = ["and", "or", "xor", "not"] as const;
type Operator = typeof OPERATORS[number];

const DESTINATION = 2;
const FIRST_SOURCE = 3;

export const BITOP_COMMAND: CommandRow = call({
  name: "bitop",
  arity: -4,
  keys: { first: DESTINATION, last: -1, step: 1 },
  across: "storesFirst",
  writes: true,
  copiesTo: DESTINATION,
  run: bitop,
});

function bitop(execution: Execution, words: Words, out: RespWriter): void {
  const operator = OPERATORS.find((name) => words.isAnyCase(1, name));
  if (operator === undefined) throw new CommandError(SYNTAX);
  if (operator === "not" && words.count > FIRST_SOURCE + 1) {
    throw new CommandError("ERR BITOP NOT must be called with a single source key.");
  }
  let length = 0;
  let shortest = Infinity;
  let sum = 0;
  for (let at = FIRST_SOURCE; at < words.count; at++) {
    const own = stringLength(execution, words, at);
    length = Math.max(length, own);
    shortest = Math.min(shortest, own);
    sum += own;
  }
  if (length > 0) {
    execution.work.require(sum / SCAN_STEP_BYTES + length / STEP_BYTES);
    const result = new Int32Array(Math.ceil(length / 4));
    const end = operator === "and" ? shortest : length;
    if (operator === "and" || operator === "not") result.fill(-1, 0, Math.ceil(end / 4));
    for (let at = FIRST_SOURCE; at < words.count; at++) {
      const ownEnd = Math.min(end, stringLength(execution, words, at));
      for (let from = 0; from < ownEnd;) {
        const byteCount = readPiece(execution, from, ownEnd);
        combine(operator, result, from >> 2, byteCount + 3 >> 2);
        from += byteCount;
      }
    }
    replaceString(execution, words, DESTINATION, new Uint8Array(result.buffer, 0, length));
    execution.notifyWord(EventClass.String, "set", words, DESTINATION);
  } else if (findKey(execution, words, DESTINATION)) {
    execution.writer.delete(execution.record);
    execution.notifyWord(EventClass.Generic, "del", words, DESTINATION);
  }
  out.integer(length);
}

/** Takes the piece's first words into the result. NOT is XOR with a result of all ones. */
function combine(operator: Operator, result: Int32Array, from: number, count: number): void {
  const words = pieceWords;
  if (operator === "and") { for (let at = 0; at < count; at++) result[from + at] &= words[at]; }
  else if (operator === "or") { for (let at = 0; at < count; at++) result[from + at] |= words[at]; }
  else for (let at = 0; at < count; at++) result[from + at] ^= words[at];
}
