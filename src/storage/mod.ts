/** Partitions in arenas of chunks, the parity of a group, and the updates that keep both in step. */
export { Collection, type CollectionHost } from "./collections/collection.ts";
export { compareToKey, readVarint, varintBytes } from "./collections/entries.ts";
export { footprintOf, nodeBytesOf } from "./collections/footprint.ts";
export type { Sequence } from "./collections/sequence.ts";
export type { Table } from "./collections/table.ts";
export { Cost, STEP_BYTES, Work, WORK_MAX, WorkLimitError } from "./collections/work.ts";
export { hashBytes, hashKey } from "./index/hash.ts";
export { IndexCursor } from "./index/index_cursor.ts";
export type { MemoryAccount } from "./memory/account.ts";
export { type MissingChunks, missingChunks } from "./memory/chunk_set.ts";
export {
  CHUNK_BYTES,
  type ChunkRun,
  type ChunkSource,
  type ChunkWanter,
  MissingChunksError,
  NOT_FOUND,
} from "./memory/chunks.ts";
export { Memory } from "./memory/memory.ts";
export { Field, NO_ROW } from "./memory/rows.ts";
export { replayOnto, writeVarint } from "./memory/update.ts";
export { NODE_BYTES, NODE_CHUNKS_FULL } from "./nodes/node.ts";
export type { NodeAllocator } from "./nodes/node_space.ts";
export { Nodes } from "./nodes/nodes.ts";
export { ShadowNodes } from "./nodes/shadow_nodes.ts";
export { Parity } from "./parity.ts";
export { ChangePrefetcher } from "./prefetch/changes.ts";
export { BATCH_KEYS_MAX, KeyPrefetcher } from "./prefetch/keys.ts";
export { Edit, withSlack } from "./records/edit.ts";
export {
  EXTENT_CHUNKS_FULL,
  GRANULE_BYTES,
  granulesFor,
  SMALL_EXTENT_BYTES,
} from "./records/extents.ts";
export type { DiscardListener, VictimFilter } from "./records/maintenance.ts";
export { PAGES_FULL } from "./records/pages.ts";
export { INLINE_KEY_BYTES_MAX, RecordFields } from "./records/record.ts";
export { PART_LAYOUTS, treeBytesOf } from "./records/parts.ts";
export { RecordCursor } from "./records/record_cursor.ts";
export type { KeyWatcher } from "./records/records.ts";
export type { ChangeTracker, CollectionTracker, TrackedEntries } from "./records/tracking.ts";
export { STAGE_BYTES } from "./records/staging.ts";
export { createStore, type HeldArenas, type Store } from "./store.ts";
export { StoreFollower } from "./store_follower.ts";
export { StoreWriter } from "./store_writer.ts";
export { EXTENT_ARENA, NODE_ARENA, RECORD_ARENA, TIER_LAYOUTS } from "./tiers/mod.ts";
export { WriteCost } from "./write_cost.ts";
export { annotationBytes, type Annotations } from "./records/record.ts";
