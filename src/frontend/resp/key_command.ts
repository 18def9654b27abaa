/** A command that becomes one operation for each of its keys, and is pipelined. */
import type { Writer } from "../../../protocol/bytes.ts";
import type { Operation } from "../../../protocol/operation.ts";
import type { Words } from "../../../protocol/text_input.ts";
import type { Access } from "../access.ts";

export interface Clock {
  wallMs(): number;
}

/** Completes an operation that has the key at the word `at`. It may throw a `CommandError`. */
export type Fill = (op: Operation, words: Words, at: number, clock: Clock) => void;

/** Composes the result of an operation that did not end in an error. */
export type ReplyComposer = (out: Writer, op: Operation, version: number) => void;

/**
 * How the results for many keys make one reply: their values, how many were there, OK, or whether
 * all were absent and so were written.
 */
export type Fold = "values" | "hits" | "ok" | "allNew";

export class KeyCommand {
  /** Its place in the table, which is the note on its operations. */
  index = 0;
  readonly fill: Fill;
  /** Either this or `fold` is set. */
  readonly answer: ReplyComposer | null;
  readonly fold: Fold | null;
  /** The word of the last key; -1 if keys go on to the end, `keyStep` words apart. */
  readonly lastKey: number;
  readonly keyStep: number;

  /** `arity` counts the name too; a negative one is a minimum. */
  constructor(
    readonly name: string,
    readonly arity: number,
    readonly access: Access,
    parts: { fill: Fill; answer?: ReplyComposer; fold?: Fold; lastKey?: number; keyStep?: number },
  ) {
    this.fill = parts.fill;
    this.answer = parts.answer ?? null;
    this.fold = parts.fold ?? null;
    this.lastKey = parts.lastKey ?? (parts.fold === undefined ? 1 : -1);
    this.keyStep = parts.keyStep ?? 1;
  }

  /** One past the word of the last key. */
  keysEnd(wordCount: number): number {
    return this.lastKey < 0 ? wordCount : this.lastKey + 1;
  }
}
