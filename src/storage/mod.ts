/** Partitions in arenas of chunks, the parity of a group, and the updates that keep both in step. */
export { type MissingChunks, missingChunks } from "./memory/chunk_set.ts";
export { STAGE_BYTES } from "./records/extents.ts";
export { Memory } from "./memory/memory.ts";
export { Parity } from "./parity.ts";
export { createStore } from "./partition_store.ts";
export * from "./store.ts";
export { replayOnto } from "./memory/update.ts";
export { PREFETCH_KEYS_MAX, Prefetcher } from "./prefetch.ts";
