/** What a write will do to the memory of a leading store, worked out before it runs. */
import { CHUNK_BYTES } from "./memory/chunks.ts";
import type { Edit } from "./records/edit.ts";
import { granulesFor } from "./records/extents.ts";
import type { Leader } from "./records/leader.ts";
import { INLINE_KEY_BYTES_MAX, NO_EXTENT, RECORD_BYTES_MAX } from "./records/record.ts";
import type { RecordCursor } from "./records/record_cursor.ts";
import type { Store } from "./store.ts";

/** About what a key takes besides its bytes: the head of its record, and its entry in the index. */
const KEY_OVERHEAD_BYTES = 16;
/** What a record spends on naming an extent. */
const REFERENCE_BYTES = 8;

export class WriteCost {
  /** By how much the keys and values that the store holds will grow. It may be negative. */
  addedBytes = 0;
  /** What it will write of values. */
  writtenBytes = 0;
  #leader: Leader | null = null;
  /** These two need a place, in free space or past the end of their arena. */
  #recordBytes = 0;
  #extentGranules = 0;
  /** The extents that grow where they are, and what that adds to the arena. */
  #growingGranules = 0;
  #extendedBytes = 0;

  begin(store: Store): this {
    this.#leader = store.requireLeading().leader;
    this.addedBytes = this.writtenBytes = 0;
    this.#recordBytes =
      this.#extentGranules =
      this.#growingGranules =
      this.#extendedBytes =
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

  get needsExtent(): boolean {
    return this.#extentGranules > 0;
  }

  /** By how much the arena would grow if the value were written apart from the old one. */
  copyGrowthBytes(edit: Edit): number {
    return this.#leader!.extents.growthFor(granulesFor(edit.capacity));
  }

  /** Counts a write of the key that the cursor has searched for. */
  addEdit(old: RecordCursor, keyLength: number, edit: Edit): void {
    if (!old.isFound) return this.addKey(keyLength, edit.capacity);
    const leader = this.#leader!;
    const { length } = edit;
    this.addedBytes += length - old.valueLength;
    const isInline = length <= leader.inlineValueBytesMax;
    const oldInlineBytes = old.valueExtent === NO_EXTENT ? old.valueLength : REFERENCE_BYTES;
    const inlineBytes = isInline ? length : REFERENCE_BYTES;
    if (inlineBytes > oldInlineBytes) this.#recordBytes += old.size + inlineBytes - oldInlineBytes;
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

  /** Counts a key that has no space of its own to use again. */
  addKey(keyLength: number, valueLength: number): void {
    this.addedBytes += KEY_OVERHEAD_BYTES + keyLength + valueLength;
    this.#recordBytes += KEY_OVERHEAD_BYTES;
    this.#addField(keyLength, INLINE_KEY_BYTES_MAX);
    this.#addField(valueLength, this.#leader!.inlineValueBytesMax);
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
