/**
 * A sorted set. Its first part has an entry `score:8 member` for each member, in bytewise order, which is
 * Redis's order. Its second is a table from member to score. That is empty while the set is small, and a
 * member is then found by reading the entries.
 */
import { equalBytes, NO_BYTES, ViewedBytes, Writer } from "../../../../protocol/bytes.ts";
import { ValueType } from "../../../../protocol/operation.ts";
import type { Words } from "../../../../protocol/text_input.ts";
import {
  type Collection,
  compareToKey,
  Cost,
  type Sequence,
  STEP_BYTES,
  type Table,
  type Work,
} from "../../../storage/mod.ts";
import type { Execution } from "../../rows/execution.ts";
import {
  raiseOrderedScore,
  readOrderedScore,
  readShortScore,
  SCORE_BYTES,
  writeOrderedScore,
  writeShortScore,
} from "./scores.ts";

/** A set gets its table above either of these, and loses it at half of both. */
const SMALL_COUNT_MAX = 128;
const SMALL_BYTES_MAX = 12 * 1024;
const KEPT_BYTES_MAX = 64 * 1024;

/** Of `Work`: to add or remove one member. */
export const MEMBER_COST: number = 2 * (Cost.Search + Cost.Change);
/** To add one to a set that started empty, whose nodes are still in the processor's cache. */
export const NEW_MEMBER_COST: number = 2 * Cost.Change;

/** The entry that is searched for or inserted. */
const key = new Writer();
const shortScore = new ViewedBytes(SCORE_BYTES);
/** Collections are pooled, so each is wrapped only once. */
const wrappers = new WeakMap<Collection, SortedSet>();

export function openSortedSet(execution: Execution, words: Words, at = 1): SortedSet {
  return sortedSetOf(execution.collections.open(words, at, ValueType.SortedSet));
}

export function sortedSetOf(collection: Collection): SortedSet {
  let set = wrappers.get(collection);
  if (set === undefined) wrappers.set(collection, set = new SortedSet(collection));
  return set;
}

export class SortedSet {
  /** Go through it to seek and step, but not to change. */
  readonly entries: Sequence;
  readonly table: Table;
  readonly work: Work;
  /** Of the member that was last searched for, or NaN if that is absent. */
  foundScore = NaN;

  constructor(collection: Collection) {
    this.entries = collection.part(0);
    this.table = collection.table(1);
    this.work = collection.work;
  }

  get count(): number {
    return this.entries.count;
  }

  get hasTable(): boolean {
    return this.table.entries.count > 0;
  }

  /** Of the entry that is loaded. */
  get score(): number {
    return readOrderedScore(this.entries.bytes, this.entries.start);
  }

  /** The loaded entry's member runs from here to its end. */
  get memberStart(): number {
    return this.entries.start + SCORE_BYTES;
  }

  /** Loads each entry from one rank up to another. */
  visit(from: number, to: number, visitor: () => void): void {
    for (let rank = from; rank < to; rank++) {
      if (rank === from) this.entries.seek(rank);
      else this.entries.step();
      visitor();
    }
  }

  /** Sets `foundScore`. It may move the cursor of `entries`. */
  find(member: Uint8Array, start: number, end: number): boolean {
    const { table } = this;
    this.foundScore = NaN;
    if (!this.hasTable) {
      if (!this.#scan(member, start, end)) return false;
      this.foundScore = this.score;
    } else {
      if (!table.find(member, start, end)) return false;
      table.load();
      this.foundScore = readShortScore(table.entries.bytes, table.valueStart, table.entries.end);
    }
    return true;
  }

  findWord(words: Words, at: number): boolean {
    return this.find(words.bytes, words.start(at), words.end(at));
  }

  /** Of the member that was just found, which is given again. */
  rankOfFound(member: Uint8Array, start: number, end: number): number {
    this.#seekFound(member, start, end);
    return this.entries.rank;
  }

  /** Gives a score to the member that was just searched for, which is given again. */
  put(score: number, member: Uint8Array, start: number, end: number): void {
    const { entries, hasTable } = this;
    if (hasTable) this.table.put(shortScore, 0, writeShortScore(shortScore, score));
    if (!Number.isNaN(this.foundScore)) {
      this.#seekFound(member, start, end);
      entries.remove();
    }
    setKey(score, member, start, end);
    entries.find(key.bytes, 0, key.length);
    entries.insert(key.bytes, 0, key.length);
    if (!hasTable && this.#isAbove(1)) this.#buildTable();
  }

  remove(member: Uint8Array, start: number, end: number): void {
    if (!this.find(member, start, end)) return;
    this.#seekFound(member, start, end);
    if (this.hasTable) this.table.entries.remove();
    this.entries.remove();
    this.#dropTableIfSmall();
  }

  /** It must be the command's first change, since it asks for the work that it needs. */
  removeRange(first: number, count: number): void {
    const { entries, table } = this;
    const keptCount = entries.count - count;
    if (!this.hasTable) return entries.removeRange(first, count);
    if (keptCount < count) {
      // A new table for those that stay is less work. With none left, this is `clear`.
      this.#spendOnTable(0, first);
      this.#spendOnTable(first + count, entries.count);
      table.entries.clear();
      entries.removeRange(first, count);
      if (this.#isAbove(1)) this.#buildTable();
      return;
    }
    if (count > 1) this.#spendOnTable(first, first + count);
    for (let done = 0; done < count; done++) {
      if (done === 0) entries.seek(first);
      else entries.step();
      table.find(entries.bytes, this.memberStart, entries.end);
      table.entries.remove();
    }
    entries.removeRange(first, count);
    this.#dropTableIfSmall();
  }

  /** How many members have a lower score, or with `orEqual`, no higher. The cursor goes to that rank. */
  countBelow(score: number, orEqual: boolean): number {
    setKey(score, NO_BYTES, 0, 0);
    if (orEqual) raiseOrderedScore(key.view);
    this.entries.find(key.bytes, 0, SCORE_BYTES);
    return this.entries.rank;
  }

  /** The same by member, for a set whose members are in bytewise order, as when all scores are equal. */
  countBefore(member: Uint8Array, start: number, end: number, orEqual: boolean): number {
    const { entries } = this;
    let low = 0;
    for (let high = entries.count; low < high;) {
      const middle = Math.floor((low + high) / 2);
      entries.moveTo(middle);
      entries.load(SCORE_BYTES + end - start + 1);
      const rest = { bytes: entries.bytes, start: this.memberStart, end: entries.end };
      const order = compareToKey(rest, member, start, end) || rest.end - rest.start - (end - start);
      if (order < 0 || order === 0 && orEqual) low = middle + 1;
      else high = middle;
    }
    return low;
  }

  #scan(member: Uint8Array, start: number, end: number): boolean {
    const { entries, entries: { count } } = this;
    if (!entries.isTree) {
      this.work.spend(Cost.Search + (count >> 3));
      if (!entries.packed.scanEnds(SCORE_BYTES, member, start, end)) return false;
      entries.load();
      return true;
    }
    for (let more = entries.seek(0); more; more = entries.step()) {
      const { memberStart } = this;
      if (entries.end - memberStart !== end - start) continue;
      if (equalBytes(entries.bytes, memberStart, member, start, end - start)) return true;
    }
    return false;
  }

  /** Without a table, the search has left the cursor there. */
  #seekFound(member: Uint8Array, start: number, end: number): void {
    if (!this.hasTable) return;
    setKey(this.foundScore, member, start, end);
    this.entries.find(key.bytes, 0, key.length);
  }

  /** Whether it is above that share of a small set's limits. */
  #isAbove(share: number): boolean {
    const { count, byteCount } = this.entries;
    return count > share * SMALL_COUNT_MAX || byteCount > share * SMALL_BYTES_MAX;
  }

  #buildTable(): void {
    const { entries, table } = this;
    for (let more = entries.seek(0); more; more = entries.step()) {
      table.find(entries.bytes, this.memberStart, entries.end);
      table.put(shortScore, 0, writeShortScore(shortScore, this.score));
    }
  }

  #dropTableIfSmall(): void {
    if (!this.#isAbove(0.5)) this.table.entries.clear();
  }

  /** Spends what it takes to change the table's entries for these ranks. Reading them finds their lengths. */
  #spendOnTable(from: number, to: number): void {
    const { entries, work } = this;
    work.spend((to - from) * (Cost.Search + Cost.Change));
    this.visit(from, to, () => work.spend(2 * (entries.end - entries.start) / STEP_BYTES | 0));
  }
}

function setKey(score: number, member: Uint8Array, start: number, end: number): void {
  if (key.bytes.length > KEPT_BYTES_MAX && end - start < KEPT_BYTES_MAX / 2) key.release();
  key.length = 0;
  key.reserve(SCORE_BYTES);
  key.raw(member, start, end);
  writeOrderedScore(key.view, score);
}
