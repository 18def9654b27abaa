/** Reads one value of any type, in a dump or in a payload of DUMP. */
import { NO_BYTES } from "../../protocol/bytes.ts";
import {
  afterFirstExpiry,
  type CollectionParser,
  packedElements,
  packedFields,
  packedScoredMembers,
  readDecimalScore,
  readElements,
  readExpiringFields,
  readFields,
  readListOfListpacks,
  readListOfZiplists,
  readPackedExpiringFields,
  readValkeyExpiringFields,
  scoredMembers,
} from "./collections.ts";
import { RdbError } from "./error.ts";
import { readModuleName, skipArray, skipModuleData } from "./foreign.ts";
import { RdbType, VALKEY_HASH_EXPIRING, VALKEY_VERSION_MIN } from "./format.ts";
import { type Parser, RdbInput, type RdbInputOptions } from "./input.ts";
import { IntsetEntries, ListpackEntries, ZiplistEntries, ZipmapEntries } from "./packed.ts";
import { PartBuilder } from "./parts.ts";
import type { RdbCollectionType, RdbKey, RdbValue } from "./records.ts";
import { readStream } from "./streams.ts";

type CollectionEncoding = [type: RdbCollectionType, read: CollectionParser];

function stream(type: RdbType): [RdbType, CollectionEncoding] {
  return [type, ["stream", (parts) => readStream(parts, type)]];
}

const SHARED_ENCODINGS: [number, CollectionEncoding][] = [
  [RdbType.List, ["list", readElements]],
  [RdbType.ListZiplist, ["list", packedElements(ZiplistEntries)]],
  [RdbType.ListOfZiplists, ["list", readListOfZiplists]],
  [RdbType.ListOfListpacks, ["list", readListOfListpacks]],
  [RdbType.Set, ["set", readElements]],
  [RdbType.SetIntset, ["set", packedElements(IntsetEntries)]],
  [RdbType.SetListpack, ["set", packedElements(ListpackEntries)]],
  [RdbType.SortedSetText, ["zset", scoredMembers(readDecimalScore)]],
  [RdbType.SortedSet, ["zset", scoredMembers((input) => input.double())]],
  [RdbType.SortedSetZiplist, ["zset", packedScoredMembers(ZiplistEntries)]],
  [RdbType.SortedSetListpack, ["zset", packedScoredMembers(ListpackEntries)]],
  [RdbType.Hash, ["hash", readFields]],
  [RdbType.HashZipmap, ["hash", packedFields(ZipmapEntries)]],
  [RdbType.HashZiplist, ["hash", packedFields(ZiplistEntries)]],
  [RdbType.HashListpack, ["hash", packedFields(ListpackEntries)]],
  stream(RdbType.Stream),
  stream(RdbType.Stream2),
  stream(RdbType.Stream3),
];

const REDIS_ENCODINGS = new Map<number, CollectionEncoding>([
  ...SHARED_ENCODINGS,
  [RdbType.HashExpiringEarly, ["hash", readExpiringFields]],
  [RdbType.HashListpackExpiringEarly, ["hash", readPackedExpiringFields]],
  [RdbType.HashExpiring, ["hash", afterFirstExpiry(readExpiringFields)]],
  [RdbType.HashListpackExpiring, ["hash", afterFirstExpiry(readPackedExpiringFields)]],
  stream(RdbType.Stream4),
  stream(RdbType.Stream5),
]);

const VALKEY_ENCODINGS = new Map<number, CollectionEncoding>([
  ...SHARED_ENCODINGS,
  [VALKEY_HASH_EXPIRING, ["hash", readValkeyExpiringFields]],
]);

export class ValueParser {
  readonly #input: RdbInput;
  readonly #version: number;
  readonly #emit: (value: RdbValue) => void;
  readonly #parts: PartBuilder;
  readonly #encodings: Map<number, CollectionEncoding>;

  constructor(input: RdbInput, version: number, emit: (value: RdbValue) => void) {
    this.#input = input;
    this.#version = version;
    this.#emit = emit;
    this.#parts = new PartBuilder(input, emit);
    this.#encodings = version >= VALKEY_VERSION_MIN ? VALKEY_ENCODINGS : REDIS_ENCODINGS;
  }

  /** Throws for a type that it cannot read. A newer version is no fault until it uses one. */
  check(type: number, offset: number): void {
    const isKnown = type === RdbType.String || this.#encodings.has(type) ||
      type === RdbType.Module || type === RdbType.ModuleOpaque ||
      type === RdbType.Array && this.#version < VALKEY_VERSION_MIN;
    if (isKnown) return;
    throw new RdbError(`Weft knows no type ${type} in RDB version ${this.#version}`, offset);
  }

  /** As one `attempt`. */
  readString({ database, key, expiresAtMs, offset }: RdbKey): void {
    this.#emit({ kind: "string", database, key, expiresAtMs, offset, value: this.#input.bytes() });
  }

  *read(type: number, key: RdbKey): Parser {
    const input = this.#input;
    const encoding = this.#encodings.get(type);
    if (encoding !== undefined) {
      this.#parts.begin(key, encoding[0]);
      yield* encoding[1](this.#parts);
      this.#parts.endPart(true);
    } else if (type === RdbType.String) {
      yield* input.attempt(() => this.readString(key));
    } else if (type === RdbType.Array) {
      yield* skipArray(input);
      this.#emit({ ...key, kind: "foreign", type: "array" });
    } else if (type === RdbType.Module) {
      this.#emit({ ...key, kind: "foreign", type: yield* skipModuleData(input) });
    } else {
      const name = yield* input.attempt(() => readModuleName(input));
      throw new RdbError(`only its module knows where a value of type ${name} ends`, key.offset);
    }
  }
}

/**
 * The value at the start of `bytes`, which begin with its type: one record, or a collection's parts, each
 * read when it is asked for. They have an empty key. Returns how many bytes the value took.
 */
export function* readRdbValue(
  bytes: Uint8Array,
  version: number,
  options: Pick<RdbInputOptions, "willExpand" | "willRead"> = {},
): Generator<RdbValue, number> {
  const input = new RdbInput({ ...options, byteCount: bytes.length }, false);
  input.add(bytes);
  const found: RdbValue[] = [];
  const values = new ValueParser(input, version, (value) => found.push(value));
  const parser = function* (): Parser {
    const type = yield* input.attempt(() => input.u8());
    values.check(type, 0);
    yield* values.read(type, { database: 0, key: NO_BYTES, expiresAtMs: 0, offset: 0 });
  }();
  for (let isDone = false; !isDone; yield* found.splice(0)) {
    input.refill();
    isDone = parser.next().done === true;
  }
  return input.offset;
}
