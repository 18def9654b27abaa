/**
 * Applies other nodes' updates to a node's stores and parity.
 *
 * An update is applied whole or not at all, and an XOR delta cannot be applied again. So it is parsed
 * and checked first: if it is malformed, the store is untouched. That is the only time it is parsed.
 */
import { FormatError } from "../../protocol/bytes.ts";
import { CHUNK_BYTES, chunkOf } from "./memory/chunks.ts";
import type { Memory } from "./memory/memory.ts";
import { Field } from "./memory/rows.ts";
import { applyToSpace } from "./memory/space.ts";
import { ARENAS_MAX, Change, INDEX, RESIZE, UNINDEX } from "./memory/update.ts";
import type { Parity } from "./parity.ts";
import { RecordCursor } from "./records/record_cursor.ts";
import type { Store } from "./store.ts";
import { RECORD_ARENA } from "./tiers/mod.ts";

/** More than any arena can address. */
const ARENA_BYTES_MAX = 2 ** 24 * CHUNK_BYTES;
const KEPT_CHANGES_MAX = 4096;

const followers = new WeakMap<Memory, StoreFollower>();

export class StoreFollower {
  readonly #memory: Memory;
  readonly #cursor: RecordCursor;
  readonly #changes: Change[] = [];
  /** Each arena's length in bytes as of the change in hand, once one has resized it. */
  readonly #lengths = new Float64Array(ARENAS_MAX);

  private constructor(memory: Memory) {
    this.#memory = memory;
    this.#cursor = new RecordCursor(memory);
  }

  /** A node's stores share one, so that it is always in the processor's cache. */
  static of(memory: Memory): StoreFollower {
    if (!followers.has(memory)) followers.set(memory, new StoreFollower(memory));
    return followers.get(memory)!;
  }

  /** Applies the changes to the store, and adds their deltas to the parity as those of `column`. */
  apply(
    store: Store,
    parity: Parity | null,
    column: number,
    update: Uint8Array,
    start: number,
    end: number,
    position: number,
  ): void {
    store.requireFollowing();
    const changes = this.#changes;
    const count = this.#parse(store.row, update, start, end);
    this.#memory.update.begin(null, position);
    for (let index = 0; index < count; index++) {
      const change = changes[index];
      if (change.kind === RESIZE) store.arenas[change.arena].setLength(chunkOf(change.address));
      else if (change.length > 0) this.#write(store, change, update);
      parity?.add(column, change, update);
    }
    if (count > KEPT_CHANGES_MAX) changes.length = KEPT_CHANGES_MAX;
  }

  /** An overwrite in a whole copy visits nothing of the store but its row. */
  #write(store: Store, change: Change, update: Uint8Array): void {
    const { pool, rows } = this.#memory;
    const { row } = store;
    const { arena, address, head } = change;
    if (rows.hasBit(row, Field.HeldArenas, arena)) {
      const isWhole = !rows.hasBit(row, Field.IncompleteArenas, arena);
      const missing = isWhole ? null : store.arenas[arena].missing;
      const hint = arena === RECORD_ARENA && !missing?.has(chunkOf(address)) ? head : 0;
      if (hint & UNINDEX) this.#setIndexed(store, address, false);
      applyToSpace(pool, rows.fields[row + Field.Cells + arena], change, update, 1, missing);
      if (hint & INDEX) this.#setIndexed(store, address, true);
    }
    this.#memory.update.stamp(row, arena, address, change.length);
  }

  /** Returns how many changes there are. */
  #parse(row: number, update: Uint8Array, at: number, end: number): number {
    const { fields } = this.#memory.rows;
    const changes = this.#changes;
    const lengths = this.#lengths;
    let resizedArenas = 0;
    let count = 0;
    while (at < end) {
      if (count === changes.length) changes.push(new Change());
      const change = changes[count++];
      at = change.read(update, at);
      if (at > end) throw new FormatError("a change runs past the end of its update");
      const { arena, address } = change;
      if (arena >= fields[row + Field.ArenaCount]) {
        throw new FormatError("a change lies outside the arenas");
      }
      let limit = resizedArenas >> arena & 1
        ? lengths[arena]
        : fields[row + Field.ChunkCounts + arena] * CHUNK_BYTES;
      if (change.kind === RESIZE) {
        limit = ARENA_BYTES_MAX;
        lengths[arena] = chunkOf(address) * CHUNK_BYTES;
        resizedArenas |= 1 << arena;
      }
      if (address + change.length > limit) {
        throw new FormatError("a change lies outside the arenas");
      }
    }
    return count;
  }

  #setIndexed(store: Store, address: number, isIndexed: boolean): void {
    this.#cursor.open(store, store.row).moveTo(address);
    store.setIndexed(this.#cursor, isIndexed);
  }
}
