/** memcached's text and binary protocols, over one keyspace. See `docs/reference/memcached.md`. */
import type { Gate } from "../access.ts";
import type { ClientConnection, FrontendContext, Session } from "../session.ts";
import { MemcachedSession } from "./memcached_session.ts";

export { joinMemcachedSiblings } from "./stats.ts";

export function openMemcachedSession(
  connection: ClientConnection,
  context: FrontendContext,
  gate: Gate = context.gate,
): Session {
  return new MemcachedSession(connection, context, gate);
}
