/**
 * The collections that the command in hand has opened. What it changes in them is stored when it ends.
 *
 * A queue or a leaderboard gets one command after another. So the last command's collection is kept, cursors
 * and all, and serves the next if that finds the same record and the node's memory has not changed meanwhile.
 */
import { equalBytes } from "../../../protocol/bytes.ts";
import { EventClass } from "../../../protocol/keyspace_events.ts";
import type { Words } from "../../../protocol/text_input.ts";
import {
  Collection,
  type CollectionHost,
  type Memory,
  NO_ROW,
  type NodeAllocator,
  type Nodes,
  NOT_FOUND,
  type RecordCursor,
  type Sequence,
  ShadowNodes,
  type Store,
  type StoreWriter,
  Work,
} from "../../storage/mod.ts";
import { CommandError, WRONG_TYPE } from "./errors.ts";

/** A tree counts its bytes in 32 bits, and one command may add far less than what this leaves. */
export const COLLECTION_BYTES_MAX = 4e9;
const POOLED_MAX = 8;

/** By `ValueType`. */
const EVENT_CLASSES = [
  EventClass.String,
  EventClass.List,
  EventClass.Set,
  EventClass.SortedSet,
  EventClass.Hash,
  EventClass.Stream,
];

/** What they need of their execution. */
export interface KeyAccess {
  readonly record: RecordCursor;
  readonly store: Store;
  readonly writer: StoreWriter;
  /** Raised by every search and every use of the writer. */
  readonly cursorUses: number;
  readonly notifies: boolean;
  notify(eventClass: number, event: string, key: Uint8Array, start: number, end: number): void;
  find(key: Uint8Array, start: number, end: number): boolean;
  seek(key: Uint8Array, start: number, end: number): boolean;
}

export class OpenCollections implements CollectionHost {
  readonly work: Work = new Work();
  readonly nodes: Nodes;
  /** The command may add to them, and so is refused one that is at its limit. */
  mayGrow = false;
  /** The values that have had to move or were new. A rehearsal reads it. */
  movedBytes = 0;
  readonly #all: Collection[] = [];
  #count = 0;
  /** The cursor stands on this one's record for as long as its uses stay at that number. */
  #current: Collection | null = null;
  #currentAtUses = 0;
  /** The one that `create` has put in the place of another value. */
  #replacement: Collection | null = null;
  /** Where the first of them is stored. */
  #row = NO_ROW;
  #address = NOT_FOUND;
  readonly #keys: KeyAccess;
  readonly #pool: Memory["pool"];

  constructor(keys: KeyAccess, { pool }: Memory, nodes: Nodes) {
    this.#keys = keys;
    this.#pool = pool;
    this.nodes = nodes;
  }

  /** The collection under the key at a word, which is empty if the key is absent. */
  open(words: Words, at: number, type: number): Collection {
    return this.openKey(words.bytes, words.start(at), words.end(at), type);
  }

  /** The key's bytes must last until the command ends. */
  openKey(key: Uint8Array, start: number, end: number, type: number): Collection {
    const keys = this.#keys;
    const { record } = keys;
    const exists = keys.find(key, start, end);
    if (exists && record.type !== type) throw new CommandError(WRONG_TYPE);
    const collection = this.#findOpen(key, start, end, type) ??
      this.#take(key, start, end, exists, type);
    if (this.mayGrow && record.hasTrees && collection.byteCount > COLLECTION_BYTES_MAX) {
      throw new CommandError(`ERR a collection may hold ${COLLECTION_BYTES_MAX} bytes`);
    }
    return collection;
  }

  /**
   * Deletes whatever the key holds, and gives a new collection in its place. This is the command's first
   * change, so have everything checked and read by then. If it stays empty, the key stays absent.
   */
  create(words: Words, at: number, type: number): Collection {
    const keys = this.#keys;
    const { bytes } = words;
    this.work.mayStop = false;
    const replaces = keys.find(bytes, words.start(at), words.end(at));
    if (replaces) keys.writer.delete(keys.record);
    const made = this.#take(bytes, words.start(at), words.end(at), false, type);
    if (replaces) this.#replacement = made;
    return made;
  }

  /**
   * Raises the notification for a change to the collection that has this part, and `del` if that has
   * emptied it. One that `create` has made and that stays empty has at most a `del`.
   */
  notify(part: Sequence, event: string): void {
    if (!this.#keys.notifies) return;
    const collection = this.#all.find((open) => open.part(0) === part || open.part(1) === part)!;
    const { exists, isGone, type } = collection;
    if (exists || !isGone) this.#notify(EVENT_CLASSES[type], event, collection);
    if (isGone && (exists || collection === this.#replacement)) {
      this.#notify(EventClass.Generic, "del", collection);
    }
  }

  beginChange(collection: Collection): NodeAllocator {
    if (!collection.exists && collection !== this.#replacement) {
      this.#notify(EventClass.New, "new", collection);
    }
    const { keyHash, key, keyStart, keyEnd } = collection;
    collection.tracker = this.#keys.store.tracker?.trackerOf(keyHash, key, keyStart, keyEnd) ??
      null;
    const space = this.#writerAt(collection).openNodes(this.#keys.record);
    return this.nodes instanceof ShadowNodes ? this.nodes : space;
  }

  /** The command has ended. */
  close(): void {
    if (this.#count === 0) return;
    for (let index = 0; index < this.#count; index++) {
      const collection = this.#all[index];
      if (collection.isChanged) this.#save(collection);
      collection.close();
    }
    this.nodes.finish();
    const isKept = this.#count === 1 && this.#isCurrent(this.#all[0]);
    this.#pool.viewer = isKept ? this : null;
    this.#count = 0;
    this.#current = this.#replacement = null;
    if (this.#all.length > POOLED_MAX) this.#all.length = POOLED_MAX;
  }

  /** The command cannot go on. It is a read, or a rehearsal. */
  abandon(): void {
    for (let index = 0; index < this.#count; index++) this.#all[index].isChanged = false;
    this.close();
    this.#pool.viewer = null;
  }

  #notify(eventClass: number, event: string, { key, keyStart, keyEnd }: Collection): void {
    this.#keys.notify(eventClass, event, key, keyStart, keyEnd);
  }

  #save(collection: Collection): void {
    const { value } = collection;
    if (!this.#writerAt(collection).save(this.#keys.record, collection)) this.#current = null;
    if (value.hasMoved) this.movedBytes += value.length;
  }

  /** With the cursor on the collection's key. */
  #writerAt(collection: Collection): StoreWriter {
    const keys = this.#keys;
    if (!this.#isCurrent(collection)) {
      // The command has turned to something else, which may have moved it.
      this.#address = NOT_FOUND;
      keys.seek(collection.key, collection.keyStart, collection.keyEnd);
    }
    const { writer } = keys;
    this.#noteCurrent(collection);
    return writer;
  }

  #isKept(record: RecordCursor): boolean {
    return this.#row === record.row && this.#address === record.address &&
      this.#pool.viewer === this && !this.nodes.isIncomplete;
  }

  #isCurrent(collection: Collection): boolean {
    return this.#current === collection && this.#currentAtUses === this.#keys.cursorUses;
  }

  #noteCurrent(collection: Collection): void {
    this.#current = collection;
    this.#currentAtUses = this.#keys.cursorUses;
  }

  #findOpen(key: Uint8Array, start: number, end: number, type: number): Collection | null {
    const { hash } = this.#keys.record.entry;
    for (let index = this.#count - 1; index >= 0; index--) {
      const open = this.#all[index];
      const isSame = open.keyHash === hash && open.type === type &&
        open.keyEnd - open.keyStart === end - start &&
        equalBytes(open.key, open.keyStart, key, start, end - start);
      if (isSame) return open;
    }
    return null;
  }

  #take(key: Uint8Array, start: number, end: number, exists: boolean, type: number): Collection {
    const { record, store } = this.#keys;
    const collection = this.#all[this.#count++] ??= new Collection(this);
    // A rehearsal's nodes stay on the store that it stands in for.
    if (!(this.nodes instanceof ShadowNodes)) this.nodes.open(store, record.row);
    collection.key = key;
    collection.keyStart = start;
    collection.keyEnd = end;
    this.#noteCurrent(collection);
    if (this.#count === 1) {
      if (exists && this.#isKept(record)) return collection.reopen();
      this.#row = record.row;
      this.#address = exists ? record.address : NOT_FOUND;
    }
    return collection.open(record, exists, type);
  }
}
