/** Partitions in arenas of chunks, the parity of a group, and the updates that keep both in step. */
export { hashKey } from "./index/hash.ts";
export { IndexCursor } from "./index/index_cursor.ts";
export { type MissingChunks, missingChunks } from "./memory/chunk_set.ts";
export { CHUNK_BYTES, type ChunkSource, type ChunkWanter, NOT_FOUND } from "./memory/chunks.ts";
export { Memory } from "./memory/memory.ts";
export { Field, NO_ROW } from "./memory/rows.ts";
export { replayOnto } from "./memory/update.ts";
export { Parity } from "./parity.ts";
export { BATCH_KEYS_MAX, Prefetcher } from "./prefetch.ts";
export { EXTENT_CHUNKS_FULL, GRANULE_BYTES, granulesFor, STAGE_BYTES } from "./records/extents.ts";
export type { DiscardListener } from "./records/maintenance.ts";
export { PAGES_FULL } from "./records/pages.ts";
export { INLINE_KEY_BYTES_MAX, RecordFields } from "./records/record.ts";
export { RecordCursor } from "./records/record_cursor.ts";
export { createStore, type HeldArenas, type Store } from "./store.ts";
export { StoreFollower } from "./store_follower.ts";
export { StoreWriter } from "./store_writer.ts";
export { RECORD_ARENA, TAG_ARENA, TIER_LAYOUTS } from "./tiers/mod.ts";
