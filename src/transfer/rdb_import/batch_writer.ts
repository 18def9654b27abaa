/**
 * Writes a dump's keys to one keyspace with several batches on their way, so that the nodes work while
 * the next is read. A dump has each key once, so only the parts of a collection need to keep their order.
 *
 * Small keys go in a pack for each partition, until one of those is refused. Other keys take a request each.
 */
import { partitionOfSlot, slotOf } from "../../placement/slots.ts";
import { byteCountOf, isPart, totalsOf, type Transferred } from "../entry.ts";
import { entriesOfPack, fitsPack, KeyPack, PACK_BYTES } from "../weft/key_pack.ts";
import type { KeyspaceClient } from "../weft/keyspace.ts";
import type { RefusedEntry } from "../weft/refusal.ts";
import { isWhole } from "../weft/whole_keys.ts";

/** So many full batches stay below the outcomes that a partition remembers, and do not hold up a heartbeat. */
const BATCHES_MAX = 4;
const BATCH_ENTRIES = 500;
const BATCH_WORDS = 4096;
const BATCH_BYTES = 512 * 1024;
/** For all the packs that are being filled. */
const PACKED_BYTES_MAX = 8 * 1024 * 1024;
/** A key that is not packed keeps its piece of the input in memory, so it waits only while so much is read. */
const WAIT_BYTES_MAX = 2 * 1024 * 1024;

/** One without the last two takes no packs. */
export type DumpTarget =
  & Pick<KeyspaceClient, "nowMs" | "write">
  & Partial<Pick<KeyspaceClient, "partitionCount" | "writePack">>;

export interface BatchListener {
  stored(keyCount: number, byteCount: number): void;
  /** It throws if nothing more should be stored. */
  refused(refusal: RefusedEntry): void;
}

class BatchSize {
  entryCount = 0;
  wordCount = 0;
  byteCount = 0;

  /** Of a full batch. */
  get share(): number {
    return Math.max(
      this.entryCount / BATCH_ENTRIES,
      this.wordCount / BATCH_WORDS,
      this.byteCount / BATCH_BYTES,
    );
  }

  add(entry: Transferred): void {
    this.entryCount++;
    this.byteCount += byteCountOf(entry);
    if (!isPart(entry)) return;
    this.wordCount += entry.encoded?.wordCount ??
      entry.items.length + entry.pending.length + entry.groups.length;
  }
}

class EntryBatch {
  size = new BatchSize();
  entries: Transferred[] = [];
}

class PackedBatch {
  size = new BatchSize();
  readonly pack = new KeyPack();
}

export class BatchWriter {
  readonly #target: DumpTarget;
  readonly #listener: BatchListener;
  readonly #wholeKeys = new EntryBatch();
  /** Parts that go to temporary keys. One batch of them is on its way at a time. */
  readonly #parts = new EntryBatch();
  readonly #packs = new Map<number, PackedBatch>();
  /** 0 once keys are not packed. */
  #partitionCount: number;
  #sentAtOffset = 0;
  #storingParts = Promise.resolve();
  readonly #storing: { done: Promise<void>; share: number }[] = [];
  #storingShare = 0;

  constructor(target: DumpTarget, listener: BatchListener) {
    this.#target = target;
    this.#listener = listener;
    this.#partitionCount = target.partitionCount ?? 0;
  }

  /** `offset` is the key's in the dump. Await the promise, if there is one, before the next call. */
  add(entry: Transferred, offset: number): Promise<void> | undefined {
    if (this.#partitionCount > 0 && fitsPack(entry)) return this.#pack(entry);
    const batch = isWhole(entry) ? this.#wholeKeys : this.#parts;
    batch.entries.push(entry);
    batch.size.add(entry);
    if (batch.size.share >= 1) return this.#send(batch);
    // No other key is sent between the parts of one collection.
    if (isPart(entry) && entry.end === "more") return;
    if (isPart(entry) && entry.part > 1) return this.#send(batch);
    if (offset - this.#sentAtOffset < WAIT_BYTES_MAX) return;
    this.#sentAtOffset = offset;
    return this.#send(this.#parts).then(() => this.#send(this.#wholeKeys));
  }

  /** Stores all that it has been given. Nothing is on its way afterwards, even if it throws. */
  async flush(): Promise<void> {
    const allDone = () => this.#storing.map(({ done }) => done);
    try {
      for (const batch of [this.#parts, this.#wholeKeys, ...this.#packs.values()]) {
        await this.#send(batch);
      }
    } finally {
      await Promise.allSettled(allDone());
    }
    await Promise.all(allDone());
  }

  #pack(entry: Transferred): Promise<void> | undefined {
    const partition = partitionOfSlot(slotOf(entry.key, 0, entry.key.length), this.#partitionCount);
    let batch = this.#packs.get(partition);
    if (batch === undefined) this.#packs.set(partition, batch = new PackedBatch());
    batch.pack.add(entry);
    batch.size.add(entry);
    const bytesMax = Math.min(PACK_BYTES, PACKED_BYTES_MAX / this.#partitionCount);
    return batch.pack.length >= bytesMax || batch.size.share >= 1 ? this.#send(batch) : undefined;
  }

  /** A batch that has failed stays at the head of the queue, so none is sent after it is seen. */
  async #send(batch: EntryBatch | PackedBatch): Promise<void> {
    const { size } = batch;
    if (size.entryCount === 0) return;
    const share = Math.min(size.share, BATCHES_MAX);
    if (batch === this.#parts) await this.#storingParts;
    while (this.#storing.length > 0 && this.#storingShare + share > BATCHES_MAX) {
      await this.#storing[0].done;
      this.#storingShare -= this.#storing.shift()!.share;
    }
    batch.size = new BatchSize();
    const done = "pack" in batch
      ? this.#storePack(batch.pack.take(), size)
      : this.#store(batch.entries.splice(0));
    // Its failure is thrown where it is next awaited.
    done.catch(() => {});
    this.#storing.push({ done, share });
    this.#storingShare += share;
    if (batch === this.#parts) this.#storingParts = done;
  }

  async #storePack(pack: Uint8Array, { entryCount, byteCount }: BatchSize): Promise<void> {
    if (this.#partitionCount > 0 && await this.#target.writePack!(pack)) {
      return this.#listener.stored(entryCount, byteCount);
    }
    this.#partitionCount = 0;
    await this.#store(entriesOfPack(pack));
  }

  async #store(entries: Transferred[]): Promise<void> {
    const refusals = await this.#target.write(entries);
    const refused = new Set(refusals.map(({ entry }) => entry));
    this.#listener.stored(...totalsOf(entries.filter((entry) => !refused.has(entry))));
    for (const refusal of refusals) this.#listener.refused(refusal);
  }
}
