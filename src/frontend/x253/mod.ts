export type { Directory, X253Context } from "./context.ts";
export { DatagramServer } from "./datagrams.ts";
export { X253Session } from "./session.ts";
