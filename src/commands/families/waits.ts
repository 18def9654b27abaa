/** The operation with which a blocked client joins a key's line. It is a read, routed and retried as any. */
import { FormatError } from "../../../protocol/bytes.ts";
import { Kind, type Request, type Result, Status } from "../../../protocol/operation.ts";
import { FeatureLevel } from "../../../protocol/release.ts";
import { decodeWaitRequest, encodeWaitAnswer, type WaitRequest } from "../../../protocol/wait.ts";
import type { Execution } from "../rows/execution.ts";
import { defineHandler, type Handler } from "../rows/handler.ts";

export const WAIT: Handler = defineHandler({
  kind: Kind.Wait,
  // Like a call, it reads collections, and may find midway that their nodes are missing.
  call: { grows: false, bound: null, readsOtherKeys: false, copiesTo: 0, script: null },
  knownFrom: FeatureLevel.Transactions,
  run: wait,
});

function wait(execution: Execution, request: Request, result: Result): void {
  const waiter = decode(request.argument);
  if (waiter === null || execution.lines === null) return result.reset(Status.Invalid);
  const key = request.key.subarray(request.keyStart, request.keyEnd);
  const answer = encodeWaitAnswer(execution.lines.join(key, waiter));
  result.setValue(answer, 0, answer.length, true);
}

function decode(bytes: Uint8Array): WaitRequest | null {
  try {
    return decodeWaitRequest(bytes);
  } catch (error) {
    if (error instanceof FormatError) return null;
    throw error;
  }
}
