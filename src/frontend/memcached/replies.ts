/** An operation's result in memcached's words. */
import type { Writer } from "../../../protocol/bytes.ts";
import { TOO_LARGE } from "../../../protocol/memcached.ts";
import {
  describeError,
  Flag,
  type Request,
  type Result,
  Status,
} from "../../../protocol/operation.ts";
import { endLine, writeDecimal, writeLatin1 } from "../../../protocol/text_output.ts";

export const ReplyKind = {
  Value: 0,
  Stored: 1,
  Swapped: 2,
  Sum: 3,
  Touched: 4,
  Deleted: 5,
} as const;
export type ReplyKind = typeof ReplyKind[keyof typeof ReplyKind];

const SPACE = 0x20;
const NOT_A_NUMBER = "CLIENT_ERROR cannot increment or decrement non-numeric value";

/** Clients tell the first two from other errors by memcached's exact words. */
export function errorLine(status: number): string {
  if (status === Status.TooLarge) return TOO_LARGE;
  if (status === Status.OutOfMemory) return "SERVER_ERROR out of memory storing object";
  return `SERVER_ERROR ${describeError(status)}`;
}

export function writeValue(out: Writer, request: Request, result: Result): void {
  writeLatin1(out, "VALUE ");
  out.raw(request.key, request.keyStart, request.keyEnd);
  out.u8(SPACE);
  writeDecimal(out, result.clientFlags);
  out.u8(SPACE);
  writeDecimal(out, result.valueEnd - result.valueStart);
  if (request.flags & Flag.WithVersion) {
    out.u8(SPACE);
    writeDecimal(out, result.version);
  }
  endLine(out);
  out.raw(result.value, result.valueStart, result.valueEnd);
  endLine(out);
}

/** The one line that answers any command but a retrieval. */
export function writeLineFor(out: Writer, result: Result, reply: number): void {
  if (reply === ReplyKind.Sum && result.status === Status.Ok) {
    out.raw(result.value, result.valueStart, result.valueEnd);
  } else {
    writeLatin1(out, outcomeOf(result, reply));
  }
  endLine(out);
}

function outcomeOf(result: Result, reply: number): string {
  switch (result.status) {
    case Status.Ok:
      return reply === ReplyKind.Touched
        ? "TOUCHED"
        : reply === ReplyKind.Deleted
        ? "DELETED"
        : "STORED";
    case Status.NotFound:
      return "NOT_FOUND";
    case Status.ConditionFailed:
      if (reply === ReplyKind.Stored) return "NOT_STORED";
      return result.existed ? "EXISTS" : "NOT_FOUND";
    case Status.NotANumber:
      return NOT_A_NUMBER;
    default:
      return errorLine(result.status);
  }
}
