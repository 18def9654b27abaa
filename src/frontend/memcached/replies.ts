/** An operation's result in memcached's words. */
import type { Writer } from "../../../protocol/bytes.ts";
import { TOO_LARGE } from "../../../protocol/memcached.ts";
import { describeError, Flag, type Operation, Status } from "../../../protocol/operation.ts";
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

export function writeValue(out: Writer, op: Operation): void {
  writeLatin1(out, "VALUE ");
  out.raw(op.key, op.keyStart, op.keyEnd);
  out.u8(SPACE);
  writeDecimal(out, op.resultClientFlags);
  out.u8(SPACE);
  writeDecimal(out, op.resultEnd - op.resultStart);
  if (op.flags & Flag.WithVersion) {
    out.u8(SPACE);
    writeDecimal(out, op.resultNumber);
  }
  endLine(out);
  out.raw(op.result, op.resultStart, op.resultEnd);
  endLine(out);
}

/** The one line that answers any command but a retrieval. */
export function writeOutcome(out: Writer, op: Operation, reply: number): void {
  if (reply === ReplyKind.Sum && op.status === Status.Ok) {
    out.raw(op.result, op.resultStart, op.resultEnd);
  } else {
    writeLatin1(out, outcomeOf(op, reply));
  }
  endLine(out);
}

function outcomeOf(op: Operation, reply: number): string {
  switch (op.status) {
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
      return op.resultNumber === 1 ? "EXISTS" : "NOT_FOUND";
    case Status.NotANumber:
      return NOT_A_NUMBER;
    default:
      return errorLine(op.status);
  }
}
