export { REQUEST_TIMEOUT_MS } from "./context.ts";
export { Node } from "./node.ts";
export type { NodeOptions, NodeStats, Service } from "./service.ts";
