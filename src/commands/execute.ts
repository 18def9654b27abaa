/** Finds a request's handler, and what that needs, and runs it. */
import { Kind, type Request, type Result, Status } from "../../protocol/operation.ts";
import type { ChunkWanter } from "../storage/mod.ts";
import { checkRequest } from "./checks.ts";
import type { Execution } from "./rows/execution.ts";
import type { Handler } from "./rows/handler.ts";
import { COMMANDS } from "./table.ts";
import { transactionHandler } from "./transaction.ts";

export function handlerOf(request: Request): Handler {
  if (request.kind === Kind.Transaction) return transactionHandler(request);
  return COMMANDS.handlerOf(request);
}

/** Whether it must wait for missing chunks. It tells `want` of those that its keys need. */
export function needsChunks(
  { store, record }: Execution,
  { handler, request }: { handler: Handler; request: Request },
  want: ChunkWanter | null,
): boolean {
  if (handler.scope === "partition") return store.missingCount > 0;
  let needs = false;
  handler.forEachKey(request, (key, start, end) => {
    needs = store.wants(record, key, start, end, want) || needs;
  });
  return needs;
}

/** If the request has opened an update, the caller closes it. */
export function execute(
  execution: Execution,
  handler: Handler,
  request: Request,
  result: Result,
): void {
  result.reset(checkRequest(execution, handler, request));
  if (result.status === Status.Ok) handler.run(execution, request, result);
}
