/** What the front ends share of publishing. */
import type { Result } from "../../protocol/operation.ts";
import { readPublications } from "../commands/mod.ts";
import { type Broker, ChannelScope, type Receipt } from "../pubsub/mod.ts";
import type { Access, Rights } from "./access.ts";

/** A subscriber's is for `Access.Read`, and a publisher's for `Access.Write`. */
export function scopeOf(rights: Rights, keyspace: string, access: Access): ChannelScope {
  return new ChannelScope(
    keyspace,
    rights.keyspaces.filter((name) => rights.access(name) >= access),
  );
}

/** Sends what the script behind a result has published, and takes that out of the result. */
export function publishMessages(
  broker: Broker,
  result: Result,
  scope: ChannelScope,
  receipt: Receipt | null,
): void {
  const { messages } = result;
  if (messages === null) return;
  result.messages = null;
  for (const publication of readPublications(messages)) {
    broker.publish({ ...publication, scope }, receipt);
  }
}
