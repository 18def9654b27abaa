/**
 * Writes a dump's keys to one keyspace with several batches on their way, so that the nodes work while
 * the next is read. A dump has each key once, so only the parts of a collection need to keep their order.
 *
 * Keys are gathered by ranges of slots. A batch then goes to few partitions, which stay in the processor's
 * cache while a node stores it.
 */
import { SLOT_COUNT, slotOf } from "../../placement/slots.ts";
import { byteCountOf, isPart, type Transferred } from "../entry.ts";
import { isWhole } from "../weft/whole_keys.ts";

/** Together they stay below the outcomes that a partition remembers, and do not hold up a heartbeat. */
const BATCHES_MAX = 4;
const BATCH_ENTRIES = 500;
const BATCH_WORDS = 4096;
const BATCH_BYTES = 512 * 1024;
const RANGE_COUNT = 16;
/** A key keeps its piece of the input in memory, so each time that so much is read, another range is sent. */
const TURN_BYTES = 256 * 1024;

/** Stores a batch, and throws if nothing more should be. */
export type StoreBatch = (entries: Transferred[]) => Promise<void>;

class EntryBatch {
  entries: Transferred[] = [];
  #wordCount = 0;
  #byteCount = 0;

  get isFull(): boolean {
    return this.entries.length >= BATCH_ENTRIES || this.#wordCount >= BATCH_WORDS ||
      this.#byteCount >= BATCH_BYTES;
  }

  add(entry: Transferred): void {
    this.entries.push(entry);
    this.#byteCount += byteCountOf(entry);
    if (!isPart(entry)) return;
    this.#wordCount += entry.encoded?.wordCount ??
      entry.items.length + entry.pending.length + entry.groups.length;
  }

  take(): Transferred[] {
    const { entries } = this;
    this.entries = [];
    this.#wordCount = this.#byteCount = 0;
    return entries;
  }
}

export class BatchWriter {
  readonly #store: StoreBatch;
  /** Parts that go to temporary keys. One batch of them is on its way at a time. */
  readonly #parts = new EntryBatch();
  /** Whole keys by their range, and then the parts. */
  readonly #batches = [...Array.from({ length: RANGE_COUNT }, () => new EntryBatch()), this.#parts];
  #turn = 0;
  #turnOffset = 0;
  #storingParts = Promise.resolve();
  readonly #storing: Promise<void>[] = [];

  constructor(store: StoreBatch) {
    this.#store = store;
  }

  /** `offset` is the key's in the dump. Await the promise, if there is one, before the next call. */
  add(entry: Transferred, offset: number): Promise<void> | undefined {
    const { key } = entry;
    const batch = isWhole(entry)
      ? this.#batches[Math.floor(slotOf(key, 0, key.length) * RANGE_COUNT / SLOT_COUNT)]
      : this.#parts;
    batch.add(entry);
    if (batch.isFull) return this.#send(batch);
    // No other key is sent between the parts of one collection.
    if (isPart(entry) && entry.end === "more") return;
    if (isPart(entry) && entry.part > 1) return this.#send(batch);
    if (offset - this.#turnOffset < TURN_BYTES) return;
    this.#turnOffset = offset;
    return this.#send(this.#batches[this.#turn++ % this.#batches.length]);
  }

  /** Stores all that it has been given. Nothing is on its way afterwards, even if it throws. */
  async flush(): Promise<void> {
    try {
      for (const batch of this.#batches) await this.#send(batch);
    } finally {
      await Promise.allSettled(this.#storing);
    }
    await Promise.all(this.#storing);
  }

  /** A batch that has failed stays at the head of the queue, so none is sent after it is seen. */
  async #send(batch: EntryBatch): Promise<void> {
    if (batch.entries.length === 0) return;
    if (batch === this.#parts) await this.#storingParts;
    if (this.#storing.length === BATCHES_MAX) {
      await this.#storing[0];
      this.#storing.shift();
    }
    const storing = this.#store(batch.take());
    // Its failure is thrown where it is next awaited.
    storing.catch(() => {});
    this.#storing.push(storing);
    if (batch === this.#parts) this.#storingParts = storing;
  }
}
