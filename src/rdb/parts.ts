/** Gathers what is read of a collection into parts of bounded size. */
import { Writer } from "../../protocol/bytes.ts";
import type { Parser, RdbInput } from "./input.ts";
import type { PackedCursor, Packing } from "./packed.ts";
import {
  type RdbCollectionType,
  RdbElements,
  type RdbKey,
  type RdbPart,
  type RdbStreamContents,
} from "./records.ts";
import { takeShared } from "./slab.ts";
import type { Span } from "./span.ts";

/** A part passes these by one item at most. */
const PART_ELEMENTS = 2000;
const PART_BYTES = 256 * 1024;

export class PartBuilder {
  readonly input: RdbInput;
  scores: number[] = [];
  fieldExpiries: number[] = [];
  readonly #emit: (part: RdbPart) => void;
  readonly #bytes = new Writer();
  #ends: number[] = [];
  #stream: RdbStreamContents | null = null;
  /** Items count too, since those of a stream may have no elements. */
  #itemCount = 0;
  /** The input's offset limits the names in a stream's groups, which are not elements either. */
  #partOffset = 0;
  #key!: RdbKey;
  #type!: RdbCollectionType;
  #part = 0;

  constructor(input: RdbInput, emit: (part: RdbPart) => void) {
    this.input = input;
    this.#emit = emit;
  }

  get stream(): RdbStreamContents {
    return this.#stream ??= {
      entries: [],
      counters: null,
      groups: [],
      consumers: [],
      pending: [],
      idempotencyIdCount: 0,
    };
  }

  begin(key: RdbKey, type: RdbCollectionType): void {
    this.#key = key;
    this.#type = type;
    this.#part = 0;
    this.#partOffset = this.input.expandedOffset;
  }

  add(element: Span): void {
    const lengthAt = this.#bytes.beginLength();
    element.writeTo(this.#bytes);
    this.#bytes.endLength(lengthAt);
    this.#ends.push(this.#bytes.length);
  }

  /** Reads a count, and then so many items, each as one `attempt`. */
  *readCounted(readItem: () => void): Parser {
    const { input } = this;
    for (let left = yield* input.attempt(() => input.count()); left > 0; left--) {
      if (this.beginItem()) yield;
      while (!input.tries(readItem)) yield;
    }
  }

  /** Reads a string, and then the items that are packed in it. */
  *readPacked(packing: Packing, readItem: (entries: PackedCursor) => void): Parser {
    const entries = yield* this.openPacked(packing);
    while (!entries.isDone) {
      if (this.beginItem()) yield;
      readItem(entries);
    }
  }

  *openPacked(packing: Packing): Parser<PackedCursor> {
    const { input, input: { offset } } = this;
    const entries = new packing(yield* input.attempt(() => input.string()), offset);
    entries.willRead = input.willRead;
    return entries;
  }

  /** True if that has ended a part. The parser then pauses, so that the part is taken. */
  beginItem(): boolean {
    const isFull = Math.max(this.#itemCount, this.#ends.length) >= PART_ELEMENTS ||
      this.#bytes.length >= PART_BYTES ||
      this.#itemCount > 0 && this.input.expandedOffset - this.#partOffset >= 4 * PART_BYTES;
    if (isFull) this.endPart(false);
    this.#itemCount++;
    return isFull;
  }

  endPart(isLast: boolean): void {
    const { database, key, expiresAtMs, offset } = this.#key;
    this.#emit({
      kind: "part",
      database,
      key,
      expiresAtMs,
      offset,
      type: this.#type,
      part: ++this.#part,
      isLast,
      elements: new RdbElements(takeShared(this.#bytes), this.#ends),
      scores: this.scores,
      fieldExpiries: this.fieldExpiries,
      stream: this.#type === "stream" ? this.stream : null,
    });
    this.#ends = [];
    this.scores = [];
    this.fieldExpiries = [];
    this.#stream = null;
    this.#itemCount = 0;
    this.#partOffset = this.input.expandedOffset;
  }
}
