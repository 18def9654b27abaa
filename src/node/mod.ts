export { REQUEST_TIMEOUT_MS } from "./context.ts";
export { Node } from "./node.ts";
export type { NodeOptions, NodeStats, Service } from "./service.ts";
export { FolderRefused } from "./disk/blocks.ts";
export type { Disk, DiskOptions } from "./disk/disk.ts";
