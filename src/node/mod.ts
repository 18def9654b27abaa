/** A node: its primaries and backups, their rebuilding, and the routing of operations to them. */
export { REQUEST_TIMEOUT_MS } from "../link/context.ts";
export { Node } from "./node.ts";
export type { Service } from "./service.ts";
export { FolderRefused } from "../persistence/log/blocks.ts";
export type { Disk } from "../base/disk.ts";
