/** memcached's text protocol, over one keyspace. It has no login. See `docs/memcached.md`. */
import type { ClientConnection, FrontendContext, Session } from "../session.ts";
import { MemcachedSession } from "./memcached_session.ts";

export function openMemcachedSession(
  connection: ClientConnection,
  context: FrontendContext,
): Session {
  return new MemcachedSession(connection, context);
}
