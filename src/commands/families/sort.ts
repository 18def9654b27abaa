/** SORT. Elements are copied into strings with a character for each byte, which compare as the bytes do. */
import { Writer } from "../../../protocol/bytes.ts";
import { ValueType } from "../../../protocol/operation.ts";
import type { RespWriter } from "../../../protocol/resp_reply.ts";
import type { Words } from "../../../protocol/text_input.ts";
import { writeLatin1 } from "../../../protocol/text_output.ts";
import { type Collection, Cost, STEP_BYTES } from "../../storage/mod.ts";
import { readNumber } from "../rows/arguments.ts";
import { call } from "../rows/call.ts";
import { type CommandRow, ONE_KEY } from "../rows/command.ts";
import { CommandError, SYNTAX } from "../rows/errors.ts";
import type { Execution } from "../rows/execution.ts";
import { checkReplySize } from "../rows/long_replies.ts";
import { parseSortWeight } from "../text/doubles.ts";
import { byScore, type ScoredMember, sortCharged } from "../types/sorted_sets/scored_members.ts";
import { SCORE_BYTES } from "../types/sorted_sets/scores.ts";
import { compareText, textOf } from "../types/texts.ts";
import { SortPattern } from "./sort_patterns.ts";

/** Of `Work`: to read a number from a string. */
const WEIGHT_COST = 6;
const ARGUMENT_COUNTS: Record<string, number> = { limit: 2, by: 1, get: 1, store: 1 };

export const SORT_COMMANDS: CommandRow[] = [
  call({
    name: "sort",
    arity: -2,
    keys: { ...ONE_KEY, find: keyAndTarget },
    across: "storesLast",
    writes: true,
    returnsMuch: true,
    readsOtherKeys: true,
    grows: bytesOfResult,
    run: (execution, words, out) => sort(execution, words, out, true),
  }),
  call({
    name: "sort_ro",
    arity: -2,
    readsOtherKeys: true,
    run: (execution, words, out) => sort(execution, words, out, false),
  }),
];

class SortOptions {
  direction = 1;
  isAlpha = false;
  /** A BY pattern that names no keys asks for the collection's own order. */
  keepsOrder = false;
  by: SortPattern | null = null;
  readonly gets: SortPattern[] = [];
  offset = 0;
  limit = Infinity;
  /** The word that names the key for the result, or 0. */
  storeAt = 0;

  constructor(words: Words, mayStore: boolean) {
    for (let at = 2; at < words.count; at++) {
      if (words.isAnyCase(at, "asc")) this.direction = 1;
      else if (words.isAnyCase(at, "desc")) this.direction = -1;
      else if (words.isAnyCase(at, "alpha")) this.isAlpha = true;
      else if (at + argumentCountOf(words, at) >= words.count) throw new CommandError(SYNTAX);
      else if (words.isAnyCase(at, "limit")) {
        this.offset = Math.max(0, readNumber(words, ++at));
        this.limit = readNumber(words, ++at);
        if (this.limit < 0) this.limit = Infinity;
      } else if (words.isAnyCase(at, "by")) {
        this.by = new SortPattern(words, ++at);
        this.keepsOrder ||= !this.by.namesKeys;
      } else if (words.isAnyCase(at, "get")) this.gets.push(new SortPattern(words, ++at));
      else if (mayStore && words.isAnyCase(at, "store")) this.storeAt = ++at;
      else throw new CommandError(SYNTAX);
    }
  }
}

function argumentCountOf(words: Words, at: number): number {
  for (const name in ARGUMENT_COUNTS) if (words.isAnyCase(at, name)) return ARGUMENT_COUNTS[name];
  return 0;
}

/** Of several targets, the last counts. */
function keyAndTarget(words: Words): number[] {
  const keys = [1];
  for (let at = 2; at + 1 < words.count; at += 1 + argumentCountOf(words, at)) {
    if (words.isAnyCase(at, "store")) keys[1] = at + 1;
  }
  return keys;
}

function bytesOfResult(execution: Execution, words: Words): number | null {
  const { storeAt, gets } = new SortOptions(words, true);
  if (storeAt === 0) return null;
  return gets.length > 0 ? Infinity : openSource(execution, words).byteCount;
}

function openSource(execution: Execution, words: Words): Collection {
  const type = execution.find(words.bytes, words.start(1), words.end(1))
    ? execution.record.type
    : ValueType.List;
  const isSet = type === ValueType.Set || type === ValueType.SortedSet;
  return execution.collections.open(words, 1, isSet ? type : ValueType.List);
}

function sort(execution: Execution, words: Words, out: RespWriter, mayStore: boolean): void {
  const options = new SortOptions(words, mayStore);
  const { gets, storeAt } = options;
  const elements = selectElements(execution, openSource(execution, words), options);
  const items = gets.length === 0
    ? elements
    : elements.flatMap((element) => gets.map((pattern) => pattern.lookUp(execution, element)));
  if (storeAt > 0) {
    storeList(execution, words, storeAt, items.map((item) => item ?? ""));
    return out.integer(items.length);
  }
  out.array(items.length);
  for (const item of items) {
    if (item === null) out.nil();
    else out.text(item);
    checkReplySize(execution);
  }
}

/** Those within the limit, in order. */
function selectElements(execution: Execution, source: Collection, options: SortOptions): string[] {
  const { keepsOrder, offset, limit, direction, storeAt } = options;
  const isSet = source.type === ValueType.Set;
  // A set has no order to keep, so Redis stores it in alphabetical order.
  if (keepsOrder && !(isSet && storeAt > 0)) {
    return copyElements(source, offset, limit, isSet ? 1 : direction);
  }
  const elements = copyElements(source, 0, Infinity, 1);
  const by = keepsOrder ? null : options.by;
  const sorted = options.isAlpha || keepsOrder
    ? sortAsText(execution, elements, by, direction)
    : sortAsNumbers(execution, elements, by, direction);
  return sorted.slice(offset, offset + limit);
}

function copyElements(
  source: Collection,
  offset: number,
  limit: number,
  direction: number,
): string[] {
  const { type, work, count } = source;
  const entries = source.part();
  const table = source.table();
  const elements = [];
  let more = entries.seek(direction > 0 ? offset : count - 1 - offset);
  for (; more && elements.length < limit; more = entries.step(direction)) {
    if (type === ValueType.Set) table.read();
    const start = type === ValueType.Set
      ? table.fieldStart
      : entries.start + (type === ValueType.SortedSet ? SCORE_BYTES : 0);
    elements.push(textOf(entries.bytes, start, entries.end, work));
  }
  return elements;
}

/** Equal weights keep their order, and an absent one is the lowest. */
function sortAsText(
  execution: Execution,
  elements: string[],
  by: SortPattern | null,
  direction: number,
): string[] {
  const weighted = elements.map((element) => ({
    element,
    weight: by === null ? element : by.lookUp(execution, element),
  }));
  sortCharged(weighted, (a, b) => direction * compareWeights(a.weight, b.weight), execution.work);
  return weighted.map(({ element }) => element);
}

function compareWeights(a: string | null, b: string | null): number {
  return a === null || b === null ? Number(a !== null) - Number(b !== null) : compareText(a, b);
}

/** Equal weights go by their elements, and an absent one is 0. */
function sortAsNumbers(
  execution: Execution,
  elements: string[],
  by: SortPattern | null,
  direction: number,
): string[] {
  const { work } = execution;
  const weighted = elements.map((member): ScoredMember => {
    work.spend(WEIGHT_COST);
    const score = parseSortWeight(by === null ? member : by.lookUp(execution, member) ?? "0");
    if (!Number.isNaN(score)) return { member, score };
    throw new CommandError("ERR One or more scores can't be converted into double");
  });
  return sortCharged(weighted, (a, b) => direction * byScore(a, b), work).map(({ member }) =>
    member
  );
}

function storeList(execution: Execution, words: Words, at: number, items: string[]): void {
  const byteCount = items.reduce((sum, item) => sum + item.length, 0);
  execution.work.require(items.length * Cost.Search + 2 * byteCount / STEP_BYTES);
  const list = execution.collections.create(words, at, ValueType.List).part();
  const text = new Writer();
  for (const item of items) {
    text.length = 0;
    writeLatin1(text, item);
    list.append(text.bytes, 0, text.length);
  }
  execution.collections.notify(list, "sortstore");
}
