/** The replies that several commands share. */
import { type Result, Status } from "../../../protocol/operation.ts";
import type { ReplyWriter } from "../../../protocol/typed_reply.ts";

export function replyValue(out: ReplyWriter, result: Result): void {
  if (result.hasValue) out.bytes(result.value, result.valueStart, result.valueEnd);
  else out.nil();
}

export function replyLength(out: ReplyWriter, result: Result): void {
  out.integer(result.length);
}

export function replyWhether(out: ReplyWriter, result: Result): void {
  out.integer(result.status === Status.Ok ? 1 : 0);
}
