/**
 * Copies a store's keys into outboxes while it serves. The first **pass** goes over all keys in the order of
 * their hashes, and each further one over those that have changed since they were sent.
 */
import type { Writer } from "../../../protocol/bytes.ts";
import { Change, writeAnnotations } from "../../../protocol/load.ts";
import { slotOf } from "../../placement/slots.ts";
import {
  type ChangeTracker,
  Collection,
  type CollectionTracker,
  type Edit,
  hashKey,
  Nodes,
  type RecordCursor,
  SMALL_EXTENT_BYTES,
  type Store,
  treeBytesOf,
  Work,
} from "../../storage/mod.ts";
import type { Dispatch, LoadOutbox } from "./outbox.ts";
import { copyValue, SentCollection, type SentKey, SentString } from "./pieces.ts";

/** A smaller collection is sent whole after each change. */
const WHOLE_COLLECTION_BYTES = 16 * 1024;
/**
 * A longer string needs loads of its own, so that its target can take the memory for it in slices. It is also
 * never overwritten in place, of which a tracker would hear too little.
 */
const WHOLE_STRING_BYTES = SMALL_EXTENT_BYTES;
/** So many keys are looked at in one slice, and so many between two checks of its size. */
const SLICE_KEYS = 1024;
const SCAN_KEYS = 8;
/** What looking at a key counts for, whether or not it is sent. */
const KEY_BYTES = 8;
/** With more changed keys than this, they go before the rest of the first pass. */
const CHANGED_MAX = 1 << 20;
/** It has caught up after a pass this small, or after so many. */
const SHORT_PASS_BYTES = 256 * 1024;
const PASSES_MAX = 16;
/** Passes keep to the repair rate for as long as each is at most this share of the last. */
const SHRINKING_SHARE = 0.75;

export class KeyCopier implements ChangeTracker {
  /** So little is left that requests can wait for it. */
  hasCaughtUp = false;
  #isShrinking = true;
  #isBehind = false;
  /** The first pass has sent the hashes below this. */
  #scanned = 0;
  /** The hashes that are left of this pass, and those for the next. */
  #pass = new Set<number>();
  #passOrder: Iterator<number> = this.#pass.values();
  #changed = new Set<number>();
  #passCount = 0;
  #passKeys = 0;
  #passBytes = 0;
  #lastPassBytes = Infinity;
  /** By hash, the keys that are sent in pieces, and those of them that this pass has yet to finish. */
  readonly #large = new Map<number, SentKey[]>();
  readonly #unfinished: SentKey[] = [];
  readonly #store: Store;
  readonly #record: RecordCursor;
  readonly #reader: Collection;
  readonly #outboxOf: (slot: number) => LoadOutbox | undefined;
  readonly #dispatch: Dispatch;

  /** `outboxOf` has none for a slot that is not to be sent. The store must be whole. */
  constructor(
    store: Store,
    outboxOf: (slot: number) => LoadOutbox | undefined,
    dispatch: Dispatch,
  ) {
    this.#store = store;
    this.#record = store.newCursor();
    this.#outboxOf = outboxOf;
    this.#dispatch = dispatch;
    const work = new Work();
    work.mayStop = false;
    this.#reader = new Collection({
      nodes: new Nodes(store.memory).open(store, store.row),
      work,
      beginChange() {
        throw new Error("a copier changes nothing");
      },
    });
    store.tracker = this;
  }

  /** Its work is background work. Otherwise it must keep up with the writes. */
  get isPaced(): boolean {
    return this.#isShrinking && !this.hasCaughtUp && this.#changed.size <= CHANGED_MAX;
  }

  /** Even at full speed the passes have not been shrinking, so writes must wait for this one to get ahead. */
  get isOutrun(): boolean {
    return this.#isBehind && 2 * this.#changed.size > this.#passKeys + SCAN_KEYS;
  }

  /** The outboxes have everything. */
  get isIdle(): boolean {
    return this.#isBetweenPasses() && this.#changed.size === 0;
  }

  stop(): void {
    if (this.#store.tracker === this) this.#store.tracker = null;
  }

  /** Does one slice, and returns the bytes that it counts for. */
  step(): number {
    const dispatch = this.#dispatch;
    const before = dispatch.queuedBytes;
    let keyCount = 0;
    if (this.isIdle) return 0;
    if (this.#pass.size === 0 && (this.#isBetweenPasses() || this.#changed.size > CHANGED_MAX)) {
      [this.#pass, this.#changed] = [this.#changed, this.#pass];
      this.#passOrder = this.#pass.values();
    }
    do {
      keyCount += this.#sendSome();
    } while (
      !this.#isBetweenPasses() && keyCount < SLICE_KEYS &&
      dispatch.queuedBytes - before < dispatch.loadBytes
    );
    this.#reader.close();
    dispatch.recount();
    const byteCount = dispatch.queuedBytes - before + KEY_BYTES * keyCount;
    this.#passBytes += byteCount;
    if (this.#isBetweenPasses()) this.#endPass();
    return byteCount;
  }

  /** The target has lost it. */
  sendAgain(key: Uint8Array): void {
    const hash = hashKey(this.#record.seed, key, 0, key.length);
    const sent = this.#find(hash, key, 0, key.length);
    if (sent !== undefined) sent.isVoid = true;
    this.changed(hash);
  }

  changed(hash: number): void {
    if (hash < this.#scanned && !this.#pass.has(hash)) this.#changed.add(hash);
  }

  removing(record: RecordCursor): void {
    if (record.entry.hash >= this.#scanned) return;
    this.replacing(record, null);
    this.#begin(Change.Delete, record);
  }

  replacing(record: RecordCursor, edit: Edit | null): void {
    const { hash } = record.entry;
    if (!this.#large.has(hash) || !record.loadKey()) return;
    const sent = this.#find(hash, record.key, record.keyStart, record.keyStart + record.keyLength);
    if (sent instanceof SentString && edit !== null) sent.note(edit, record.valueLength);
    else if (sent !== undefined) sent.isVoid = true;
    this.#forgetVoid(hash);
  }

  trackerOf(hash: number, key: Uint8Array, start: number, end: number): CollectionTracker | null {
    const sent = this.#find(hash, key, start, end);
    return sent instanceof SentCollection ? sent : null;
  }

  #isBetweenPasses(): boolean {
    return this.#scanned === Infinity && this.#pass.size + this.#unfinished.length === 0;
  }

  #endPass(): void {
    const wasPaced = this.isPaced;
    const isShort = this.#passBytes <= SHORT_PASS_BYTES || this.#changed.size === 0;
    this.hasCaughtUp ||= isShort || ++this.#passCount === PASSES_MAX;
    const hasShrunk = this.#passBytes <= SHRINKING_SHARE * this.#lastPassBytes;
    this.#isBehind = !isShort && (this.#isBehind || !hasShrunk && !wasPaced);
    this.#isShrinking &&= hasShrunk;
    this.#lastPassBytes = this.#passBytes;
    this.#passBytes = this.#passKeys = 0;
  }

  /** Returns how many keys that counts for. */
  #sendSome(): number {
    const record = this.#record;
    const sent = this.#unfinished.at(-1);
    if (sent !== undefined) {
      const isDone = sent.isVoid || !record.seek(sent.key, 0, sent.key.length) ||
        this.#sendPiece(sent);
      if (isDone || sent.leftBytes < 0) this.#unfinished.pop();
      if (!isDone && sent.leftBytes < 0) this.#changed.add(record.entry.hash);
      return SCAN_KEYS;
    }
    if (this.#pass.size > 0) {
      const hash: number = this.#passOrder.next().value;
      this.#pass.delete(hash);
      this.#passKeys++;
      record.seekByHash(hash, this.#visit);
      return 1;
    }
    this.#scanned = this.#store.scan(record, this.#scanned, SCAN_KEYS, this.#visit) || Infinity;
    return SCAN_KEYS;
  }

  /** For the record under the cursor. It is false so that a search goes on. */
  readonly #visit = (): false => {
    const record = this.#record;
    const isWhole = !record.hasTrees && record.valueLength <= WHOLE_STRING_BYTES;
    // A stream may have shrunk since it was sent in pieces.
    if (isWhole && (record.extension === 0 || !this.#large.has(record.keyHash()))) {
      const out = this.#begin(Change.Record, record);
      if (out === undefined) return false;
      out.u8(record.extension);
      writeAnnotations(out, record);
      out.u32(record.valueLength);
      copyValue(record, 0, record.valueLength, out);
    } else this.#visitLarge();
    return false;
  };

  #visitLarge(): void {
    const record = this.#record;
    const outbox = this.#outboxFor(record);
    if (outbox === undefined) return;
    const hash = record.keyHash();
    let sent = this.#find(hash, record.key, record.keyStart, record.keyStart + record.keyLength);
    const byteCount = record.valueLength + treeBytesOf(record);
    if (sent === undefined) {
      sent = new (record.extension === 0 ? SentString : SentCollection)(record, outbox);
      if (byteCount <= WHOLE_COLLECTION_BYTES) {
        while (!this.#sendPiece(sent));
        return;
      }
      this.#forgetVoid(hash);
      this.#large.set(hash, [...this.#large.get(hash) ?? [], sent]);
    }
    sent.leftBytes = byteCount;
    this.#unfinished.push(sent);
  }

  #sendPiece(sent: SentKey): boolean {
    return sent.send(this.#record, this.#reader, this.#dispatch.loadBytes);
  }

  #begin(change: number, record: RecordCursor): Writer | undefined {
    const outbox = this.#outboxFor(record);
    return outbox?.begin(
      change,
      record.key,
      record.keyStart,
      record.keyStart + record.keyLength,
      null,
    );
  }

  #outboxFor(record: RecordCursor): LoadOutbox | undefined {
    record.loadKey();
    return this.#outboxOf(slotOf(record.key, record.keyStart, record.keyStart + record.keyLength));
  }

  #find(hash: number, key: Uint8Array, start: number, end: number): SentKey | undefined {
    return this.#large.get(hash)?.find((sent) => !sent.isVoid && sent.hasKey(key, start, end));
  }

  #forgetVoid(hash: number): void {
    const left = this.#large.get(hash)?.filter(({ isVoid }) => !isVoid) ?? [];
    if (left.length > 0) this.#large.set(hash, left);
    else this.#large.delete(hash);
  }
}
