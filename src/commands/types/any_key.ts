/** For calls that take a key of any type. */
import type { Words } from "../../../protocol/text_input.ts";
import type { Execution } from "../rows/execution.ts";

/** Goes to the key at a word, whatever it holds. */
export function findKey(execution: Execution, words: Words, at: number): boolean {
  return execution.find(words.bytes, words.start(at), words.end(at));
}
