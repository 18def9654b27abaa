/** What an operation came to, in memcached's terms. Each dialect has its own words for these. */
import { TOO_LARGE } from "../../../protocol/memcached.ts";
import { describeError, type Result, Status } from "../../../protocol/operation.ts";
import type { QueuedOperation } from "../queued_operation.ts";
import { appends, Verb, VERB_MASK } from "./requests.ts";

export const ItemOutcome = {
  Done: 0,
  NotFound: 1,
  /** The cas token is stale. */
  Exists: 2,
  /** The key is there and must not be, or the reverse. */
  NotStored: 3,
  /** The result's status says why. */
  Failed: 4,
} as const;
export type ItemOutcome = typeof ItemOutcome[keyof typeof ItemOutcome];

export function outcomeOf({ request, result, note }: QueuedOperation): ItemOutcome {
  if (result.status === Status.Ok) return ItemOutcome.Done;
  if (result.status === Status.NotFound) return ItemOutcome.NotFound;
  if (result.status !== Status.ConditionFailed) return ItemOutcome.Failed;
  if ((note & VERB_MASK) !== Verb.Store) {
    return result.existed ? ItemOutcome.Exists : ItemOutcome.NotFound;
  }
  return result.existed && appends(request) ? ItemOutcome.Exists : ItemOutcome.NotStored;
}

/** For the text protocol. Clients tell the first three from other errors by memcached's exact words. */
export function errorLine(status: number, result?: Result): string {
  switch (status) {
    case Status.NotANumber:
      return "CLIENT_ERROR cannot increment or decrement non-numeric value";
    case Status.TooLarge:
      return TOO_LARGE;
    case Status.OutOfMemory:
      return "SERVER_ERROR out of memory storing object";
    default:
      return `SERVER_ERROR ${describeError(status, result)}`;
  }
}
