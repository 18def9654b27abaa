/** Membership, failover and moves: the state machine that makes each next map. */
export { Coordinator } from "./coordinator.ts";
export { DEFAULT_PARTITIONS } from "./drafting/shapes.ts";
export type { Leadership, MapStore } from "./map_store.ts";
