/**
 * The Redis front end. `session.ts` takes requests in. `client/` holds one connection's state and turns
 * commands on keys into operations, and `commands/` has those that the front end answers itself.
 */
import type { ClientConnection, FrontendContext, Session } from "../session.ts";
import { RespSession } from "./session.ts";

// X253's Call runs the same commands.
export { checkKeys, fillRequest, Placement, placementOf, stepsOf } from "./client/steps.ts";
export { findCommand } from "./commands/table.ts";
export { unknownCommand } from "./commands/unsupported.ts";
export { ValueTally } from "./client/value_tally.ts";

export { joinRespSiblings } from "./commands/sibling_queries.ts";

export function openRespSession(connection: ClientConnection, context: FrontendContext): Session {
  return new RespSession(connection, context);
}
