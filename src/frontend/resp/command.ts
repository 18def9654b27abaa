/**
 * The two sorts of command. A key command becomes one operation for each key, and is pipelined. A
 * local command is answered by this node, at once or by a job.
 */
import type { Writer } from "../../../protocol/bytes.ts";
import type { Operation } from "../../../protocol/operation.ts";
import type { Reply } from "../../../protocol/resp_reply.ts";
import type { Words } from "../../../protocol/text_input.ts";
import { Access } from "../access.ts";
import type { Client } from "./client.ts";
import type { Job } from "./job.ts";
import type { Transaction } from "./transaction.ts";

export interface Clock {
  wallMs(): number;
}

/** Completes an operation that has the key at the word `at`. It may throw a `CommandError`. */
export type Fill = (op: Operation, words: Words, at: number, clock: Clock) => void;

/** Composes the result of an operation that did not end in an error. */
export type Answer = (out: Writer, op: Operation, version: number) => void;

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
  readonly answer: Answer | null;
  readonly fold: Fold | null;
  /** The word of the last key; -1 if keys go on to the end, `keyStep` words apart. */
  readonly lastKey: number;
  readonly keyStep: number;

  /** `arity` counts the name too; a negative one is a minimum. */
  constructor(
    readonly name: string,
    readonly arity: number,
    readonly access: Access,
    parts: { fill: Fill; answer?: Answer; fold?: Fold; lastKey?: number; keyStep?: number },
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

export type Run = (client: Client, words: Words) => Reply | Job | Transaction;

export interface LocalTraits {
  /** The right that it needs to the connection's keyspace. */
  access: Access;
  /** Whether it is allowed before logging in. */
  anonymous: boolean;
  inMulti: "refused" | "queued" | "runs";
  /** It does not depend on earlier requests, so the pipeline need not empty first. */
  pipelined: boolean;
  /** All its arguments are keys. */
  takesKeys: boolean;
  subcommands: LocalCommand[];
}

export interface LocalCommand extends LocalTraits {
  /** A subcommand's is as in `client|id`. */
  readonly name: string;
  readonly arity: number;
  readonly run: Run;
}

export type Command = KeyCommand | LocalCommand;

export function local(
  name: string,
  arity: number,
  run: Run,
  traits: Partial<LocalTraits> = {},
): LocalCommand {
  return {
    name,
    arity,
    run,
    access: Access.None,
    anonymous: false,
    inMulti: "refused",
    pipelined: false,
    takesKeys: false,
    subcommands: [],
    ...traits,
  };
}

export function fitsArity({ arity }: Command, wordCount: number): boolean {
  return arity < 0 ? wordCount >= -arity : wordCount === arity;
}
