/** What a write will do to the memory of a leading store, worked out before it runs. */
import { CHUNK_BYTES } from "./memory/chunks.ts";
import { NODE_BYTES } from "./nodes/node.ts";
import type { Edit } from "./records/edit.ts";
import { granulesFor } from "./records/extents.ts";
import type { Leader } from "./records/leader.ts";
import {
  annotationBytes,
  type Annotations,
  INLINE_KEY_BYTES_MAX,
  NO_EXTENT,
  RECORD_BYTES_MAX,
  RecordFields,
  REFERENCE_BYTES,
} from "./records/record.ts";
import type { RecordCursor } from "./records/record_cursor.ts";
import type { Store } from "./store.ts";
import { EXTENT_ARENA, NODE_ARENA, RECORD_ARENA } from "./tiers/mod.ts";

/** About what a key takes besides its bytes: the head of its record, and its entry in the index. */
const KEY_OVERHEAD_BYTES = 16;
/** Any extent will do for measuring a record. */
const SOME_EXTENT = 0;

const planned = new RecordFields();

export class WriteCost {
  /** By how much the keys, values and annotations that the store holds will grow. It may be negative. */
  addedBytes = 0;
  /** What it will write of values. */
  writtenBytes = 0;
  /** An estimate up to this size need not be made exact. */
  roughBytesMax = 0;
  #leader: Leader | null = null;
  /** These two need a place, in free space or past the end of their arena. */
  #recordBytes = 0;
  #extentGranules = 0;
  /** The extents that grow where they are, and what that adds to the arena. */
  #growingGranules = 0;
  #extendedBytes = 0;
  #nodeBytes = 0;

  begin(store: Store, roughBytesMax = 0): this {
    this.roughBytesMax = roughBytesMax;
    this.#leader = store.requireLeading().leader;
    this.addedBytes = this.writtenBytes = 0;
    this.#recordBytes =
      this.#extentGranules =
      this.#growingGranules =
      this.#extendedBytes =
      this.#nodeBytes =
        0;
    return this;
  }

  /** Lets go of the store. */
  end(): void {
    this.#leader = null;
  }

  /** By how much the record arena will grow. One record may find a gap, and more need empty pages. */
  get pageGrowthBytes(): number {
    const { pages } = this.#leader!;
    if (this.#recordBytes <= RECORD_BYTES_MAX && pages.hasGap(this.#recordBytes)) return 0;
    return Math.max(0, this.#recordBytes - pages.empty.count * CHUNK_BYTES);
  }

  get extentGrowthBytes(): number {
    const { extents } = this.#leader!;
    // A new extent may take the very space into which another was to grow, and that one then moves.
    if (this.needsExtent) return extents.growthFor(this.#extentGranules + this.#growingGranules);
    return this.#extendedBytes;
  }

  get nodeGrowthBytes(): number {
    return Math.max(0, this.#nodeBytes - this.#leader!.nodes.freeCount * NODE_BYTES);
  }

  get fastestGrowingArena(): number {
    const { pageGrowthBytes, extentGrowthBytes, nodeGrowthBytes } = this;
    if (nodeGrowthBytes > Math.max(pageGrowthBytes, extentGrowthBytes)) return NODE_ARENA;
    return pageGrowthBytes > extentGrowthBytes ? RECORD_ARENA : EXTENT_ARENA;
  }

  get needsExtent(): boolean {
    return this.#extentGranules > 0;
  }

  /** Whether anything needs a new place or a larger one, even if as much is freed elsewhere. */
  get needsSpace(): boolean {
    return this.#recordBytes + this.#extentGranules + this.#extendedBytes + this.#nodeBytes > 0;
  }

  /** By how much the arena would grow if the value were written apart from the old one. */
  copyGrowthBytes(edit: Edit): number {
    return this.#leader!.extents.growthFor(granulesFor(edit.capacity));
  }

  /** Counts a write of the key that the cursor has searched for. */
  addEdit(old: RecordCursor, keyLength: number, edit: Edit, annotations: Annotations): void {
    if (!old.isFound) return this.addKey(keyLength, edit.capacity, annotationBytes(annotations));
    const leader = this.#leader!;
    const { length } = edit;
    const isInline = leader.isInline(old, length);
    this.#addRecord(old, length, isInline, annotations);
    if (isInline) return;
    const extendedBytes = leader.growthInPlace(old, edit);
    if (extendedBytes === Infinity) return this.#addExtent(edit.capacity);
    this.#extendedBytes += extendedBytes;
    const capacity = leader.extents.capacityOf(old.valueExtent, old.valueLength);
    if (granulesFor(length) > granulesFor(capacity)) {
      this.#growingGranules += granulesFor(edit.capacity);
    }
    this.writtenBytes += edit.changeEnd - edit.changeStart;
  }

  /** Counts new annotations for the record under the cursor. */
  addAnnotations(old: RecordCursor, annotations: Annotations): void {
    this.#addRecord(old, old.valueLength, old.valueExtent === NO_EXTENT, annotations);
  }

  /** Counts a new key for the record under the cursor. */
  addRename(old: RecordCursor, keyLength: number): void {
    const addedBytes = keyLength - old.keyLength;
    const leavesExtent = old.keyExtent !== NO_EXTENT && keyLength <= INLINE_KEY_BYTES_MAX;
    if (!leavesExtent && this.#reusesSpace(addedBytes)) return;
    this.addedBytes += addedBytes;
    this.#recordBytes += old.size - (old.keyExtent === NO_EXTENT ? old.keyLength : 0);
    this.#addField(keyLength, INLINE_KEY_BYTES_MAX);
  }

  /** Counts a move of a record that is not written yet, and ends up so much larger than the stored one. */
  addMove(keyLength: number, valueLength: number, addedBytes: number): void {
    if (this.#reusesSpace(addedBytes)) return;
    this.addedBytes += addedBytes;
    this.#recordBytes += KEY_OVERHEAD_BYTES + Math.min(keyLength, INLINE_KEY_BYTES_MAX) +
      Math.min(valueLength, this.#leader!.inlineValueBytesMax) + REFERENCE_BYTES;
  }

  /** Counts a key that has no space of its own to use again. */
  addKey(keyLength: number, valueLength: number, annotationBytes = 0): void {
    this.addedBytes += KEY_OVERHEAD_BYTES + annotationBytes + keyLength + valueLength;
    this.#recordBytes += KEY_OVERHEAD_BYTES + annotationBytes;
    this.#addField(keyLength, INLINE_KEY_BYTES_MAX);
    this.#addField(valueLength, this.#leader!.inlineValueBytesMax);
  }

  /** Counts entries for collections, and the space that they may take in trees and in packed values. */
  addEntries(addedBytes: number, nodeBytes: number, packedBytes: number): void {
    this.addedBytes += addedBytes;
    this.#nodeBytes += nodeBytes;
    if (packedBytes === 0) return;
    this.#recordBytes += KEY_OVERHEAD_BYTES;
    this.#addField(packedBytes, this.#leader!.inlineValueBytesMax);
  }

  /** A record that moves leaves as much as it takes, but that is used again only after the survey. */
  #reusesSpace(addedBytes: number): boolean {
    return addedBytes <= 0 && this.#leader!.isSurveyed;
  }

  /** A record that grows by a byte moves whole. */
  #addRecord(old: RecordCursor, valueLength: number, isInline: boolean, to: Annotations): void {
    this.addedBytes += valueLength - old.valueLength + annotationBytes(to) - annotationBytes(old);
    planned.keyLength = old.keyLength;
    planned.keyExtent = old.keyExtent;
    planned.valueLength = valueLength;
    planned.valueExtent = isInline ? NO_EXTENT : SOME_EXTENT;
    planned.expiresAtMs = to.expiresAtMs;
    planned.clientFlags = to.clientFlags;
    planned.version = to.version;
    planned.extension = old.extension;
    const size = planned.measure();
    if (size > old.size) this.#recordBytes += size;
  }

  #addField(length: number, inlineBytesMax: number): void {
    this.#recordBytes += length > inlineBytesMax ? REFERENCE_BYTES : length;
    if (length > inlineBytesMax) this.#addExtent(length);
  }

  #addExtent(capacity: number): void {
    this.#extentGranules += granulesFor(capacity);
    this.writtenBytes += capacity;
  }
}
