/** For calls that read a string in pieces, or change part of it. */
import { ViewedBytes } from "../../../protocol/bytes.ts";
import type { Words } from "../../../protocol/text_input.ts";
import { Cost, Edit, STEP_BYTES } from "../../storage/mod.ts";
import { CommandError } from "../rows/errors.ts";
import type { Execution } from "../rows/execution.ts";

/** Going through so many bytes a word at a time costs one step of `Work`. */
export const SCAN_STEP_BYTES = 64;

/** Holds what was last read of a long string. It fits the processor's cache. */
export const piece: ViewedBytes = new ViewedBytes(32 * 1024);
export const pieceWords: Int32Array = new Int32Array(piece.buffer);

/** What {@link editString} is to make of a value. */
export const nextEdit: Edit = new Edit();

/** Goes to the string at a word. One that is absent is empty. */
export function stringLength(execution: Execution, words: Words, at: number): number {
  return execution.findString(words, at) ? execution.record.valueLength : 0;
}

/**
 * Reads from `start` towards `end` of the string under the cursor, and returns how many bytes that was.
 * Zeros fill up the last word.
 */
export function readPiece({ record, work }: Execution, start: number, end: number): number {
  const length = Math.min(piece.length, end - start);
  work.spend(Cost.Step + (length / SCAN_STEP_BYTES | 0));
  record.copyRange(start, length, piece, 0);
  for (let at = length; at & 3; at++) piece[at] = 0;
  return length;
}

/**
 * Makes {@link nextEdit} in the string at the word 1, for which the cursor has searched. It may refuse
 * a command's first edit, so that must be the one that lengthens the value.
 */
export function editString(execution: Execution, words: Words): void {
  const { record, work, valueBytesMax } = execution;
  if (nextEdit.length > valueBytesMax) {
    throw new CommandError(`ERR string exceeds maximum allowed size of ${valueBytesMax} bytes`);
  }
  // Whether it will move depends on the store, and a rehearsal must spend the same as the real run.
  if (nextEdit.length > nextEdit.keptLength) work.require(nextEdit.capacity / STEP_BYTES);
  work.mayStop = false;
  work.spend(Cost.Change + ((nextEdit.changeEnd - nextEdit.changeStart) / STEP_BYTES | 0));
  execution.notifyIfNew(words.bytes, words.start(1), words.end(1));
  execution.writer.edit(record, words.bytes, words.start(1), words.end(1), nextEdit);
}

/** Writes over part of the string at the word 1, and leaves the rest where it lies. */
export function patchString(
  execution: Execution,
  words: Words,
  offset: number,
  source: Uint8Array,
  start: number,
  end: number,
): void {
  nextEdit.set(source, start, end, offset, stringLength(execution, words, 1));
  editString(execution, words);
}

/** Gives the key at a word this string, in place of whatever it holds. */
export function replaceString(
  execution: Execution,
  words: Words,
  at: number,
  value: Uint8Array,
  expiresAtMs = 0,
  clientFlags = 0,
): void {
  const { record, work } = execution;
  const { bytes } = words;
  const { length } = value;
  const [start, end] = [words.start(at), words.end(at)];
  work.spend(Cost.Change + (length / STEP_BYTES | 0));
  execution.find(bytes, start, end);
  execution.notifyIfNew(bytes, start, end);
  execution.writer.put(record, bytes, start, end, value, 0, length, expiresAtMs, clientFlags);
}
