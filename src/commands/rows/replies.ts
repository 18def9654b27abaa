/** The replies that several commands share. */
import { type Result, Status, ValueType } from "../../../protocol/operation.ts";
import type { RespWriter } from "../../../protocol/resp_reply.ts";
import { WRONG_TYPE } from "./errors.ts";

export function replyValue(out: RespWriter, result: Result): void {
  if (result.hasValue) out.bytes(result.value, result.valueStart, result.valueEnd);
  else out.nil();
}

export function replyLength(out: RespWriter, result: Result): void {
  if (result.type === ValueType.String) out.integer(result.length);
  else out.error(WRONG_TYPE);
}

export function replyWhether(out: RespWriter, result: Result): void {
  out.integer(result.status === Status.Ok ? 1 : 0);
}
