/**
 * What `weft import` needs beyond Redis's commands. A dump lists a stream's pending entries after all its
 * entries, and XCLAIM cannot make one pending that has been deleted.
 */
import { FeatureLevel } from "../../../protocol/release.ts";
import type { RespWriter } from "../../../protocol/resp_reply.ts";
import type { Words } from "../../../protocol/text_input.ts";
import { readInteger, readNumber } from "../rows/arguments.ts";
import { call } from "../rows/call.ts";
import type { CommandRow } from "../rows/command.ts";
import { CommandError } from "../rows/errors.ts";
import type { Execution } from "../rows/execution.ts";
import { openGroup } from "../types/streams/groups.ts";
import { readId } from "../types/streams/ids.ts";
import { PENDING_BYTES, PENDING_COST } from "../types/streams/pending.ts";

/** KEY GROUP CONSUMER ID DELIVERED-AT-MS DELIVERIES */
export const LOAD_PENDING: CommandRow = call({
  name: "load-pending",
  arity: 7,
  knownFrom: FeatureLevel.Reshaping,
  writes: true,
  // The group may be made by an earlier step of the same transaction, so it is not looked up.
  grows: (_execution, words) => 2 * words.length(3) + 2 * PENDING_BYTES,
  run: loadPending,
});

function loadPending(execution: Execution, words: Words, out: RespWriter): void {
  const group = openGroup(execution, words);
  const id = readId(words, 4);
  const timeMs = readNumber(words, 5);
  const deliveryCount = BigInt(readInteger(words, 6));
  if (timeMs < 0 || deliveryCount < 0n) {
    throw new CommandError("ERR a delivery's time and count cannot be negative");
  }
  execution.work.require(PENDING_COST);
  // The source's clock may be ahead of this one.
  const deliveredAtMs = Math.min(timeMs, Math.floor(execution.wallMs));
  const consumer = group.touch(execution, words.view(3));
  group.pending.put({ id, consumer, deliveredAtMs, deliveryCount });
  out.status("OK");
}
