/** Every encoding of a list, a set, a sorted set and a hash. */
import { RdbError } from "./error.ts";
import { ListNodeKind } from "./format.ts";
import { type Parser, type RdbInput, toExpiry } from "./input.ts";
import { ListpackEntries, type Packing, ZiplistEntries } from "./packed.ts";
import type { PartBuilder } from "./parts.ts";
import { Span } from "./span.ts";

export type CollectionParser = (parts: PartBuilder) => Parser;

/** Lengths of a score in decimal that stand for the score itself. */
const SPECIAL_SCORES = new Map([[253, NaN], [254, Infinity], [255, -Infinity]]);
const BAD_SCORE = "a score is not a number";

export function readElements(parts: PartBuilder): Parser {
  return parts.readCounted(() => parts.add(parts.input.string()));
}

export function packedElements(packing: Packing): CollectionParser {
  return (parts) => parts.readPacked(packing, (entries) => parts.add(entries.next()));
}

export function* readListOfZiplists(parts: PartBuilder): Parser {
  const { input } = parts;
  for (let left = yield* input.attempt(() => input.count()); left > 0; left--) {
    yield* packedElements(ZiplistEntries)(parts);
  }
}

export function* readListOfListpacks(parts: PartBuilder): Parser {
  const { input } = parts;
  for (let left = yield* input.attempt(() => input.count()); left > 0; left--) {
    const { offset } = input;
    const kind = yield* input.attempt(() => input.length());
    if (kind === ListNodeKind.Packed) yield* packedElements(ListpackEntries)(parts);
    else if (kind === ListNodeKind.Plain) {
      if (parts.beginItem()) yield;
      parts.add(yield* input.attempt(() => input.string()));
    } else throw new RdbError(`a list has a node of unknown kind ${kind}`, offset);
  }
}

export function scoredMembers(readScore: (input: RdbInput) => number): CollectionParser {
  return (parts) => {
    const { input } = parts;
    const member = new Span();
    return parts.readCounted(() => {
      input.string(member);
      const { offset } = input;
      const score = readScore(input);
      if (Number.isNaN(score)) throw new RdbError(BAD_SCORE, offset);
      parts.add(member);
      parts.scores.push(score);
    });
  };
}

export function readDecimalScore(input: RdbInput): number {
  const length = input.u8();
  return SPECIAL_SCORES.get(length) ?? input.raw(length).toScore();
}

export function packedScoredMembers(packing: Packing): CollectionParser {
  return (parts) =>
    parts.readPacked(packing, (entries) => {
      parts.add(entries.next());
      const score = entries.next().toScore();
      if (Number.isNaN(score)) throw entries.fault(BAD_SCORE);
      parts.scores.push(score);
    });
}

/** Redis puts a field's expiry before it, and Valkey after its value. */
export function readFields(
  parts: PartBuilder,
  expiry: { before?: () => number; after?: () => number } = {},
): Parser {
  const { input } = parts;
  const field = new Span(), value = new Span();
  return parts.readCounted(() => {
    const early = expiry.before?.();
    input.string(field);
    input.string(value);
    const expiresAtMs = early ?? expiry.after?.();
    parts.add(field);
    parts.add(value);
    if (expiresAtMs !== undefined) parts.fieldExpiries.push(expiresAtMs);
  });
}

export function packedFields(packing: Packing): CollectionParser {
  return (parts) =>
    parts.readPacked(packing, (entries) => {
      parts.add(entries.next());
      parts.add(entries.next());
    });
}

/** An expiry of 1 stands for `firstMs`, and 0 for none. */
export function readExpiringFields(parts: PartBuilder, firstMs = 1): Parser {
  return readFields(parts, {
    before() {
      const step = parts.input.length();
      return step === 0 ? 0 : toExpiry(firstMs + step - 1);
    },
  });
}

export function readPackedExpiringFields(parts: PartBuilder): Parser {
  return parts.readPacked(ListpackEntries, (entries) => {
    parts.add(entries.next());
    parts.add(entries.next());
    const unixMs = entries.nextNumber();
    parts.fieldExpiries.push(unixMs === 0 ? 0 : toExpiry(unixMs));
  });
}

/** For a hash that begins with the first of its fields' expiries. */
export function afterFirstExpiry(
  read: (parts: PartBuilder, firstMs: number) => Parser,
): CollectionParser {
  return function* (parts) {
    yield* read(parts, yield* parts.input.attempt(() => parts.input.int64()));
  };
}

export function readValkeyExpiringFields(parts: PartBuilder): Parser {
  return readFields(parts, { after: () => toExpiry(parts.input.int64()) });
}
