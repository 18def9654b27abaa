/**
 * A group's pending entries: those that a consumer has been given and has not acknowledged. They are kept
 * in two orders, each in a part of its own.
 *
 *     by id:       group:4 id:16 consumer:4 delivered-at-ms:8 deliveries:8
 *     by consumer: group:4 consumer:4 id:16
 */
import { viewOf } from "../../../../protocol/bytes.ts";
import { type Collection, Cost } from "../../../storage/mod.ts";
import { ID_BYTES } from "./ids.ts";
import { IdSection, NUMBER_BYTES, type RankRange, Section } from "./sections.ts";
import { StreamPart } from "./stream.ts";

const CONSUMER_AT = NUMBER_BYTES + ID_BYTES;
const TIME_AT = CONSUMER_AT + NUMBER_BYTES;
const COUNT_AT = TIME_AT + 8;

/** What one takes in both parts. */
export const PENDING_BYTES = COUNT_AT + 8 + 2 * NUMBER_BYTES + ID_BYTES;
/** The work of storing or removing one. */
export const PENDING_COST = 2 * (Cost.Search + Cost.Change);
/** The work of listing one, or of deciding whether to claim it, besides reading it. */
export const LISTING_COST = 16 * Cost.Step;

export interface PendingEntry {
  id: bigint;
  /** Its number. */
  consumer: number;
  deliveredAtMs: number;
  deliveryCount: bigint;
}

export class PendingEntries {
  readonly byId: IdSection;
  readonly #collection: Collection;
  readonly #group: number;

  constructor(collection: Collection, group: number) {
    this.#collection = collection;
    this.#group = group;
    this.byId = new IdSection(collection.part(StreamPart.Pending), [group]);
  }

  of(consumer: number): IdSection {
    const part = this.#collection.part(StreamPart.PendingByConsumer);
    return new IdSection(part, [this.#group, consumer]);
  }

  find(id: bigint): PendingEntry | null {
    if (!this.byId.find(id)) return null;
    this.byId.part.load();
    return this.#readLoaded(id);
  }

  /** Goes through a range of `byId`, or of a consumer's section. Nothing may change meanwhile. */
  *read(section: IdSection, { first, count }: RankRange): Generator<PendingEntry> {
    const { part } = section;
    for (let done = 0; done < count; done++) {
      if (done === 0) part.seek(first);
      else part.step();
      yield section === this.byId ? this.#readLoaded(section.id) : this.find(section.id)!;
    }
  }

  /** In place of any with that id. */
  put({ id, consumer, deliveredAtMs, deliveryCount }: PendingEntry): void {
    const { byId, byId: { part } } = this;
    const old = this.find(id);
    const entry = byId.keyOf(id);
    entry.u32(consumer);
    entry.f64(deliveredAtMs);
    entry.i64(deliveryCount);
    if (old === null) part.insert(entry.bytes, 0, entry.length);
    else part.patch(CONSUMER_AT, entry.bytes, CONSUMER_AT, entry.length);
    if (old?.consumer === consumer) return;
    if (old !== null) this.of(old.consumer).remove(id);
    const owned = this.of(consumer);
    owned.add(owned.keyOf(id));
  }

  /** False if that id is not pending. */
  remove(id: bigint): boolean {
    const old = this.find(id);
    if (old === null) return false;
    this.byId.part.remove();
    return this.of(old.consumer).remove(id);
  }

  /** Returns how many the consumer had. This is the command's first change. */
  removeAllOf(consumer: number): number {
    const owned = this.of(consumer);
    const { first, count } = owned;
    const runs = count === 0 ? [] : this.#findRuns(owned, first, count, []);
    this.#collection.work.require(runs.length * PENDING_COST);
    for (const run of runs.reverse()) this.byId.part.removeRange(run.first, run.count);
    owned.clear();
    return count;
  }

  clear(): void {
    this.byId.clear();
    new Section(this.#collection.part(StreamPart.PendingByConsumer), [this.#group]).clear();
  }

  /** Where some of a consumer's entries lie in `byId`. Those with no other's between them are one run. */
  #findRuns(owned: IdSection, first: number, count: number, runs: RankRange[]): RankRange[] {
    const span = this.byId.between(owned.idAt(first), owned.idAt(first + count - 1));
    if (span.count === count) {
      runs.push(span);
      return runs;
    }
    const half = Math.floor(count / 2);
    this.#findRuns(owned, first, half, runs);
    return this.#findRuns(owned, first + half, count - half, runs);
  }

  #readLoaded(id: bigint): PendingEntry {
    const { bytes, start } = this.byId.part;
    const view = viewOf(bytes);
    this.#collection.work.spend(4 * Cost.Step);
    return {
      id,
      consumer: view.getUint32(start + CONSUMER_AT),
      deliveredAtMs: view.getFloat64(start + TIME_AT),
      deliveryCount: view.getBigInt64(start + COUNT_AT),
    };
  }
}
