/**
 * What an operation runs against: one partition's store, through a cursor and a write handle. A node
 * has one, and turns it to each partition in turn, so that it is always in the processor's cache.
 *
 * There is no undo. An operation checks everything first, and then changes the store.
 */
import { cloneBytes, Writer } from "../../../protocol/bytes.ts";
import { EventClass } from "../../../protocol/keyspace_events.ts";
import { EXPIRES_AT_MS_MAX, Flag, type Request, ValueType } from "../../../protocol/operation.ts";
import type { Publication } from "../../../protocol/pubsub.ts";
import { RespWriter } from "../../../protocol/resp_reply.ts";
import type { Words } from "../../../protocol/text_input.ts";
import type { WaitAnswer, WaiterName, WaitRequest } from "../../../protocol/wait.ts";
import { ScriptCache } from "../../lua/mod.ts";
import { hasSlot, type SlotRange } from "../../placement/layouts.ts";
import type { Keyspace } from "../../placement/map.ts";
import { slotOf } from "../../placement/slots.ts";
import {
  type ChunkRun,
  type IndexCursor,
  type Memory,
  MissingChunksError,
  Nodes,
  RecordCursor,
  type Store,
  type StoreWriter,
  type Work,
} from "../../storage/mod.ts";
import { CommandError, CROSS_SLOT, USE_A_TAG, WRONG_TYPE } from "./errors.ts";
import { KeyUses } from "./key_uses.ts";
import { MessageList } from "./messages.ts";
import { type KeyAccess, OpenCollections } from "./open_collections.ts";
import { Progress, type RehearsedScripts, type ScriptTally } from "./progress.ts";

/** A reply may have this many bytes, or twice as many as the largest value if that is more. */
const REPLY_BYTES = 16 * 1024 * 1024;
/** Of `Work`: under 10 ms. Longer turns would have a busy node taken for a slow one. */
const TURN_COST = 128 * 1024;

export function replyBytesMaxOf(valueBytesMax: number): number {
  return Math.max(REPLY_BYTES, 2 * valueBytesMax);
}

/** A primary, as its operations see it. */
export interface Updater {
  /** Opens the next update, unless it is open. */
  openUpdate(): StoreWriter;
  /** Fresh, and unique to the next update. */
  readonly nextVersion: number;
  /** Its layout. Null for a store that belongs to no partition. */
  readonly keyspace: Keyspace | null;
  /** Those that it serves. During a reshape its store may hold keys of others, which no client may see. */
  readonly slots: SlotRange;
  /** The keyspace's number for Redis clients. */
  readonly databaseNumber: number;
  /** Before this time no key expires. */
  readonly expiryHeldUntilMs?: number;
  /** The `EventClass` bits that the keyspace has notifications for. */
  readonly notifiedEvents: number;
  /** Has one sent once all that has happened so far is committed. */
  notify(event: string, key: Uint8Array, start: number, end: number): void;
  /** Of a message published in the keyspace, as far as this node knows. It spends the work. */
  countReceivers(publication: Publication, work: Work): number;
  /** What one update may add without being measured first. It is 0 near a memory limit. */
  readonly unclaimedBytes: number;
  /** What one that has been measured may add, besides the space that was taken for it. */
  readonly burstBytes: number;
  /** For each write of a script, whose keys its own request may not name. */
  noteWrite(write: KeyedWrite): void;
}

export type KeyVisitor = (key: Uint8Array, start: number, end: number) => void;

export interface KeyedWrite {
  readonly handler: { forEachKey(request: Request, visit: KeyVisitor): void };
  readonly request: Request;
}

/** The clients that are blocked on keys. A key is one of the partition that the execution is turned to. */
export interface WaitingLines {
  join(key: Uint8Array, request: WaitRequest): WaitAnswer;
  /** Whether any waits to take from the key. */
  isContested(key: Uint8Array, start: number, end: number): boolean;
  leave(name: WaiterName): void;
}

export class Execution implements KeyAccess {
  /** It is 0 for a load, whose keys neither expire nor count as used. */
  wallMs = 0.5;
  readonly valueBytesMax: number;
  readonly replyBytesMax: number;
  /** Stands on the key that was last searched for. */
  readonly record: RecordCursor;
  /** Where a command without a kind of its own writes its reply. */
  readonly reply: RespWriter = new RespWriter(new Writer());
  readonly collections: OpenCollections;
  readonly work: Work;
  /** Whoever adds to it must `take` it for the result, however the operation ends. */
  readonly messages: MessageList = new MessageList((publication) =>
    this.updater.countReceivers(publication, this.work)
  );
  /** Null in a rehearsal. */
  lines: WaitingLines | null = null;
  /** Of the operation in hand. If that has to wait, its primary keeps this for the next attempt. */
  progress: Progress | null = null;
  /** It is a read on its own, and so may be done in slices. */
  mayPause = false;
  /** It changes nothing, and so can start again if it comes to a missing chunk. */
  mayRestart = false;
  scripts: ScriptCache = new ScriptCache();
  /** Null unless this is a rehearsal. */
  rehearsedScripts: RehearsedScripts | null = null;
  /** Of the operation in hand, once it has begun a script. */
  scriptTally: ScriptTally | null = null;
  readCpuMs: () => number = () => 0;
  /**
   * The one read whose reply may grow past a few megabytes. It goes by its `randomState`, since to refer to
   * it would keep the reply of a read that has been dropped.
   */
  readonly longRead = { owner: 0, pausedAtMs: -Infinity };
  /** The `Work` of all operations since the node last flushed, rehearsals included. */
  turnCost = 0;
  /** It is a call that only reads, so each key that it does not find is a `keymiss`. */
  notifiesMisses = false;
  /** The step in hand raises no notifications. */
  isSilent = false;
  randomState = 0;
  cursorUses = 0;
  /** Raised for each expired key that is deleted. */
  expiredKeys = 0;
  /** Raised for each key that `find` does not find. */
  failedSearches = 0;
  readonly keyUses: KeyUses = new KeyUses();
  #store: Store | null = null;
  #updater: Updater | null = null;
  #prefetched: IndexCursor | null = null;

  constructor(memory: Memory, valueBytesMax: number, nodes: Nodes = new Nodes(memory)) {
    this.record = new RecordCursor(memory);
    this.valueBytesMax = valueBytesMax;
    this.replyBytesMax = replyBytesMaxOf(valueBytesMax);
    this.collections = new OpenCollections(this, memory, nodes);
    this.work = this.collections.work;
  }

  /** Without an `updater`, as on a backup, an expired key counts as absent and is not deleted. */
  open(store: Store, row: number, updater: Updater | null, wallMs: number): this {
    this.#store = store;
    this.#updater = updater;
    this.#prefetched = this.progress = null;
    this.wallMs = wallMs;
    this.record.open(store, row);
    return this;
  }

  /** For steps that are run more than once, and must do the same each time. */
  repeat(wallMs: number, randomState: number): void {
    this.wallMs = wallMs;
    this.randomState = randomState;
    this.progress ??= new Progress(randomState);
  }

  /** Gives a cursor that has set out for the key that will be searched for next. */
  expect(entry: IndexCursor | null): void {
    this.#prefetched = entry;
  }

  get store(): Store {
    return this.#store!;
  }

  /** Further calls wait for the next turn. Each is bounded, but a pipeline of them is not. */
  get isTurnSpent(): boolean {
    return this.turnCost > TURN_COST;
  }

  get isReadOnly(): boolean {
    return this.#updater === null;
  }

  /** Asking for it opens an update. */
  get writer(): StoreWriter {
    this.cursorUses++;
    return this.#updater!.openUpdate();
  }

  get updater(): Updater {
    return this.#updater!;
  }

  get nextVersion(): number {
    return this.#updater!.nextVersion;
  }

  /** Whether two keys lie in this partition. Only a primary can tell. */
  sharePartition(slot: number, key: Uint8Array, start: number, end: number): boolean {
    const { slots } = this.#updater!;
    return hasSlot(slots, slot) && hasSlot(slots, slotOf(key, start, end));
  }

  /** Goes to a key, whether or not it has expired, and marks it as recently used. */
  seek(key: Uint8Array, start: number, end: number): boolean {
    const { record } = this;
    const entry = this.#prefetched;
    this.#prefetched = null;
    this.cursorUses++;
    const isFound = entry === null
      ? record.seek(key, start, end)
      : record.seekFrom(entry, key, start, end);
    if (isFound) record.markUsed();
    if (--this.keyUses.skipsLeft < 0 && this.wallMs !== 0) {
      this.keyUses.add(record.entry.hash, this.wallMs);
    }
    return isFound;
  }

  /** Goes to a key that has not expired. One that has is deleted, so no slower clock revives it. */
  find(key: Uint8Array, start: number, end: number): boolean {
    const { record } = this;
    if (this.seek(key, start, end)) {
      if (!this.hasPassed(record.expiresAtMs)) return true;
      if (!this.isReadOnly) {
        this.writer.delete(record);
        this.expiredKeys++;
        this.notify(EventClass.Expired, "expired", key, start, end);
      }
    }
    this.failedSearches++;
    if (this.notifiesMisses) this.notify(EventClass.KeyMiss, "keymiss", key, start, end);
    return false;
  }

  /** Whether the keyspace has any notifications. */
  get notifies(): boolean {
    return this.#updater !== null && this.#updater.notifiedEvents !== 0;
  }

  /** Raises a keyspace notification, by Redis's name for it. The command must no longer be able to fail. */
  notify(eventClass: number, event: string, key: Uint8Array, start: number, end: number): void {
    const updater = this.#updater;
    if (updater === null || (updater.notifiedEvents & eventClass) === 0 || this.isSilent) return;
    updater.notify(event, key, start, end);
  }

  notifyKey(eventClass: number, event: string, { key, keyStart, keyEnd }: Request): void {
    this.notify(eventClass, event, key, keyStart, keyEnd);
  }

  notifyWord(eventClass: number, event: string, words: Words, at: number): void {
    this.notify(eventClass, event, words.bytes, words.start(at), words.end(at));
  }

  /** Call it before a write to the key that was just searched for. */
  notifyIfNew(key: Uint8Array, start: number, end: number): void {
    if (!this.record.isFound) this.notify(EventClass.New, "new", key, start, end);
  }

  findKey(request: Request): boolean {
    return this.find(request.key, request.keyStart, request.keyEnd);
  }

  /** Goes to the key at a word, and throws if that holds a collection. */
  findString(words: Words, at: number): boolean {
    if (!this.find(words.bytes, words.start(at), words.end(at))) return false;
    if (this.record.type !== ValueType.String) throw new CommandError(WRONG_TYPE);
    return true;
  }

  /**
   * Goes to a key that the command's words do not name, for a row that `readsOtherKeys`. It must lie in
   * the partition of the key at the word `at`.
   */
  findOther(key: Uint8Array, words: Words, at: number): boolean {
    const slot = slotOf(key, 0, key.length);
    if (!this.sharePartition(slot, words.bytes, words.start(at), words.end(at))) {
      throw new CommandError(`${CROSS_SLOT}: ${USE_A_TAG}`);
    }
    this.cursorUses++;
    requireKey(this.store, this.record, key, 0, key.length);
    return this.find(key, 0, key.length);
  }

  /** From 0 up to, but not including, `bound`. */
  random(bound: number): number {
    let mixed = this.randomState = (this.randomState || this.wallMs % 2 ** 31) + 0x9e3779b9 | 0;
    mixed = Math.imul(mixed ^ mixed >>> 16, 0x21f0aaad);
    mixed = Math.imul(mixed ^ mixed >>> 15, 0x735a2d97);
    return Math.floor(((mixed ^ mixed >>> 15) >>> 0) / 2 ** 32 * bound);
  }

  keepProgress(): Progress {
    return this.progress ??= new Progress(this.random(2 ** 31) + 1);
  }

  hasPassed(expiresAtMs: number): boolean {
    if (expiresAtMs === 0 || expiresAtMs > this.wallMs) return false;
    // No record can hold a time before 1970.
    return expiresAtMs < 0 || this.wallMs >= (this.#updater?.expiryHeldUntilMs ?? 0);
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
    this.notifyIfNew(key, keyStart, keyEnd);
    this.writer.put(record, key, keyStart, keyEnd, value, start, end, expiresAtMs, clientFlags);
  }
}

/** Throws unless the key's record and value are present. It moves the cursor. */
export function requireKey(
  store: Store,
  record: RecordCursor,
  key: Uint8Array,
  start: number,
  end: number,
): void {
  const runs: ChunkRun[] = [];
  if (store.wants(record, key, start, end, (...run) => runs.push(run))) {
    throw new MissingChunksError(runs);
  }
}
