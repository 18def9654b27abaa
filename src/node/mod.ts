/** A node: routes operations to primaries, and joins replication, repair and persistence together. */
export { REQUEST_TIMEOUT_MS } from "../link/context.ts";
export { FolderRefused } from "../persistence/log/blocks.ts";
export type { KeyWait } from "./blocking/mod.ts";
export type { KeyCounts } from "./key_census.ts";
export { Node } from "./node.ts";
export { elapsedMs } from "./router.ts";
export { BATCH_KEYS_MAX, type NodeStats, type Service } from "./service.ts";
export { CommandTimer, type CommandTimes } from "./traffic/command_times.ts";
export type { TrafficMeter } from "./traffic/meter.ts";
export type { KeySample } from "./traffic/samples.ts";
