/**
 * The Redis front end. `session.ts` takes requests in; `table.ts` lists the commands, which
 * `steps.ts` turns into operations and the other files answer or run as jobs.
 */
import type { ClientConnection, FrontendContext, Session } from "../session.ts";
import { RespSession } from "./session.ts";

// X253's Call runs the same commands.
export { checkKeys, fillRequest, Placement, placementOf, stepsOf } from "./steps.ts";
export { findCommand } from "./table.ts";
export { unknownCommand } from "./unsupported.ts";
export { ValueTally } from "./value_tally.ts";

export { joinRespSiblings } from "./sibling_queries.ts";

export function openRespSession(connection: ClientConnection, context: FrontendContext): Session {
  return new RespSession(connection, context);
}
