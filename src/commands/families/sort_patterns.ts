/** The patterns of SORT's BY and GET. All strings here have a character for each byte. */
import { Buffer } from "node:buffer";
import { latin1Of } from "../../../protocol/bytes.ts";
import { ValueType } from "../../../protocol/operation.ts";
import type { Words } from "../../../protocol/text_input.ts";
import type { Execution } from "../rows/execution.ts";
import { spendOnText, textOf } from "../types/texts.ts";

/** Of `Work`: to name a key, find it and copy its value. */
const LOOKUP_COST = 56;
const ARROW = "->";

/** `#` is the element itself. Otherwise the element replaces the first `*`, and `->field` may follow. */
export class SortPattern {
  readonly namesKeys: boolean;
  readonly #isElement: boolean;
  readonly #prefix: string;
  readonly #suffix: string;
  readonly #field: Uint8Array | null;
  readonly #words: Words;

  constructor(words: Words, at: number) {
    const text = latin1Of(words.bytes, words.start(at), words.end(at));
    const star = text.indexOf("*");
    const arrow = text.indexOf(ARROW, star);
    const hasField = arrow >= 0 && arrow + ARROW.length < text.length;
    this.namesKeys = star >= 0;
    this.#isElement = text === "#";
    this.#prefix = text.slice(0, star);
    this.#suffix = text.slice(star + 1, hasField ? arrow : text.length);
    this.#field = hasField ? words.view(at).subarray(arrow + ARROW.length) : null;
    this.#words = words;
  }

  /**
   * Null if the key or the field is absent, or the key has another type. It closes the command's
   * collections, since there may be thousands of hashes, so none may be in use.
   */
  lookUp(execution: Execution, element: string): string | null {
    const { record, work } = execution;
    spendOnText(element.length, work);
    if (!this.namesKeys) return this.#isElement ? element : null;
    const key = Buffer.from(this.#prefix + element + this.#suffix, "latin1");
    work.spend(LOOKUP_COST);
    spendOnText(key.length, work);
    if (!execution.findOther(key, this.#words, 1)) return null;
    if (record.type !== (this.#field === null ? ValueType.String : ValueType.Hash)) return null;
    if (this.#field !== null) return readField(execution, key, this.#field);
    spendOnText(record.valueLength, work);
    const value = execution.copyValue();
    return latin1Of(value, 0, value.length);
  }
}

function readField(
  { collections, work }: Execution,
  key: Uint8Array,
  field: Uint8Array,
): string | null {
  const hash = collections.openKey(key, 0, key.length, ValueType.Hash).table();
  let value = null;
  if (hash.find(field, 0, field.length)) {
    hash.load();
    value = textOf(hash.entries.bytes, hash.valueStart, hash.entries.end, work);
  }
  collections.close();
  return value;
}
