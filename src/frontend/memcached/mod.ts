/** memcached's text protocol, over one keyspace. It has no login. See `docs/memcached.md`. */
import type { Connection, FrontendContext, Session } from "../session.ts";
import { MemcachedSession } from "./memcached_session.ts";

export function openMemcachedSession(connection: Connection, context: FrontendContext): Session {
  return new MemcachedSession(connection, context);
}
