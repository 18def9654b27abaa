/**
 * A stream's parts, its header and its entries.
 *
 *     entry:  id:16 pairs:varint, then `length:varint bytes` for each field and each value
 *     header: 0:4 last-id:16 entries-added:8 greatest-deleted-id:16 shared-fields
 *
 * The shared fields are those of the entry that last found the stream empty: `pairs:varint`, then
 * `length:varint bytes` for each. An entry with just those fields has 0 for `pairs`, and only its values.
 */
import { cloneBytes, NO_BYTES, ViewedBytes, viewOf } from "../../../../protocol/bytes.ts";
import { ValueType } from "../../../../protocol/operation.ts";
import type { RespWriter } from "../../../../protocol/resp_reply.ts";
import type { Words } from "../../../../protocol/text_input.ts";
import {
  type Collection,
  Cost,
  readVarint,
  type Sequence,
  varintBytes,
} from "../../../storage/mod.ts";
import type { Execution } from "../../rows/execution.ts";
import { checkReplySize, replyEntries } from "../../rows/long_replies.ts";
import { getId, ID_BYTES, replyStoredId, setId } from "./ids.ts";
import { IdSection, NUMBER_BYTES, type RankRange } from "./sections.ts";

/** The header is the first entry of `Directory`. */
export const StreamPart = { Entries: 0, Directory: 1, Pending: 2, PendingByConsumer: 3 } as const;

export const LAST_ID_AT = NUMBER_BYTES;
const ADDED_AT = LAST_ID_AT + ID_BYTES;
export const DELETED_ID_AT = ADDED_AT + 8;
export const SHARED_FIELDS_AT = DELETED_ID_AT + ID_BYTES;

export const NEW_HEADER: Uint8Array = new ViewedBytes(SHARED_FIELDS_AT);
const header = new ViewedBytes(SHARED_FIELDS_AT);

export function openStream(execution: Execution, words: Words, at = 1): OpenStream {
  return new OpenStream(execution.collections.open(words, at, ValueType.Stream));
}

/** Gives a stream that does not exist its header, and so creates it. */
export function createStream(collection: Collection): void {
  collection.part(StreamPart.Directory).append(NEW_HEADER, 0, NEW_HEADER.length);
}

export class OpenStream {
  readonly collection: Collection;
  readonly entries: IdSection;
  readonly directory: Sequence;
  /** The header's. Call `saveHeader` after changing them. */
  lastId = 0n;
  addedCount = 0n;
  deletedIdMax = 0n;
  readonly #sharedFields: Uint8Array = NO_BYTES;

  constructor(collection: Collection) {
    this.collection = collection;
    this.entries = new IdSection(collection.part(StreamPart.Entries), []);
    this.directory = collection.part(StreamPart.Directory);
    if (!this.directory.seek(0)) return;
    const { bytes, start, end } = this.directory;
    this.lastId = getId(bytes, start + LAST_ID_AT);
    this.addedCount = viewOf(bytes).getBigInt64(start + ADDED_AT);
    this.deletedIdMax = getId(bytes, start + DELETED_ID_AT);
    this.#sharedFields = cloneBytes(bytes, start + SHARED_FIELDS_AT, end);
  }

  get exists(): boolean {
    return this.collection.exists;
  }

  get length(): number {
    return this.collection.count;
  }

  /** 0 if it is empty. */
  get firstId(): bigint {
    return this.length === 0 ? 0n : this.entries.idAt(0);
  }

  saveHeader(): void {
    setId(header.view, LAST_ID_AT, this.lastId);
    header.view.setBigInt64(ADDED_AT, this.addedCount);
    setId(header.view, DELETED_ID_AT, this.deletedIdMax);
    this.directory.moveTo(0);
    this.directory.patch(LAST_ID_AT, header, LAST_ID_AT, SHARED_FIELDS_AT);
  }

  /** An array of entries. With -1 it begins with the range's last. If the command may pause, it ends the reply. */
  replyRange(execution: Execution, { first, count }: RankRange, direction = 1): void {
    const from = direction > 0 ? first : first + count - 1;
    execution.reply.array(count);
    replyEntries(execution, this.entries.part, from, count, direction, replyLoadedEntry, this);
  }

  /** The entry under the cursor. */
  replyEntry(execution: Execution): void {
    this.entries.part.load();
    this.replyLoaded(execution.reply);
    checkReplySize(execution);
  }

  replyLoaded(out: RespWriter): void {
    const { bytes, start, end } = this.entries.part;
    const shared = this.#sharedFields;
    const ownCount = readVarint(bytes, start + ID_BYTES);
    const pairCount = ownCount || readVarint(shared, 0);
    this.collection.work.spend(2 * (1 + pairCount) * Cost.Step);
    out.array(2);
    replyStoredId(out, bytes, start);
    out.array(2 * pairCount);
    let fieldAt = varintBytes(pairCount);
    for (let at = start + ID_BYTES + varintBytes(ownCount); at < end;) {
      if (ownCount === 0) fieldAt = replyString(out, shared, fieldAt);
      at = replyString(out, bytes, at);
    }
  }

  /** The loaded entry's fields and values in turn. They are views, and last until the cursor moves. */
  loadedWords(): Uint8Array[] {
    const { bytes, start, end } = this.entries.part;
    const shared = this.#sharedFields;
    const ownCount = readVarint(bytes, start + ID_BYTES);
    const words: Uint8Array[] = [];
    let fieldAt = ownCount === 0 ? varintBytes(readVarint(shared, 0)) : 0;
    for (let at = start + ID_BYTES + varintBytes(ownCount); at < end;) {
      if (ownCount === 0) fieldAt = pushString(words, shared, fieldAt);
      at = pushString(words, bytes, at);
    }
    return words;
  }
}

function replyLoadedEntry(out: RespWriter, stream: OpenStream): void {
  stream.replyLoaded(out);
}

/** Returns where it ends. */
function replyString(out: RespWriter, bytes: Uint8Array, at: number): number {
  const length = readVarint(bytes, at);
  const start = at + varintBytes(length);
  out.bytes(bytes, start, start + length);
  return start + length;
}

function pushString(words: Uint8Array[], bytes: Uint8Array, at: number): number {
  const length = readVarint(bytes, at);
  const start = at + varintBytes(length);
  words.push(bytes.subarray(start, start + length));
  return start + length;
}

export function notifyStream(execution: Execution, stream: OpenStream, event: string): void {
  execution.collections.notify(stream.collection.part(), event);
}
