/**
 * Error replies. Where Redis has the same error, the text starts with Redis's. Clients retry
 * TRYAGAIN, LOADING and MOVED by themselves, so those are given only when nothing was applied.
 */
import { describeError, Status } from "../../../protocol/operation.ts";

export const NOT_JOINED = "LOADING this node has not joined its cluster yet";
export const CROSS_SLOT = "CROSSSLOT Keys in request don't hash to the same slot";
export const USE_A_TAG = "give the keys one {hash tag}";

const PREFIXES: Record<number, string> = {
  [Status.Unavailable]: "TRYAGAIN",
  [Status.OutOfMemory]: "OOM command not allowed;",
  [Status.TooFewBackups]: "NOREPLICAS",
  [Status.DiskFailed]: "MISCONF",
  [Status.TooLarge]: "ERR string exceeds maximum allowed size;",
};

export function errorOf(status: number): string {
  return `${PREFIXES[status] ?? "ERR"} ${describeError(status)}`;
}

/** For a request of which another part did, or may have, taken effect. */
export function partialErrorOf(status: number): string {
  return `ERR the request may be partly applied; for some keys, ${describeError(status)}`;
}

export function wrongArity(name: string): string {
  return `ERR wrong number of arguments for '${name}' command`;
}

export function replyTooLarge(bytesMax: number): string {
  return `ERR the reply would be over the limit of ${bytesMax} bytes`;
}
