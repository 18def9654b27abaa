/** A stream that RESTORE has read. Making one checks the rules that the commands on streams rely on. */
import { Writer } from "../../../../protocol/bytes.ts";
import { Words } from "../../../../protocol/text_input.ts";
import type { RdbStreamContents, RdbStreamCounters } from "../../../rdb/mod.ts";
import { type Collection, Cost } from "../../../storage/mod.ts";
import { clamp } from "../../rows/arguments.ts";
import type { Execution } from "../../rows/execution.ts";
import { INT64_MAX } from "../../text/integers.ts";
import { measureEntry, restoreEntry } from "../streams/append.ts";
import { CONSUMER_BYTES, ConsumerGroup, groupsOf, StreamConsumer } from "../streams/groups.ts";
import { ID_BYTES } from "../streams/ids.ts";
import { PENDING_BYTES, PENDING_COST } from "../streams/pending.ts";
import { createStream, OpenStream } from "../streams/stream.ts";
import { badPayload, cannotHold, type PayloadValue, requireDistinct } from "./reader.ts";
import {
  ELEMENT_BYTES,
  type RestoredCollection,
  STORED_STEP_BYTES,
} from "./restored_collections.ts";

/** Of `Work`, for an entry besides its words. */
const ENTRY_COST = 3 * Cost.Change;

export class RestoredStream implements RestoredCollection {
  byteCount: number;
  cost: number;
  readonly #execution: Execution;
  readonly #words: Words;
  readonly #parts: RdbStreamContents[];
  readonly #counters: RdbStreamCounters;

  constructor(execution: Execution, { elements, streamParts }: PayloadValue) {
    this.#execution = execution;
    this.#words = elements;
    this.#parts = streamParts;
    this.#counters = streamParts.find(({ counters }) => counters !== null)!.counters!;
    this.byteCount = elements.byteCount + elements.count * ELEMENT_BYTES;
    this.cost = elements.count * Cost.Step + elements.byteCount / STORED_STEP_BYTES;
    this.#checkEntries();
    this.#checkGroups();
  }

  store(collection: Collection): void {
    createStream(collection);
    this.#forEachEntry((id, from, to) =>
      restoreEntry(this.#execution, collection, id, this.#words, from, to)
    );
    const { lastId, entriesAdded, maxDeletedId } = this.#counters;
    const stream = new OpenStream(collection);
    stream.lastId = lastId;
    stream.addedCount = entriesAdded ?? BigInt(stream.length);
    stream.deletedIdMax = maxDeletedId ?? 0n;
    stream.saveHeader();
    this.#storeGroups(stream);
  }

  #forEachEntry(visit: (id: bigint, from: number, to: number) => void): void {
    let at = 0;
    for (const { entries } of this.#parts) {
      for (const { id, pairCount } of entries) visit(id, at, at += 2 * pairCount);
    }
  }

  #checkEntries(): void {
    const { lastId, entriesAdded } = this.#counters;
    let previousId = 0n;
    let length = 0;
    this.#forEachEntry((id, from, to) => {
      if (id <= previousId || id > lastId) throw badPayload("a stream's ids are out of order");
      measureEntry(this.#execution, this.#words, from, to);
      previousId = id;
      length++;
    });
    if (entriesAdded !== null && (entriesAdded < length || entriesAdded > INT64_MAX)) {
      throw badPayload("a stream's count of added entries is out of range");
    }
    this.byteCount += length * ID_BYTES;
    this.cost += length * ENTRY_COST;
  }

  #checkGroups(): void {
    // Each name follows the number of its owner: 0 for the stream, or a group's.
    const names = new Words();
    const out = new Writer();
    const addName = (owner: number, name: Uint8Array) => {
      const start = out.length;
      out.u32(owner);
      out.raw(name);
      names.add(start, out.length);
      this.byteCount += 2 * name.length + 2 * CONSUMER_BYTES;
      this.cost += 4 * PENDING_COST + 2 * name.length / STORED_STEP_BYTES;
    };
    const owners = new Map<Uint8Array, number>();
    for (const { groups, consumers, pending, idempotencyIdCount } of this.#parts) {
      if (idempotencyIdCount > 0) throw cannotHold("the ids that XADD IDMP has kept");
      for (const { name, entriesRead } of groups) {
        checkCount(entriesRead ?? 0n);
        addName(0, name);
        owners.set(name, 1 + owners.size);
      }
      for (const { group, name } of consumers) addName(owners.get(group)!, name);
      for (const { consumer, deliveries } of pending) {
        if (consumer === null) throw cannotHold("a pending entry that has no consumer");
        checkCount(deliveries);
      }
      this.byteCount += pending.length * PENDING_BYTES;
      this.cost += pending.length * 2 * PENDING_COST;
      this.#execution.work.require(this.cost);
    }
    names.bytes = out.bytes;
    requireDistinct(this.#execution, names, 1, "the name of a group or a consumer");
  }

  /** The reader gives a group's name, and a consumer's, as the same array wherever it refers to them. */
  #storeGroups(stream: OpenStream): void {
    const groupsByName = new Map<Uint8Array, ConsumerGroup>();
    const consumerNumbers = new Map<Uint8Array | null, number>();
    for (const { groups, consumers, pending } of this.#parts) {
      for (const { name, lastId, entriesRead } of groups) {
        const group = new ConsumerGroup(stream, name, groupsByName.size);
        group.lastId = lastId;
        if (entriesRead !== null) group.readCount = entriesRead;
        else if (this.#counters.entriesAdded === null) group.estimateReadCount();
        groupsOf(stream).add(group);
        groupsByName.set(name, group);
      }
      for (const { group, name, seenAtMs } of consumers) {
        const directory = groupsByName.get(group)!.consumers;
        consumerNumbers.set(name, directory.count);
        directory.add(new StreamConsumer(name, consumerNumbers.get(name)!, timeOf(seenAtMs)));
      }
      for (const { id, group, consumer, deliveredAtMs, deliveries } of pending) {
        groupsByName.get(group)!.pending.put({
          id,
          consumer: consumerNumbers.get(consumer)!,
          deliveredAtMs: timeOf(deliveredAtMs),
          deliveryCount: deliveries,
        });
      }
    }
  }
}

function checkCount(count: bigint): void {
  if (count > INT64_MAX) throw badPayload("a count in a stream's group is out of range");
}

function timeOf(unixMs: number): number {
  return clamp(unixMs, 0, Number.MAX_SAFE_INTEGER);
}
