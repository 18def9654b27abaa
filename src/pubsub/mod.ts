/** Publish and subscribe between nodes. `broker.ts` gives the design. */
export { Broker } from "./broker.ts";
export { checkPatternLength } from "./census.ts";
export { HeldEvents } from "./held_events.ts";
export type { Message, MessageReceiver, Receipt } from "./message.ts";
export { ChannelScope, EVERY_KEYSPACE } from "./scope.ts";
export type { Audience } from "./subscription_table.ts";
