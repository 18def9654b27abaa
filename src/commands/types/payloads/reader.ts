/**
 * Reads a payload of RESTORE whole, and checks all that storing it takes for granted. There is no undo, and
 * a right checksum says nothing of who made the payload.
 */
import { equalBytes, NO_BYTES, Writer } from "../../../../protocol/bytes.ts";
import { TYPE_NAMES, ValueType } from "../../../../protocol/operation.ts";
import { Words } from "../../../../protocol/text_input.ts";
import {
  openPayload,
  RdbError,
  type RdbPart,
  type RdbStreamContents,
  type RdbValue,
  readRdbValue,
} from "../../../rdb/mod.ts";
import { Cost, hashBytes, STEP_BYTES } from "../../../storage/mod.ts";
import { CommandError } from "../../rows/errors.ts";
import type { Execution } from "../../rows/execution.ts";

/** Of `Work`: to read one field or element. */
const READ_COST = 2 * Cost.Step;
/** `Work` allows fewer elements, so a double has room for an index beside a hash. */
const INDEXES = 2 ** 21;

export function badPayload(reason: string): CommandError {
  return new CommandError(`ERR Bad data format: ${reason}`);
}

export function cannotHold(what: string): CommandError {
  return badPayload(`Weft cannot hold ${what}`);
}

export class PayloadValue {
  type: number = ValueType.String;
  string: Uint8Array = NO_BYTES;
  /** These are as in a part of an RDB's collection, but of all its parts. */
  readonly elements: Words = new Words();
  readonly scores: number[] = [];
  readonly streamParts: RdbStreamContents[] = [];
  readonly #bytes = new Writer();
  readonly #execution: Execution;

  /** It spends its work, and throws a `CommandError` for any fault. */
  constructor(execution: Execution, payload: Uint8Array) {
    this.#execution = execution;
    // One that is too long to be stored is not worth its checksum.
    execution.work.require(2 * payload.length / STEP_BYTES);
    this.#spendOnBytes(payload.length);
    const opened = openPayload(payload);
    if (opened === null) throw new CommandError("ERR DUMP payload version or checksum are wrong");
    try {
      this.#read(opened.body, opened.version);
    } catch (error) {
      throw error instanceof RdbError ? badPayload(error.message) : error;
    }
    const { type, elements } = this;
    elements.bytes = this.#bytes.bytes;
    if (type === ValueType.String || type === ValueType.Stream) return;
    if (elements.count === 0) throw badPayload("the collection is empty");
    if (type !== ValueType.List) requireDistinct(execution, elements, this.stride, "a member");
  }

  /** How many elements make one item. */
  get stride(): number {
    return this.type === ValueType.Hash ? 2 : 1;
  }

  #read(body: Uint8Array, version: number): void {
    const { work } = this.#execution;
    const values = readRdbValue(body, version, {
      willExpand: (byteCount) => this.#spendOnBytes(byteCount),
      willRead: (fieldCount) => work.spend(fieldCount * READ_COST),
    });
    let next = values.next();
    for (; !next.done; next = values.next()) this.#add(next.value);
    if (next.value < body.length) {
      throw new RdbError("the value ends before the payload", next.value);
    }
  }

  #add(value: RdbValue): void {
    if (value.kind === "foreign") throw cannotHold(`a value of type ${value.type}`);
    if (value.kind === "part") return this.#addPart(value);
    this.#checkLength(value.value.length);
    this.string = value.value;
  }

  #addPart({ type, elements, scores, fieldExpiries, stream }: RdbPart): void {
    if (fieldExpiries.some((atMs) => atMs !== 0)) throw cannotHold("the expiry of a hash's field");
    this.type = TYPE_NAMES.indexOf(type);
    this.scores.push(...scores);
    if (stream !== null) this.streamParts.push(stream);
    const base = this.#bytes.length;
    this.#spendOnBytes(elements.bytes.length / 2);
    this.#bytes.raw(elements.bytes);
    for (let at = 0; at < elements.count; at++) {
      this.#checkLength(elements.end(at) - elements.start(at));
      this.elements.add(base + elements.start(at), base + elements.end(at));
    }
  }

  #checkLength(length: number): void {
    const { valueBytesMax } = this.#execution;
    if (length <= valueBytesMax) return;
    throw new CommandError(`ERR string exceeds maximum allowed size of ${valueBytesMax} bytes`);
  }

  #spendOnBytes(byteCount: number): void {
    this.#execution.work.spend(Math.floor(byteCount / STEP_BYTES));
  }
}

/** Of every `stride`th word. The hash is keyed, so no payload can make many share one. */
export function requireDistinct(
  { record, work }: Execution,
  words: Words,
  stride: number,
  what: string,
): void {
  const { bytes } = words;
  const order = new Float64Array(words.count / stride);
  for (let at = 0; at < words.count; at += stride) {
    work.spend(4 * Cost.Step + (words.length(at) / STEP_BYTES | 0));
    const hash = hashBytes(record.seed, bytes, words.start(at), words.end(at)) >>> 0;
    order[at / stride] = hash * INDEXES + at;
  }
  order.sort();
  for (let rank = 1; rank < order.length; rank++) {
    const at = order[rank] % INDEXES;
    for (let earlier = rank - 1; order[earlier] >= order[rank] - at; earlier--) {
      const other = order[earlier] % INDEXES;
      const isSame = words.length(at) === words.length(other) &&
        equalBytes(bytes, words.start(at), bytes, words.start(other), words.length(at));
      if (isSame) throw badPayload(`${what} comes twice`);
    }
  }
}
