/** What all the stores and parity of one node draw on. */
import { MemoryAccount } from "./account.ts";
import { ChunkPool } from "./chunk_pool.ts";
import { CHUNK_BYTES } from "./chunks.ts";
import { OpenUpdate } from "./open_update.ts";
import { Field, Rows } from "./rows.ts";
import { firstWordOf, segmentOf } from "./table_heap.ts";

export interface ParityOwner {
  /** Gives back the parity that no column needs. */
  tidy(): void;
}

export class Memory extends MemoryAccount {
  readonly pool: ChunkPool = new ChunkPool();
  readonly rows: Rows = new Rows();
  readonly update: OpenUpdate = new OpenUpdate(this.pool, this.rows);
  /** Changes whenever an entry of any index may have moved. */
  indexChanges = 0;
  /** Those with a column that has been resized to end below its parity. */
  readonly untrimmed: Set<ParityOwner> = new Set();
  readonly #accounts = new Map<number, MemoryAccount>();

  /** What they really hold, which is what the memory limit applies to. */
  get usedBytes(): number {
    return this.chargedBytes - this.pool.unwrittenChunks * CHUNK_BYTES;
  }

  /** The account of a keyspace's stores and parity. */
  accountOf(keyspace: number): MemoryAccount {
    if (!this.#accounts.has(keyspace)) this.#accounts.set(keyspace, new MemoryAccount(this));
    return this.#accounts.get(keyspace)!;
  }

  /** Forgets the other keyspaces, whose stores have been released. */
  keepAccounts(keyspaces: number[]): void {
    for (const id of this.#accounts.keys()) if (!keyspaces.includes(id)) this.#accounts.delete(id);
  }

  /** The position of the last update that wrote to the chunk or grew its arena over it. */
  changedAt(row: number, arena: number, chunk: number): number {
    const { tables } = this.pool;
    const stamps = this.rows.fields[row + Field.Stamps + arena];
    if (2 * (chunk >>> 0) >= tables.lengthOf(stamps)) return 0;
    return tables.floats[segmentOf(stamps)][(firstWordOf(stamps) >> 1) + chunk];
  }
}
