/**
 * A row of the command table. Arity, key positions, rights, routing, memory checks and COMMAND's
 * replies all follow from it.
 */
import type { Request, Result } from "../../../protocol/operation.ts";
import type { Words } from "../../../protocol/text_input.ts";
import type { RespWriter } from "../../../protocol/resp_reply.ts";
import { parseInteger } from "../text/integers.ts";
import type { WaitPlanner } from "./blocking.ts";
import type { Handler } from "./handler.ts";
import type { KeySplit } from "./key_split.ts";

/** What may be done with a keyspace. */
export const Access = { None: 0, Read: 1, Write: 2 } as const;
export type Access = typeof Access[keyof typeof Access];

/** Which of a request's words are keys. A negative `last` counts from the end. */
export interface KeyPositions {
  readonly first: number;
  readonly last: number;
  readonly step: number;
  /**
   * For keys that move with the arguments: the words that they are. The three numbers are then only for
   * COMMAND. Words that the command will refuse may give none.
   */
  readonly find?: (words: Words) => number[];
  /** The word that gives the number of all its keys, which follow it. */
  readonly countAt?: number;
}

export const NO_KEYS: KeyPositions = { first: 0, last: 0, step: 0 };
export const ONE_KEY: KeyPositions = { first: 1, last: 1, step: 1 };
export const TWO_KEYS: KeyPositions = { first: 1, last: 2, step: 1 };
export const ONLY_KEYS: KeyPositions = { first: 1, last: -1, step: 1 };
export const KEYS_AND_VALUES: KeyPositions = { first: 1, last: -1, step: 2 };

/** What is declared of every command, also of those that a front end answers by itself. */
export interface CommandSpec {
  /** In lower case. A subcommand's is as in `client|id`. */
  readonly name: string;
  /** Counts the name too. A negative one is a minimum. */
  readonly arity: number;
  readonly keys: KeyPositions;
  readonly access: Access;
}

export interface Clock {
  wallMs(): number;
}

/** Completes a request that has the key at the word `at`. It may throw a `CommandError`. */
export type ArgumentParser = (request: Request, words: Words, at: number, clock: Clock) => void;

/** Gives the reply for a result that is no error. */
export type Replier = (out: RespWriter, result: Result, request: Request) => void;

/**
 * How the results for many keys make one reply: their values, how many were there, OK, or whether
 * all were absent and so were written.
 */
export type Fold = "values" | "hits" | "ok" | "allNew";

export interface CommandRow {
  name: string;
  arity: number;
  keys?: KeyPositions;
  handler: Handler;
  /** What every request of this command starts with. */
  flags?: number;
  parse?: ArgumentParser;
  /** Throws a `CommandError` for what Redis refuses to queue in a transaction, besides a wrong arity. */
  checkSyntax?: (words: Words) => void;
  byKey?: KeySplit;
  blocks?: WaitPlanner;
  /** With a fold, each key is a request of its own, and the keys may lie anywhere. */
  reply: Replier | Fold;
}

export class Command implements CommandSpec {
  readonly name: string;
  readonly arity: number;
  readonly keys: KeyPositions;
  readonly access: Access;
  readonly handler: Handler;
  /** Either this or `fold` is set. */
  readonly reply: Replier | null;
  readonly fold: Fold | null;
  readonly checkSyntax: ((words: Words) => void) | null;
  readonly byKey: KeySplit | null;
  readonly blocks: WaitPlanner | null;
  readonly #flags: number;
  readonly #parse: ArgumentParser | null;

  constructor(row: CommandRow) {
    const { name, arity, keys = ONE_KEY, handler, flags = 0, parse, reply } = row;
    this.checkSyntax = row.checkSyntax ?? null;
    this.byKey = row.byKey ?? null;
    this.blocks = row.blocks ?? null;
    this.name = name;
    this.arity = arity;
    this.keys = keys;
    this.access = handler.writes ? Access.Write : Access.Read;
    this.handler = handler;
    this.reply = typeof reply === "string" ? null : reply;
    this.fold = typeof reply === "string" ? reply : null;
    this.#flags = flags;
    this.#parse = parse ?? null;
  }

  /** Fills in a request, which has been reset, for the key at the word `at`. */
  fill(request: Request, words: Words, at: number, clock: Clock): Request {
    request.kind = this.handler.kind;
    request.flags = this.#flags;
    request.setKey(words.bytes, words.start(at), words.end(at));
    this.#parse?.(request, words, at, clock);
    return request;
  }
}

export function fitsArity({ arity }: { arity: number }, wordCount: number): boolean {
  return arity < 0 ? wordCount >= -arity : wordCount === arity;
}

/** One past the word of the last key. */
export function keysEnd({ last }: KeyPositions, wordCount: number): number {
  return last < 0 ? wordCount + last + 1 : last + 1;
}

export function hasOneKey(keys: KeyPositions, wordCount: number): boolean {
  return keys.find === undefined && keysEnd(keys, wordCount) === keys.first + 1;
}

/** The same, also for a command that says so in its words. It spares finding them. */
export function namesOneKey(keys: KeyPositions, words: Words): boolean {
  const { countAt } = keys;
  if (countAt === undefined) return hasOneKey(keys, words.count);
  return words.count > countAt + 1 && words.is(countAt, "1");
}

/** The words that are keys. */
export function keysOf(keys: KeyPositions, words: Words): number[] {
  if (keys.find !== undefined) return keys.find(words);
  const found = [];
  for (let at = keys.first; at > 0 && at < keysEnd(keys, words.count); at += keys.step) {
    found.push(at);
  }
  return found;
}

/** The word that routes it. A command that has no key goes where its name would. */
export function routingKeyOf(keys: KeyPositions, words: Words): number {
  if (keys.find === undefined) return keys.first;
  return namesOneKey(keys, words) ? keys.countAt! + 1 : keys.find(words)[0] ?? 0;
}

/** Keys whose number is the word `countAt`, behind those that `fixed` names. */
export function countedKeys(countAt: number, fixed = NO_KEYS): KeyPositions {
  return {
    ...fixed,
    countAt: fixed === NO_KEYS ? countAt : undefined,
    find(words) {
      const count = Number(parseInteger(words.bytes, words.start(countAt), words.end(countAt)));
      const length = count < words.count - countAt ? Math.max(0, count) : 0;
      const found = keysOf(fixed, words);
      for (let index = 1; index <= length; index++) found.push(countAt + index);
      return found;
    },
  };
}
