/**
 * The Redis front end. `session.ts` takes requests in; `table.ts` lists the commands, which
 * `strings.ts` and `keys.ts` turn into operations and the other files answer or run as jobs.
 */
import type { ClientConnection, FrontendContext, Session } from "../session.ts";
import { RespSession } from "./session.ts";

export function openRespSession(connection: ClientConnection, context: FrontendContext): Session {
  return new RespSession(connection, context);
}
