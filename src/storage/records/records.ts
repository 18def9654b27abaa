/**
 * A partition's arenas with their index: what leaders and followers share. The index holds exactly
 * the records of the pages that are present.
 */
import { KeyIndex } from "../index/key_index.ts";
import { MemoryAccount } from "../memory/account.ts";
import { Arena } from "../memory/arena.ts";
import type { ChunkWanter } from "../memory/chunks.ts";
import type { Memory } from "../memory/memory.ts";
import { Field, NO_ROW } from "../memory/rows.ts";
import { NODE_CHUNKS_FULL } from "../nodes/node.ts";
import { EXTENT_ARENA, NODE_ARENA, RECORD_ARENA, type Tier } from "../tiers/mod.ts";
import { contentsOf, EXTENT_CHUNKS_FULL } from "./extents.ts";
import { PAGES_FULL } from "./pages.ts";
import { NO_EXTENT } from "./record.ts";
import { RecordCursor } from "./record_cursor.ts";
import type { ChangeTracker } from "./tracking.ts";

const FULL_CHUNKS: Record<number, number> = {
  [RECORD_ARENA]: PAGES_FULL,
  [EXTENT_ARENA]: EXTENT_CHUNKS_FULL,
  [NODE_ARENA]: NODE_CHUNKS_FULL,
};

/** Hears of each key that is written or deleted, by its hash, except for a string overwritten in place. */
export interface KeyWatcher {
  changed(hash: number): void;
}

export class Records {
  /** Its row among the node's, until it is released. */
  row: number;
  watcher: KeyWatcher | null = null;
  tracker: ChangeTracker | null = null;
  readonly arenas: readonly Arena[];
  readonly pageArena: Arena;
  readonly extentArena: Arena;
  readonly nodeArena: Arena;
  readonly index: KeyIndex;
  readonly memory: Memory;
  readonly account: MemoryAccount;
  readonly indexAccount: MemoryAccount;
  /** Room that is kept for writes which can no longer be refused. It counts as used. */
  readonly reserved: MemoryAccount;

  constructor(tier: Tier, seed: number, memory: Memory, parent: MemoryAccount = memory) {
    const row = this.row = memory.rows.take();
    const account = this.account = new MemoryAccount(parent);
    memory.rows.set(row, Field.Seed, seed);
    memory.rows.set(row, Field.ArenaCount, tier.coded.length);
    this.arenas = tier.coded.map((coded, number) => {
      const layout = { number, coded, fullChunks: FULL_CHUNKS[number] ?? Infinity };
      return new Arena(layout, row, memory, account);
    });
    this.pageArena = this.arenas[RECORD_ARENA];
    this.extentArena = this.arenas[EXTENT_ARENA];
    this.nodeArena = this.arenas[NODE_ARENA];
    this.memory = memory;
    this.indexAccount = new MemoryAccount(account);
    this.reserved = new MemoryAccount(account);
    this.index = new KeyIndex(row, memory, this.indexAccount);
  }

  newCursor(): RecordCursor {
    return new RecordCursor(this.memory).open(this, this.row);
  }

  /** Whether the contents of an extent, if there is one, have missing chunks. */
  lacks(extent: number, length: number, want: ChunkWanter | null): boolean {
    return extent !== NO_EXTENT && this.extentArena.lacks(contentsOf(extent), length, want);
  }

  /** Adds the record under the cursor to the index, or takes it out. */
  setIndexed(record: RecordCursor, isIndexed: boolean): void {
    if (isIndexed) this.index.insert(record.keyHash(), record.address);
    else if (record.findEntry()) this.index.remove(record.entry);
  }

  setPageIndexed(page: number, isIndexed: boolean): void {
    const record = this.newCursor();
    for (let from = 0; record.nextInPage(page, from); from = record.endAddress) {
      this.setIndexed(record, isIndexed);
    }
  }

  releaseReserved(): void {
    this.reserved.charge(-this.reserved.chargedBytes);
  }

  /** Gives back all its memory. It then reads as empty, and takes no more changes. */
  release(): void {
    if (this.row === NO_ROW) return;
    this.releaseReserved();
    this.index.release();
    for (const arena of this.arenas) arena.release();
    this.memory.rows.give(this.row);
    this.row = NO_ROW;
  }
}
