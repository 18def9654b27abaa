/**
 * Every version of a stream: its entries, its counters, and then its groups.
 *
 *     node:  first-id, then in a listpack: live deleted field-count fields… 0 entries…
 *     entry: flags ms-step sequence-step (values… | field-count (field value)…) back-count
 *     group: name last-id [entries-read] pending-entries consumers [unowned ids]
 */
import { viewOf, Writer } from "../../protocol/bytes.ts";
import { RdbError } from "./error.ts";
import { RdbType, StreamEntryFlag } from "./format.ts";
import type { Parser, RdbInput } from "./input.ts";
import { ListpackEntries, type PackedCursor } from "./packed.ts";
import type { PartBuilder } from "./parts.ts";
import type { RdbPendingEntry } from "./records.ts";
import { Span } from "./span.ts";

const ID_BYTES = 16;
const UNKNOWN_COUNT = 2n ** 64n - 1n;

export function* readStream(parts: PartBuilder, type: RdbType): Parser {
  const { input } = parts;
  const count = () => input.attempt(() => input.count());
  let entryCount = 0;
  for (let left = yield* count(); left > 0; left--) entryCount += yield* readNode(parts);
  yield* input.attempt(() => readCounters(parts, type, entryCount));
  for (let left = yield* count(); left > 0; left--) yield* readGroup(parts, type);
  if (type >= RdbType.Stream4) yield* skipIdempotencyIds(parts);
}

function idAt(view: DataView, at: number): bigint {
  return view.getBigUint64(at) << 64n | view.getBigUint64(at + 8);
}

function readRawId(input: RdbInput): bigint {
  const { bytes, start } = input.raw(ID_BYTES);
  return idAt(viewOf(bytes), start);
}

function readId(input: RdbInput): bigint {
  return input.exactLength() << 64n | input.exactLength();
}

/** Returns how many entries it has. */
function* readNode(parts: PartBuilder): Parser<number> {
  const { input, input: { offset } } = parts;
  const first = yield* input.attempt(() => input.bytes());
  if (first.length !== ID_BYTES) throw new RdbError("a stream's node has no id", offset);
  const firstId = idAt(viewOf(first), 0);
  const node = yield* parts.openPacked(ListpackEntries);
  const liveCount = node.nextNumber();
  node.nextNumber();
  const fields: Span[] = [];
  for (let left = node.nextNumber(); left > 0; left--) {
    fields.push(Object.assign(new Span(), node.next()));
  }
  node.nextNumber();
  let count = 0;
  while (!node.isDone) {
    if (parts.beginItem()) yield;
    if (readEntry(parts, node, firstId, fields)) count++;
  }
  if (count !== liveCount) throw node.fault("its count of a stream's entries is wrong");
  return count;
}

/** False for one that is marked as deleted. */
function readEntry(parts: PartBuilder, node: PackedCursor, firstId: bigint, fields: Span[]) {
  const flags = node.nextNumber();
  const stepFrom = (half: bigint) => BigInt.asUintN(64, half + BigInt(node.nextInteger()));
  const id = stepFrom(firstId >> 64n) << 64n | stepFrom(firstId);
  const isLive = (flags & StreamEntryFlag.Deleted) === 0;
  const sharesFields = (flags & StreamEntryFlag.SameFields) !== 0;
  const pairCount = sharesFields ? fields.length : node.nextNumber();
  if (pairCount < 1) throw node.fault("a stream's entry has no fields");
  for (let pair = 0; pair < pairCount; pair++) {
    const field = sharesFields ? fields[pair] : node.next();
    if (isLive) parts.add(field);
    const value = node.next();
    if (isLive) parts.add(value);
  }
  node.nextNumber();
  if (isLive) parts.stream.entries.push({ id, pairCount });
  return isLive;
}

function readCounters(parts: PartBuilder, type: RdbType, entryCount: number): void {
  const { input, input: { offset } } = parts;
  const length = input.length();
  if (length !== entryCount) {
    throw new RdbError(`a stream has ${entryCount} entries, and a length of ${length}`, offset);
  }
  const lastId = readId(input);
  if (type < RdbType.Stream2) {
    parts.stream.counters = { lastId, maxDeletedId: null, entriesAdded: null };
    return;
  }
  const [_firstId, maxDeletedId] = [readId(input), readId(input)];
  parts.stream.counters = { lastId, maxDeletedId, entriesAdded: input.exactLength() };
}

function* readGroup(parts: PartBuilder, type: RdbType): Parser {
  const { input, input: { offset } } = parts;
  if (parts.beginItem()) yield;
  const group = yield* input.attempt(() => {
    const [name, lastId] = [input.bytes(), readId(input)];
    const read = type >= RdbType.Stream2 ? input.exactLength() : UNKNOWN_COUNT;
    parts.stream.groups.push({ name, lastId, entriesRead: read === UNKNOWN_COUNT ? null : read });
    return name;
  });
  const deliveries = new DeliveryTable(input, group);
  yield* parts.readCounted(() => deliveries.readOne());
  const readIdsOf = (consumer: Uint8Array | null) =>
    parts.readCounted(() => parts.stream.pending.push(deliveries.readClaim(consumer)));
  for (let left = yield* input.attempt(() => input.count()); left > 0; left--) {
    if (parts.beginItem()) yield;
    const consumer = yield* input.attempt(() => {
      const [name, seenAtMs] = [input.bytes(), input.int64()];
      if (type >= RdbType.Stream3) input.int64();
      parts.stream.consumers.push({ group, name, seenAtMs });
      return name;
    });
    yield* readIdsOf(consumer);
  }
  if (type >= RdbType.Stream5) yield* readIdsOf(null);
  if (deliveries.unclaimedCount === 0) return;
  throw new RdbError("a stream's group has pending entries that no consumer has", offset);
}

/** `id:16 delivered-at-ms:8 deliveries:8 is-claimed:1` */
const DELIVERY_BYTES = 33;

/**
 * One group's pending entries, in the order of their ids. A dump lists them before it says whose they
 * are, so they are the one thing that the reader holds whole.
 */
class DeliveryTable {
  unclaimedCount = 0;
  readonly #rows = new Writer();
  #lastId = -1n;

  constructor(private readonly input: RdbInput, private readonly group: Uint8Array) {}

  readOne(): void {
    const { input, input: { offset } } = this;
    const [id, deliveredAtMs, deliveries] = [readRawId(input), input.int64(), input.exactLength()];
    if (id <= this.#lastId) throw new RdbError("pending entries are out of order", offset);
    this.#lastId = id;
    this.#rows.i64(id >> 64n);
    this.#rows.i64(id);
    this.#rows.f64(deliveredAtMs);
    this.#rows.i64(deliveries);
    this.#rows.u8(0);
    this.unclaimedCount++;
  }

  readClaim(consumer: Uint8Array | null): RdbPendingEntry {
    const { input, input: { offset }, group } = this;
    const id = readRawId(input);
    const { view, bytes } = this.#rows;
    const at = this.#find(id);
    if (at < 0 || bytes[at + 32]++ > 0) {
      throw new RdbError("a consumer has an entry that is not pending, or is another's", offset);
    }
    this.unclaimedCount--;
    const [deliveredAtMs, deliveries] = [view.getFloat64(at + 16), view.getBigUint64(at + 24)];
    return { id, group, consumer, deliveredAtMs, deliveries };
  }

  #find(id: bigint): number {
    for (let low = 0, high = this.#rows.length / DELIVERY_BYTES; low < high;) {
      const middle = (low + high) >>> 1;
      const found = idAt(this.#rows.view, middle * DELIVERY_BYTES);
      if (found === id) return middle * DELIVERY_BYTES;
      if (found < id) low = middle + 1;
      else high = middle;
    }
    return -1;
  }
}

/** `duration size producers (name (id entry-id)…)… added duplicates` */
function* skipIdempotencyIds(parts: PartBuilder): Parser {
  const { input } = parts;
  const skipTwoNumbers = () => input.attempt(() => [input.length(), input.length()]);
  yield* skipTwoNumbers();
  for (let left = yield* input.attempt(() => input.count()); left > 0; left--) {
    yield* input.attempt(() => input.string());
    yield* parts.readCounted(() => {
      input.string();
      readId(input);
      parts.stream.idempotencyIdCount++;
    });
  }
  yield* skipTwoNumbers();
}
