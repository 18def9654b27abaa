/**
 * A stream's consumer groups, and how far each has read.
 *
 *     a group's state:    last-delivered-id:16 entries-read:8
 *     a consumer's state: seen-at-ms:8
 */
import { readF64, viewOf, type Writer } from "../../../../protocol/bytes.ts";
import type { Words } from "../../../../protocol/text_input.ts";
import { CommandError } from "../../rows/errors.ts";
import type { Execution } from "../../rows/execution.ts";
import { type DirectoryItem, DirectoryKind, StreamDirectory } from "./directory.ts";
import { getId, ID_BYTES, putId } from "./ids.ts";
import { PendingEntries } from "./pending.ts";
import { notifyStream, type OpenStream, openStream } from "./stream.ts";

/** For a count of entries read that deletions or a move of the group have left open. */
export const UNKNOWN_COUNT = -1n;
/** What the directory holds for one, besides its name. */
export const CONSUMER_BYTES = 40;

export class StreamConsumer implements DirectoryItem {
  constructor(readonly name: Uint8Array, readonly number: number, public seenAtMs: number) {}

  writeState(out: Writer): void {
    out.f64(this.seenAtMs);
  }
}

function readConsumer(name: Uint8Array, number: number, state: Uint8Array, at: number) {
  return new StreamConsumer(name, number, readF64(state, at));
}

export class ConsumerGroup implements DirectoryItem {
  /** Call `save` after changing these two. */
  lastId = 0n;
  readCount = UNKNOWN_COUNT;
  readonly consumers: StreamDirectory<StreamConsumer>;
  readonly pending: PendingEntries;

  constructor(readonly stream: OpenStream, readonly name: Uint8Array, readonly number: number) {
    this.consumers = new StreamDirectory(stream, DirectoryKind.Consumers, number, readConsumer);
    this.pending = new PendingEntries(stream.collection, number);
  }

  writeState(out: Writer): void {
    putId(out, this.lastId);
    out.i64(this.readCount);
  }

  save(): void {
    groupsOf(this.stream).save(this);
  }

  /** In logarithmic time. */
  destroy(): void {
    this.pending.clear();
    this.consumers.clear();
    groupsOf(this.stream).remove(this);
  }

  /** The most that `touch` will add. */
  bytesToTouch(name: Uint8Array): number {
    return this.consumers.find(name) === null ? 2 * name.length + CONSUMER_BYTES : 0;
  }

  /** Notes that a consumer has been seen, creates it if need be, and returns its number. */
  touch(execution: Execution, name: Uint8Array): number {
    const nowMs = Math.floor(execution.wallMs);
    const { consumers } = this;
    const known = consumers.find(name);
    const consumer = new StreamConsumer(name, known?.number ?? consumers.freeNumber, nowMs);
    if (known === null) {
      consumers.add(consumer);
      notifyStream(execution, this.stream, "xgroup-createconsumer");
    } else consumers.save(consumer);
    return consumer.number;
  }

  /** Moves on over the entries that follow its last id. */
  advance(ids: bigint[]): void {
    const { firstId } = this.stream;
    for (const id of ids) {
      if (this.#isCountGoodFrom(id, firstId)) this.readCount++;
      else if (this.stream.addedCount !== 0n) this.readCount = this.#countUpTo(id, firstId);
      this.lastId = id;
    }
    this.save();
  }

  /** For one from a Redis that kept no count. */
  estimateReadCount(): void {
    const { addedCount, firstId } = this.stream;
    this.readCount = addedCount === 0n ? 0n : this.#countUpTo(this.lastId, firstId);
  }

  /** How many entries it has yet to read. Null if deletions have left that open. */
  get lag(): bigint | null {
    const { lastId, stream: { addedCount, firstId } } = this;
    if (addedCount === 0n) return 0n;
    const isGood = this.#isCountGoodFrom(lastId, firstId);
    const readCount = isGood ? this.readCount : this.#countUpTo(lastId, firstId);
    return readCount === UNKNOWN_COUNT ? null : addedCount - readCount;
  }

  /** Whether its count is known, and the stream has no gap from that id on. */
  #isCountGoodFrom(id: bigint, firstId: bigint): boolean {
    const hasGap = this.#hasGaps(firstId) && id <= this.stream.deletedIdMax;
    return this.readCount !== UNKNOWN_COUNT && !hasGap;
  }

  #hasGaps(firstId: bigint): boolean {
    const { length, deletedIdMax } = this.stream;
    return length > 0 && deletedIdMax !== 0n && deletedIdMax >= firstId;
  }

  /** How many entries were ever added up to an id. As in Redis, that is known only at the stream's ends. */
  #countUpTo(id: bigint, firstId: bigint): bigint {
    const { addedCount, lastId, length } = this.stream;
    if (id > lastId) return UNKNOWN_COUNT;
    if (id === lastId || length === 0) return addedCount;
    if (id > firstId || this.#hasGaps(firstId)) return UNKNOWN_COUNT;
    return addedCount - BigInt(id === firstId ? length - 1 : length);
  }
}

export function groupsOf(stream: OpenStream): StreamDirectory<ConsumerGroup> {
  return new StreamDirectory(stream, DirectoryKind.Groups, 0, (name, number, state, at) => {
    const group = new ConsumerGroup(stream, name, number);
    group.lastId = getId(state, at);
    group.readCount = viewOf(state).getBigInt64(at + ID_BYTES);
    return group;
  });
}

/** The group at the word `groupAt`, of the stream at `keyAt`. `context` ends the error if there is none. */
export function openGroup(
  execution: Execution,
  words: Words,
  keyAt = 1,
  groupAt = 2,
  context = "",
): ConsumerGroup {
  const group = groupsOf(openStream(execution, words, keyAt)).find(words.view(groupAt));
  if (group !== null) return group;
  const [key, name] = [words.text(keyAt), words.text(groupAt)];
  throw new CommandError(`NOGROUP No such key '${key}' or consumer group '${name}'${context}`);
}

/** For XGROUP and XINFO, whose third and fourth words are the key and the group. */
export function requireGroup(stream: OpenStream, words: Words): ConsumerGroup {
  const group = groupsOf(stream).find(words.view(3));
  if (group !== null) return group;
  const [key, name] = [words.text(2), words.text(3)];
  throw new CommandError(`NOGROUP No such consumer group '${name}' for key name '${key}'`);
}
