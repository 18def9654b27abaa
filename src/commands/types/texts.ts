/** Stored bytes as strings with a character for each byte. Such strings compare as their bytes do. */
import { latin1Of } from "../../../protocol/bytes.ts";
import type { Work } from "../../storage/mod.ts";

/** Of `Work`: to make a string, and how many bytes cost one more to copy, compare and write out again. */
const STRING_COST = 4;
const TEXT_STEP_BYTES = 4;

export function spendOnText(length: number, work: Work): void {
  work.spend(STRING_COST + (length / TEXT_STEP_BYTES | 0));
}

export function textOf(bytes: Uint8Array, start: number, end: number, work: Work): string {
  spendOnText(end - start, work);
  return latin1Of(bytes, start, end);
}

export function compareText(a: string, b: string): number {
  return a < b ? -1 : a === b ? 0 : 1;
}
