/** Passes over what Weft has no use for: the data of modules, and Redis's arrays. */
import { RdbError } from "./error.ts";
import type { Parser, RdbInput } from "./input.ts";

const NAME_CHARACTERS = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_";

type FieldSkippers = readonly (((input: RdbInput) => unknown) | null)[];

/** By the tag before each field of a module's data: the end, two integers, two floats and a string. */
const MODULE_FIELDS: FieldSkippers = [
  null,
  (input) => input.length(),
  (input) => input.length(),
  (input) => input.raw(4),
  (input) => input.raw(8),
  (input) => input.string(),
];

/** By the tag before each element of an array: a string, an integer, a float and a short string. */
const ARRAY_ELEMENTS: FieldSkippers = [
  (input) => input.string(),
  (input) => input.raw(8),
  (input) => input.raw(8),
  (input) => input.string(),
];

/** False at a tag that stands for the end. */
function skipTagged(input: RdbInput, skippers: FieldSkippers): boolean {
  const { offset } = input;
  const tag = input.length();
  if (tag >= skippers.length) throw new RdbError(`a field has the unknown tag ${tag}`, offset);
  skippers[tag]?.(input);
  return skippers[tag] !== null;
}

/** A module's type is nine characters of six bits, and then ten bits of version. */
export function readModuleName(input: RdbInput): string {
  const id = input.exactLength();
  const characterAt = (at: number) => NAME_CHARACTERS[Number(id >> BigInt(58 - 6 * at) & 63n)];
  return Array.from({ length: 9 }, (_, at) => characterAt(at)).join("");
}

export function* skipModuleFields(input: RdbInput): Parser {
  let hasMore = true;
  const skip = () => hasMore = skipTagged(input, MODULE_FIELDS);
  while (hasMore) if (!input.tries(skip)) yield;
}

/** Returns its type's name. */
export function* skipModuleData(input: RdbInput): Parser<string> {
  const name = yield* input.attempt(() => readModuleName(input));
  yield* skipModuleFields(input);
  return name;
}

/** `count has-cursor [cursor] (index tag element)…` */
export function* skipArray(input: RdbInput): Parser {
  const count = yield* input.attempt(() => input.count());
  yield* input.attempt(() => input.length() !== 0 && input.length());
  const skip = () => [input.length(), skipTagged(input, ARRAY_ELEMENTS)];
  for (let left = count; left > 0; left--) while (!input.tries(skip)) yield;
}
