/** What must hear of every change to a leading store, in order to keep a copy of its keys up to date. */
import type { Edit } from "./edit.ts";
import type { RecordCursor } from "./record_cursor.ts";

/** The entry under a part's cursor. */
export interface TrackedEntries {
  readonly rank: number;
  readonly bytes: Uint8Array;
  readonly start: number;
  readonly end: number;
  load(): void;
}

/** Hears of each change to one collection's parts, just before it is made. */
export interface CollectionTracker {
  inserting(part: number, rank: number, source: Uint8Array, start: number, end: number): void;
  removing(part: number, entries: TrackedEntries, count: number): void;
  /** A table's entry is loaded whole, and the patch is all of its value. */
  patching(
    part: number,
    entries: TrackedEntries,
    offset: number,
    source: Uint8Array,
    start: number,
    end: number,
  ): void;
  /** The part is packed, or about to be. Its changes are not told one by one. */
  rewriting(part: number): void;
}

export interface ChangeTracker {
  /** A key with this hash has been written in some way. */
  changed(hash: number): void;
  removing(record: RecordCursor): void;
  /** The record is to get another value: a string by that edit, or else one that was another key's. */
  replacing(record: RecordCursor, edit: Edit | null): void;
  /** For a collection's first change in a command. Null if `changed` is enough. */
  trackerOf(hash: number, key: Uint8Array, start: number, end: number): CollectionTracker | null;
}
