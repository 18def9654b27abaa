/**
 * Keys that are sent in pieces, while they may change. Sending a large one again for each change would never
 * end, so each of these knows what its target has, and sends only what that lacks.
 */
import { cloneBytes, equalBytes, type Writer } from "../../../protocol/bytes.ts";
import { Change, LoadStep, writeAnnotations } from "../../../protocol/load.ts";
import { ValueType } from "../../../protocol/operation.ts";
import {
  type Collection,
  type CollectionTracker,
  type Edit,
  PART_LAYOUTS,
  readVarint,
  type RecordCursor,
  type TrackedEntries,
  varintBytes,
} from "../../storage/mod.ts";
import type { LoadOutbox } from "./outbox.ts";

/** A string's end, which goes with its length, and each further piece. */
const STRING_PIECE_BYTES = 256 * 1024;
/** Changes within a string are noted by pages of this size. */
const PAGE_BYTES = 256;
/** After a larger change it is sent anew. */
const PATCH_BYTES_MAX = 1024 * 1024;
const ENTRIES_PER_PIECE = 1024;

export abstract class SentKey {
  readonly key: Uint8Array;
  /** What the target has of it is of no use any more. It is to be sent anew, if it still exists. */
  isVoid = false;
  /** What it may still send in this pass. One that keeps changing goes on in the next. */
  leftBytes = 0;
  protected readonly outbox: LoadOutbox;

  constructor({ key, keyStart, keyLength }: RecordCursor, outbox: LoadOutbox) {
    this.key = cloneBytes(key, keyStart, keyStart + keyLength);
    this.outbox = outbox;
  }

  hasKey(key: Uint8Array, start: number, end: number): boolean {
    return end - start === this.key.length && equalBytes(this.key, 0, key, start, end - start);
  }

  /** Sends about `byteCount` of the record under the cursor, and says whether the target then has all. */
  send(record: RecordCursor, reader: Collection, byteCount: number): boolean {
    const isDone = this.sendValue(record, reader, byteCount);
    // A key whose value is incomplete must not expire.
    if (isDone) writeAnnotations(this.begin(Change.Annotate), record);
    return isDone;
  }

  protected abstract sendValue(
    record: RecordCursor,
    reader: Collection,
    byteCount: number,
  ): boolean;

  protected begin(change: number): Writer {
    return this.outbox.begin(change, this.key, 0, this.key.length, this);
  }
}

/** The target's string has the full length from the start, with zeros where it lacks bytes. */
export class SentString extends SentKey {
  #length = 0;
  /** The target lacks the bytes of this range, and of these pages. */
  #from = 0;
  #to = 0;
  readonly #pages = new Set<number>();

  /** For an edit of the string, which is that long so far. */
  note(edit: Edit, length: number): void {
    const { at, keptAt, keptLength, changeEnd } = edit;
    this.isVoid ||= keptAt !== 0 || keptLength !== length || changeEnd - at > PATCH_BYTES_MAX;
    const end = this.isVoid ? 0 : Math.min(changeEnd, this.#length);
    for (let page = Math.floor(at / PAGE_BYTES); page * PAGE_BYTES < end; page++) {
      this.#pages.add(page);
    }
  }

  protected sendValue(record: RecordCursor, _: Collection, byteCount: number): boolean {
    const { valueLength } = record;
    if (valueLength > this.#length) this.#grow(record);
    else if (this.#from < this.#to) {
      const end = Math.min(this.#to, this.#from + byteCount);
      this.#overwrite(record, this.#from, end);
      this.#from = end;
    } else {
      for (const page of this.#pages) {
        if ((byteCount -= PAGE_BYTES) < 0) break;
        this.#pages.delete(page);
        this.#overwrite(record, page * PAGE_BYTES, Math.min(valueLength, (page + 1) * PAGE_BYTES));
      }
    }
    return this.#from >= this.#to && this.#pages.size === 0;
  }

  #grow(record: RecordCursor): void {
    const { valueLength } = record;
    const at = Math.max(this.#length, valueLength - STRING_PIECE_BYTES);
    const step = this.#length === 0 ? LoadStep.NewString : LoadStep.GrowString;
    copyValue(record, at, valueLength, this.outbox.add(step, this.key, at));
    if (at > this.#length) {
      if (this.#from >= this.#to) this.#from = this.#length;
      this.#to = at;
    }
    this.#length = valueLength;
    this.leftBytes -= valueLength - at;
  }

  #overwrite(record: RecordCursor, start: number, end: number): void {
    const out = this.begin(Change.Overwrite);
    out.u32(start);
    out.u32(end - start);
    copyValue(record, start, end, out);
    this.leftBytes -= end - start;
  }
}

export function copyValue(record: RecordCursor, start: number, end: number, out: Writer): void {
  const at = out.reserve(end - start);
  record.copyRange(start, end - start, out.bytes, at);
}

/** The target has the first entries of each part. A change among those is repeated there, and any other waits. */
export class SentCollection extends SentKey implements CollectionTracker {
  readonly #type: number;
  /** By part, how many entries the target has. */
  readonly #counts: number[];
  #isCreated = false;

  constructor(record: RecordCursor, outbox: LoadOutbox) {
    super(record, outbox);
    this.#type = record.type;
    this.#counts = PART_LAYOUTS[record.type].map(() => 0);
  }

  inserting(part: number, rank: number, source: Uint8Array, start: number, end: number): void {
    if (this.isVoid || rank >= this.#counts[part]) return;
    this.#insert(part, rank, source, start, end, false);
  }

  removing(part: number, entries: TrackedEntries, count: number): void {
    const { rank } = entries;
    const sentCount = Math.min(count, this.#counts[part] - rank);
    if (this.isVoid || sentCount <= 0) return;
    if (!this.#isTable(part)) return this.#remove(part, rank, sentCount);
    if (count > 1 || this.#counts[part] === 1) return this.rewriting(part);
    entries.load();
    this.#counts[part]--;
    this.#writeField(this.begin(Change.DropField), part, entries.bytes, entries.start);
  }

  patching(
    part: number,
    entries: TrackedEntries,
    offset: number,
    source: Uint8Array,
    start: number,
    end: number,
  ): void {
    const { rank } = entries;
    if (this.isVoid || rank >= this.#counts[part]) return;
    const out = this.begin(this.#isTable(part) ? Change.PutField : Change.Patch);
    if (this.#isTable(part)) this.#writeField(out, part, entries.bytes, entries.start);
    else {
      out.u8(part);
      out.u32(rank);
      out.u32(offset);
    }
    out.bytes32(source, start, end);
  }

  rewriting(part: number): void {
    if (!this.isVoid && this.#counts[part] > 0) this.#remove(part, 0, this.#counts[part]);
  }

  protected sendValue(record: RecordCursor, reader: Collection, byteCount: number): boolean {
    const counts = this.#counts;
    let isJoined = !this.#isCreated;
    if (isJoined) this.begin(Change.Create).u8(this.#type);
    this.#isCreated = true;
    reader.open(record, true, this.#type);
    let left = ENTRIES_PER_PIECE;
    for (let part = 0; part < counts.length; part++) {
      const entries = reader.part(part);
      for (let more = entries.seek(counts[part]); more; more = entries.step(), isJoined = false) {
        if (left-- === 0 || byteCount <= 0) return false;
        byteCount -= entries.end - entries.start;
        this.leftBytes -= entries.end - entries.start;
        // A packed table's entries lack their hashes.
        const start = entries.start -
          (entries.isTree ? 0 : PART_LAYOUTS[this.#type][part].hashBytes);
        this.#insert(part, counts[part], entries.bytes, start, entries.end, isJoined);
      }
    }
    return true;
  }

  #isTable(part: number): boolean {
    return PART_LAYOUTS[this.#type][part].hashBytes > 0;
  }

  #insert(
    part: number,
    rank: number,
    source: Uint8Array,
    start: number,
    end: number,
    isJoined: boolean,
  ): void {
    const change = this.#isTable(part) ? Change.PutField : Change.Insert;
    const out = isJoined ? this.outbox.follow(change) : this.begin(change);
    this.#counts[part]++;
    if (change === Change.PutField) start = this.#writeField(out, part, source, start);
    else {
      out.u8(part);
      out.u32(rank);
    }
    out.bytes32(source, start, end);
  }

  /** A collection that a load leaves without elements is deleted. */
  #remove(part: number, rank: number, count: number): void {
    this.#counts[part] -= count;
    this.isVoid = this.#counts[0] === 0 && this.#type !== ValueType.Stream;
    if (this.isVoid) return;
    const out = this.begin(Change.Remove);
    out.u8(part);
    out.u32(rank);
    out.u32(count);
  }

  /** Of the table's entry at `start`. Returns where its value starts. */
  #writeField(out: Writer, part: number, entry: Uint8Array, start: number): number {
    const at = start + PART_LAYOUTS[this.#type][part].hashBytes;
    const length = readVarint(entry, at);
    const fieldStart = at + varintBytes(length);
    out.u8(part);
    out.bytes32(entry, fieldStart, fieldStart + length);
    return fieldStart + length;
  }
}
