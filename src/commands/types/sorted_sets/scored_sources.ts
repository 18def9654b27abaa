/** An input of ZUNION, ZINTER or ZDIFF: a sorted set, or a set, whose members all have the score 1. */
import { ValueType } from "../../../../protocol/operation.ts";
import type { Words } from "../../../../protocol/text_input.ts";
import { Cost, type Sequence, type Table, type Work } from "../../../storage/mod.ts";
import type { Execution } from "../../rows/execution.ts";
import { type SortedSet, sortedSetOf } from "./sorted_set.ts";

export class ScoredSource {
  weight = 1;
  /** A key that is named twice has the same entries, with one cursor. */
  readonly entries: Sequence;
  /** Only one of these two is set. */
  readonly #sorted: SortedSet | null;
  readonly #plain: Table | null;
  readonly #work: Work;

  constructor(execution: Execution, words: Words, at: number) {
    const isPlain = execution.find(words.bytes, words.start(at), words.end(at)) &&
      execution.record.type === ValueType.Set;
    const type = isPlain ? ValueType.Set : ValueType.SortedSet;
    const collection = execution.collections.open(words, at, type);
    this.#work = execution.work;
    this.entries = collection.part();
    this.#sorted = isPlain ? null : sortedSetOf(collection);
    this.#plain = isPlain ? collection.table() : null;
  }

  /** Of the entry that is loaded. */
  get score(): number {
    return this.#sorted?.score ?? 1;
  }

  /** The loaded entry's member runs from here to its end. */
  get memberStart(): number {
    this.#plain?.read();
    return this.#sorted?.memberStart ?? this.#plain!.fieldStart;
  }

  /** Its own score for the member that another has loaded, or NaN. */
  scoreOfLoaded(other: ScoredSource): number {
    this.#work.spend(Cost.Search);
    if (other.entries === this.entries) return this.score;
    const { memberStart, entries: { bytes, end } } = other;
    if (this.#sorted === null) return this.#plain!.find(bytes, memberStart, end) ? 1 : NaN;
    this.#sorted.find(bytes, memberStart, end);
    return this.#sorted.foundScore;
  }
}
