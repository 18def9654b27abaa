/**
 * Writes a dump's keys to one keyspace with several batches on their way, so that the nodes work while
 * the next is read. A dump has each key once, so only the parts of a collection need to keep their order.
 */
import { byteCountOf, isPart, type Transferred } from "../entry.ts";
import { isWhole } from "../weft/whole_keys.ts";

/** Together they stay below the outcomes that a partition remembers, and do not hold up a heartbeat. */
const BATCHES_MAX = 4;
const BATCH_ENTRIES = 500;
const BATCH_WORDS = 4096;
const BATCH_BYTES = 512 * 1024;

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
  readonly #wholeKeys = new EntryBatch();
  /** Parts that go to temporary keys. One batch of them is on its way at a time. */
  readonly #parts = new EntryBatch();
  #storingParts: Promise<unknown> = Promise.resolve();
  readonly #storing: Promise<unknown>[] = [];

  constructor(store: StoreBatch) {
    this.#store = store;
  }

  /** Await the promise, if there is one, before the next call. */
  add(entry: Transferred): Promise<void> | undefined {
    const batch = isWhole(entry) ? this.#wholeKeys : this.#parts;
    batch.add(entry);
    // No other key is sent between the parts of one collection.
    const endsLongOne = isPart(entry) && entry.part > 1 && entry.end !== "more";
    return batch.isFull || endsLongOne ? this.#send(batch) : undefined;
  }

  /** Stores all that it has been given. Nothing is on its way afterwards, even if it throws. */
  async flush(): Promise<void> {
    try {
      await this.#send(this.#parts);
      await this.#send(this.#wholeKeys);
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
