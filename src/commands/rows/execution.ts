/**
 * What an operation runs against: one partition's store, through a cursor and a write handle. A node
 * has one, and turns it to each partition in turn, so that it is always in the processor's cache.
 *
 * There is no undo. An operation checks everything first, and then changes the store.
 */
import { cloneBytes, Writer } from "../../../protocol/bytes.ts";
import { EXPIRES_AT_MS_MAX, Flag, type Request } from "../../../protocol/operation.ts";
import { ReplyEncoder } from "../../../protocol/typed_reply.ts";
import { partitionOfSlot, slotOf } from "../../placement/slots.ts";
import {
  type IndexCursor,
  type Memory,
  RecordCursor,
  type Store,
  type StoreWriter,
} from "../../storage/mod.ts";

/** A primary, as its operations see it. */
export interface Updater {
  /** Opens the next update, unless it is open. */
  openUpdate(): StoreWriter;
  /** Fresh, and unique to the next update. */
  readonly nextVersion: number;
  readonly partitionCount: number;
}

export class Execution {
  wallMs = 0.5;
  readonly valueBytesMax: number;
  /** Stands on the key that was last searched for. */
  readonly record: RecordCursor;
  /** Where a command without a kind of its own writes its reply. */
  readonly reply: ReplyEncoder = new ReplyEncoder(new Writer());
  /** Raised for each expired key that is deleted. */
  expiredKeys = 0;
  #store: Store | null = null;
  #updater: Updater | null = null;
  #prefetched: IndexCursor | null = null;

  constructor(memory: Memory, valueBytesMax: number) {
    this.record = new RecordCursor(memory);
    this.valueBytesMax = valueBytesMax;
  }

  /** Without an `updater`, as on a backup, an expired key counts as absent and is not deleted. */
  open(store: Store, row: number, updater: Updater | null, wallMs: number): this {
    this.#store = store;
    this.#updater = updater;
    this.#prefetched = null;
    this.wallMs = wallMs;
    this.record.open(store, row);
    return this;
  }

  /** Gives a cursor that has set out for the key that will be searched for next. */
  expect(entry: IndexCursor | null): void {
    this.#prefetched = entry;
  }

  get store(): Store {
    return this.#store!;
  }

  get isReadOnly(): boolean {
    return this.#updater === null;
  }

  /** Asking for it opens an update. */
  get writer(): StoreWriter {
    return this.#updater!.openUpdate();
  }

  get nextVersion(): number {
    return this.#updater!.nextVersion;
  }

  /** Whether two keys lie in one partition. Only a primary can tell. */
  sharePartition(slot: number, key: Uint8Array, start: number, end: number): boolean {
    const { partitionCount } = this.#updater!;
    return partitionOfSlot(slot, partitionCount) ===
      partitionOfSlot(slotOf(key, start, end), partitionCount);
  }

  /** Goes to a key, whether or not it has expired, and marks it as recently used. */
  seek(key: Uint8Array, start: number, end: number): boolean {
    const { record } = this;
    const entry = this.#prefetched;
    this.#prefetched = null;
    const isFound = entry === null
      ? record.seek(key, start, end)
      : record.seekFrom(entry, key, start, end);
    if (isFound) record.markUsed();
    return isFound;
  }

  /** Goes to a key that has not expired. One that has is deleted, so no slower clock revives it. */
  find(key: Uint8Array, start: number, end: number): boolean {
    const { record } = this;
    if (!this.seek(key, start, end)) return false;
    if (!this.hasPassed(record.expiresAtMs)) return true;
    if (!this.isReadOnly) {
      this.writer.delete(record);
      this.expiredKeys++;
    }
    return false;
  }

  findKey(request: Request): boolean {
    return this.find(request.key, request.keyStart, request.keyEnd);
  }

  hasPassed(expiresAtMs: number): boolean {
    return expiresAtMs !== 0 && expiresAtMs <= this.wallMs;
  }

  /** The request's expiry as a Unix time, which is 0 only for "never". */
  expiryOf({ expiresAtMs, flags }: Request): number {
    if (expiresAtMs === 0 || (flags & Flag.RelativeExpiry) === 0) return expiresAtMs;
    return Math.min(Math.floor(this.wallMs) + expiresAtMs, EXPIRES_AT_MS_MAX) || -1;
  }

  /** The value of the key just found, in a buffer that outlives writes. */
  copyValue(): Uint8Array {
    this.record.loadValue();
    const { value, valueStart, valueLength, valueIsCopy } = this.record;
    return valueIsCopy ? value : cloneBytes(value, valueStart, valueStart + valueLength);
  }

  /** Gives the key just searched for a new value, with the expiry and client flags that it had. */
  replaceValue(request: Request, value: Uint8Array, start: number, end: number): void {
    const { record } = this;
    const { key, keyStart, keyEnd } = request;
    const expiresAtMs = record.isFound ? record.expiresAtMs : 0;
    const clientFlags = record.isFound ? record.clientFlags : 0;
    this.writer.put(record, key, keyStart, keyEnd, value, start, end, expiresAtMs, clientFlags);
  }
}
