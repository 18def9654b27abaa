/** Turns the parts that the reader finds into those that a keyspace takes, and counts what is lost on the way. */
import { Buffer } from "node:buffer";
import { Writer } from "../../../protocol/bytes.ts";
import { writeLatin1 } from "../../../protocol/text_output.ts";
import type { RdbElements, RdbPart, RdbStreamContents } from "../../rdb/mod.ts";
import {
  type CollectionPart,
  type Contents,
  type EncodedItems,
  formatId,
  type GroupDescription,
  type StreamCounters,
} from "../collection_part.ts";
import { EncodedPart } from "../encoded_part.ts";
import { bufferOf } from "../plain_text.ts";
import type { LeftOut, OmissionKind } from "./left_out.ts";

const FIELD_EXPIRY: OmissionKind = {
  verb: "dropped the expiry of",
  noun: "field",
  detail: "in hashes",
  advice: "those fields now last as long as their keys",
};
const UNOWNED_ENTRIES: OmissionKind = {
  verb: 'gave a consumer named "" the',
  noun: "pending entry",
  plural: "pending entries",
  detail: "that XNACK had released, in streams",
};
const IDEMPOTENCY_IDS: OmissionKind = {
  verb: "dropped",
  noun: "id",
  detail: "by which XADD IDMP knows a retry, in streams",
};

const NO_NAME = Buffer.alloc(0);

export class PartConverter {
  readonly #leftOut: LeftOut;
  readonly #words = new Writer();
  /** Of the collection that is being read. Its empty parts are not counted. */
  #partCount = 0;
  #counters: StreamCounters | null = null;
  #group: GroupDescription | null = null;

  constructor(leftOut: LeftOut) {
    this.#leftOut = leftOut;
  }

  /** Null if there is nothing to store. Fields that expire by `nowMs` are dropped. */
  convert(found: RdbPart, nowMs: number): CollectionPart | null {
    const { key, type, isLast, stream } = found;
    if (found.part === 1) this.#partCount = 0;
    const end = isLast ? "whole" : "more";
    const expiresAtMs = isLast ? found.expiresAtMs : 0;
    if (stream !== null) {
      return { key, type, part: found.part, end, expiresAtMs, ...this.#contentsOf(found, stream) };
    }
    const encoded = this.#encode(found, nowMs);
    // Redis does not load an empty collection either.
    if (encoded.wordCount === 0 && (!isLast || this.#partCount === 0)) return null;
    return new EncodedPart(key, type, ++this.#partCount, end, expiresAtMs, encoded);
  }

  #encode(found: RdbPart, nowMs: number): EncodedItems {
    const { elements, scores } = found;
    if (found.fieldExpiries.length > 0) return this.#encodeLiveFields(found, nowMs);
    if (scores.length === 0) return { words: elements.bytes, wordCount: elements.count };
    // A node searches a small set from its lowest score, so the highest go first.
    const rises = scores[0] < scores[scores.length - 1];
    for (let done = 0; done < scores.length; done++) {
      const at = rises ? scores.length - 1 - done : done;
      this.#addScore(scores[at]);
      this.#addElement(elements, at);
    }
    return { words: this.#words.take(), wordCount: 2 * scores.length };
  }

  #encodeLiveFields({ key, elements, fieldExpiries }: RdbPart, nowMs: number): EncodedItems {
    let wordCount = 0;
    let expiringCount = 0;
    for (const [at, expiresAtMs] of fieldExpiries.entries()) {
      if (expiresAtMs !== 0 && expiresAtMs <= nowMs) {
        this.#leftOut.expiredFieldCount++;
        continue;
      }
      if (expiresAtMs !== 0) expiringCount++;
      this.#addElement(elements, 2 * at);
      this.#addElement(elements, 2 * at + 1);
      wordCount += 2;
    }
    if (expiringCount > 0) this.#leftOut.add(FIELD_EXPIRY, key, expiringCount);
    return { words: this.#words.take(), wordCount };
  }

  #addElement(elements: RdbElements, at: number): void {
    this.#words.bytes32(elements.bytes, elements.start(at), elements.end(at));
  }

  #addScore(score: number): void {
    const text = Number.isFinite(score) ? `${score}` : score > 0 ? "inf" : "-inf";
    this.#words.u32(text.length);
    writeLatin1(this.#words, text);
  }

  #contentsOf({ key, elements, isLast }: RdbPart, stream: RdbStreamContents): Contents {
    let next = 0;
    const items = stream.entries.map(({ id, pairCount }) => [
      Buffer.from(formatId(id)),
      ...Array.from({ length: 2 * pairCount }, () => bufferOf(elements.view(next++))),
    ]);
    if (stream.counters !== null) {
      const { lastId, entriesAdded, maxDeletedId } = stream.counters;
      this.#counters = {
        lastId: formatId(lastId),
        entriesAdded: entriesAdded?.toString() ?? null,
        maxDeletedId: maxDeletedId === null ? null : formatId(maxDeletedId),
      };
    }
    if (stream.idempotencyIdCount > 0) {
      this.#leftOut.add(IDEMPOTENCY_IDS, key, stream.idempotencyIdCount);
    }
    const pending = stream.pending.map(({ id, group, consumer, deliveredAtMs, deliveries }) => {
      if (consumer === null) this.#leftOut.add(UNOWNED_ENTRIES, key);
      return {
        id: formatId(id),
        group: bufferOf(group),
        consumer: consumer === null ? NO_NAME : bufferOf(consumer),
        deliveredAtMs,
        deliveries: `${deliveries}`,
      };
    });
    const counters = isLast ? this.#counters : null;
    return { items, groups: this.#groupsOf(stream), pending, counters };
  }

  /** A group whose consumers go on in this part is named again. */
  #groupsOf({ groups, consumers }: RdbStreamContents): GroupDescription[] {
    const byName = new Map<Uint8Array, GroupDescription>();
    const continues = consumers.length > 0 &&
      !groups.some((one) => one.name === consumers[0].group);
    if (continues) byName.set(consumers[0].group, { ...this.#group!, consumers: [] });
    for (const { name, lastId, entriesRead } of groups) {
      this.#group = {
        name: bufferOf(name),
        lastId: formatId(lastId),
        entriesRead: entriesRead?.toString() ?? null,
        consumers: [],
      };
      byName.set(name, this.#group);
    }
    for (const { group, name } of consumers) byName.get(group)!.consumers.push(bufferOf(name));
    return [...byName.values()];
  }
}
