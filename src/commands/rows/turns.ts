/** Keeps a blocking command's tries fair to the clients that wait already. */
import { Reader } from "../../../protocol/bytes.ts";
import { Flag, Status } from "../../../protocol/operation.ts";
import { readWaiterName, WAITER_NAME_BYTES } from "../../../protocol/wait.ts";
import { type KeyPositions, keysOf } from "./command.ts";
import type { Handler } from "./handler.ts";
import { isNullReply } from "./key_split.ts";

/**
 * A newcomer is `Skipped` if others wait for one of its keys, and must join their line. A waiter that has taken
 * something leaves the line here, so that the next one's turn need not wait for the commit.
 */
export function inTurn(run: Handler["run"], keys: KeyPositions): Handler["run"] {
  return (execution, request, result) => {
    const { lines } = execution;
    if (lines === null || (request.flags & Flag.InTurn) === 0) {
      return run(execution, request, result);
    }
    const { words, value, valueStart, valueEnd } = request;
    const isWaiter = valueEnd - valueStart === WAITER_NAME_BYTES;
    const isBehind = !isWaiter && execution.store.watcher !== null &&
      keysOf(keys, words!).some((at) =>
        lines.isContested(words!.bytes, words!.start(at), words!.end(at))
      );
    if (isBehind) return result.reset(Status.Skipped);
    run(execution, request, result);
    if (isWaiter && !isNullReply(result.value)) {
      lines.leave(readWaiterName(new Reader(value, valueStart, valueEnd)));
    }
  };
}
