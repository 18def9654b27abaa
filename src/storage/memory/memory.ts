/** What all the stores and parity of one node draw on. */
import { MemoryAccount } from "./account.ts";
import { ChunkPool } from "./chunk_pool.ts";

/** `usedBytes` counts what they hold, which is what the memory limit applies to. */
export class Memory extends MemoryAccount {
  readonly pool: ChunkPool = new ChunkPool();
}
