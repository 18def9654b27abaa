/** Reasons to refuse a request before it changes anything. */
import { isInternal, KEY_BYTES_MAX, Kind, type Request, Status } from "../../protocol/operation.ts";
import type { Execution } from "./rows/execution.ts";
import type { Handler } from "./rows/handler.ts";

/** Returns a status. */
export function checkRequest(execution: Execution, handler: Handler, request: Request): number {
  if (request.keyEnd - request.keyStart > KEY_BYTES_MAX) return Status.TooLarge;
  // A Commit's value is a reply, and a load's holds many keys.
  if (request.valueEnd - request.valueStart > execution.valueBytesMax && !isInternal(request)) {
    return Status.TooLarge;
  }
  const hasSteps = request.kind === Kind.Transaction || request.kind === Kind.Phase;
  if ((request.steps !== null) !== hasSteps) return Status.Invalid;
  if (handler.writes && execution.isReadOnly) return Status.Invalid;
  return handler.check === null ? Status.Ok : handler.check(request, execution);
}
