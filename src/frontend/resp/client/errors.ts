/**
 * Error replies. Where Redis has the same error, the text starts with Redis's. Clients retry
 * TRYAGAIN, LOADING and MOVED by themselves, so those are given only when nothing was applied.
 */
import { describeError, type Result, Status } from "../../../../protocol/operation.ts";
import { WRONG_TYPE } from "../../../commands/mod.ts";

export const NOT_JOINED = "LOADING this node has not joined its cluster yet";

const PREFIXES: Record<number, string> = {
  [Status.Unavailable]: "TRYAGAIN",
  [Status.OutOfMemory]: "OOM command not allowed;",
  [Status.TooFewBackups]: "NOREPLICAS",
  [Status.DiskFailed]: "MISCONF",
  [Status.TooLarge]: "ERR string exceeds maximum allowed size;",
};

export function errorOf(status: number, result?: Result): string {
  if (status === Status.WrongType) return WRONG_TYPE;
  return `${PREFIXES[status] ?? "ERR"} ${describeError(status, result)}`;
}

/** For a request of which another part did, or may have, taken effect. */
export function partialErrorOf(status: number): string {
  return `ERR the request may be partly applied; for some keys, ${describeError(status)}`;
}
