/** What all the stores and parity of one node draw on. */
import { MemoryAccount } from "./account.ts";
import { ChunkPool } from "./chunk_pool.ts";
import { OpenUpdate } from "./open_update.ts";
import { Field, Rows } from "./rows.ts";
import { firstWordOf, segmentOf } from "./table_heap.ts";

/** `usedBytes` counts what they hold, which is what the memory limit applies to. */
export class Memory extends MemoryAccount {
  readonly pool: ChunkPool = new ChunkPool();
  readonly rows: Rows = new Rows();
  readonly update: OpenUpdate = new OpenUpdate(this.pool, this.rows);
  /** Changes whenever an entry of any index may have moved. */
  indexChanges = 0;

  /** The position of the last update that wrote to the chunk or grew its arena over it. */
  changedAt(row: number, arena: number, chunk: number): number {
    const { tables } = this.pool;
    const stamps = this.rows.fields[row + Field.Stamps + arena];
    if (2 * (chunk >>> 0) >= tables.lengthOf(stamps)) return 0;
    return tables.floats[segmentOf(stamps)][(firstWordOf(stamps) >> 1) + chunk];
  }
}
