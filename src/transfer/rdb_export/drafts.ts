/**
 * Gathers a collection's parts into one value. They were read at different times, so they may repeat or
 * contradict each other, and Redis refuses a whole dump for one such value.
 */
import { Buffer } from "node:buffer";
import type { Writer } from "../../../protocol/bytes.ts";
import {
  isDisputedLength,
  StreamNodeWriter,
  writeConsumerHead,
  writeGroupHead,
  writePendingEntry,
  writeRawId,
  writeRdbLength,
  writeRdbScore,
  writeRdbString,
  writeStreamTotals,
} from "../../rdb/mod.ts";
import {
  type CollectionPart,
  type GroupDescription,
  parseId,
  type StreamCounters,
} from "../collection_part.ts";
import { CountedRun, type ScratchSpace } from "./scratch_space.ts";
import type { SeenSet } from "./seen_set.ts";

export interface ValueDraft {
  /** There is nothing that a key could hold. */
  readonly isVoid: boolean;
  /** It has a string for which `isDisputedLength` holds, in a listpack. */
  readonly isDisputed: boolean;
  add(part: CollectionPart): void;
  /** It pauses as `CountedRun.copyTo` does. */
  copyTo(file: Writer): Generator<void>;
}

/** Of any type but a stream. */
export class ElementsDraft implements ValueDraft {
  readonly isDisputed = false;
  readonly #elements: CountedRun;
  readonly #seen: SeenSet;

  constructor(space: ScratchSpace, seen: SeenSet) {
    this.#elements = new CountedRun(space);
    this.#seen = seen;
  }

  get isVoid(): boolean {
    return this.#elements.count === 0;
  }

  add({ type, items }: CollectionPart): void {
    const { out } = this.#elements;
    for (const [first, second] of items) {
      const start = out.length;
      writeRdbString(out, first);
      if (type !== "list" && !this.#seen.add(out.bytes, start, out.length)) {
        out.length = start;
        continue;
      }
      if (type === "hash") writeRdbString(out, second);
      if (type === "zset") writeRdbScore(out, Number(`${second}`.replace("inf", "Infinity")));
      this.#elements.endItem();
    }
  }

  copyTo(file: Writer): Generator<void> {
    return copyCounted(this.#elements, file);
  }
}

interface GroupDraft extends Omit<GroupDescription, "consumers"> {
  pending: CountedRun;
  /** The ids that each has pending, by its name with a character for each byte. */
  consumers: Map<string, CountedRun>;
}

/** A stream is read in the order of its ids, so no entry comes twice. */
export class StreamDraft implements ValueDraft {
  readonly isVoid = false;
  isDisputed = false;
  readonly #space: ScratchSpace;
  readonly #nowMs: number;
  readonly #entries: CountedRun;
  readonly #nodes: StreamNodeWriter;
  readonly #groups = new Map<string, GroupDraft>();
  #firstId = 0n;
  #counters: StreamCounters | null = null;

  constructor(space: ScratchSpace, nowMs: number) {
    this.#space = space;
    this.#nowMs = Math.floor(nowMs);
    this.#entries = new CountedRun(space);
    this.#nodes = new StreamNodeWriter(this.#entries.out);
  }

  add({ groups, items, pending, counters }: CollectionPart): void {
    this.#counters = counters;
    for (const group of groups) {
      const draft = { ...group, pending: new CountedRun(this.#space), consumers: new Map() };
      this.#groups.set(group.name.toString("latin1"), draft);
      for (const name of group.consumers) this.#idsOf(draft, name);
    }
    for (const item of items) {
      const id = parseId(item[0]);
      if (this.#entries.count === 0) this.#firstId = id;
      this.isDisputed ||= item.some(({ length }) => isDisputedLength(length));
      this.#nodes.add(id, item.slice(1));
      this.#entries.endItem();
    }
    for (const { id, group, consumer, deliveredAtMs, deliveries } of pending) {
      const draft = this.#groups.get(group.toString("latin1"))!;
      writePendingEntry(draft.pending.out, parseId(id), deliveredAtMs, BigInt(deliveries));
      draft.pending.endItem();
      const ids = this.#idsOf(draft, consumer);
      writeRawId(ids.out, parseId(id));
      ids.endItem();
    }
  }

  *copyTo(file: Writer): Generator<void> {
    const { lastId, maxDeletedId, entriesAdded } = this.#counters!;
    const length = this.#entries.count;
    const addedCount = BigInt(entriesAdded ?? 0);
    this.#nodes.endNode();
    writeRdbLength(file, this.#nodes.nodeCount);
    yield* this.#entries.copyTo(file);
    writeStreamTotals(file, {
      length,
      lastId: parseId(lastId),
      firstId: this.#firstId,
      deletedIdMax: parseId(maxDeletedId ?? "0-0"),
      addedCount: addedCount < length ? BigInt(length) : addedCount,
    });
    writeRdbLength(file, this.#groups.size);
    for (const { name, lastId, entriesRead, pending, consumers } of this.#groups.values()) {
      writeGroupHead(file, name, parseId(lastId), BigInt(entriesRead ?? -1));
      yield* copyCounted(pending, file);
      writeRdbLength(file, consumers.size);
      for (const [consumer, ids] of consumers) {
        writeConsumerHead(file, Buffer.from(consumer, "latin1"), this.#nowMs);
        yield* copyCounted(ids, file);
      }
    }
  }

  /** A consumer may have been made since its group was read. */
  #idsOf({ consumers }: GroupDraft, consumer: Buffer): CountedRun {
    const name = consumer.toString("latin1");
    let ids = consumers.get(name);
    if (ids === undefined) consumers.set(name, ids = new CountedRun(this.#space));
    return ids;
  }
}

function copyCounted(run: CountedRun, file: Writer): Generator<void> {
  writeRdbLength(file, run.count);
  return run.copyTo(file);
}
