/** Stores the keys that take one request each: strings, and small collections that come encoded. */
import { isError, Kind, Status } from "../../../protocol/operation.ts";
import type { Dispatcher } from "../../client/dispatcher.ts";
import { WeftError } from "../../client/mod.ts";
import type { ClientRequest } from "../../client/request.ts";
import { PAGE_BYTES } from "../collections/source.ts";
import { isPart, type Transferred } from "../entry.ts";
import { isRefusal, type KeyRefusal, type RefusalCode, type RefusedEntry } from "./refusal.ts";
import { encodedAdder, failedCommandOf, keyRequest, TransactionRequest } from "./steps.ts";

/** The errors that may concern one key alone. */
const REFUSALS = new Map<number, RefusalCode>([
  [Status.TooLarge, "too-large"],
  [Status.OutOfMemory, "out-of-memory"],
  [Status.Invalid, "invalid"],
]);

/**
 * Such a collection needs no temporary key. A node refuses the transaction that replaces the old value as
 * a whole or not at all, since the words are valid and too few for its limit on work.
 */
export function isWhole(entry: Transferred): boolean {
  return !isPart(entry) || entry.part === 1 && entry.end === "whole" &&
      entry.encoded !== undefined && entry.encoded.words.length <= PAGE_BYTES;
}

export async function writeWholeKeys(
  dispatcher: Dispatcher,
  entries: Transferred[],
): Promise<RefusedEntry[]> {
  const requests = entries.map(requestOf);
  const failure = await dispatcher.submit(requests, undefined, () => null).catch((error) => {
    // With these codes every request has had its answer.
    if (error instanceof WeftError && isRefusal(error.code)) return error;
    throw error;
  });
  const refusals: RefusedEntry[] = [];
  const unexplained: Transferred[] = [];
  requests.forEach((request, at) => {
    const refusal = refusalOf(request);
    if (refusal !== null) refusals.push({ ...refusal, entry: entries[at] });
    else if (isError(request.result.status)) unexplained.push(entries[at]);
  });
  if (unexplained.length === 0) return refusals;
  if (refusals.length === 0) throw failure;
  // The first error hid another, which a second attempt either overcomes or reports.
  const refused = new Set(refusals.map(({ entry }) => entry));
  const rest = entries.filter((entry) => !refused.has(entry));
  return [...refusals, ...await writeWholeKeys(dispatcher, rest)];
}

function refusalOf({ result }: ClientRequest): KeyRefusal | null {
  if (result.status === Status.Ok) return result.steps && failedCommandOf(result.steps);
  const code = REFUSALS.get(result.status);
  return code === undefined ? null : { code };
}

function requestOf(entry: Transferred): ClientRequest {
  const { key, expiresAtMs } = entry;
  if (!isPart(entry)) {
    const put = keyRequest(Kind.Put, key).setValue(entry.value, 0, entry.value.length);
    put.expiresAtMs = expiresAtMs;
    put.clientFlags = entry.flags;
    return put;
  }
  const steps = [keyRequest(Kind.Delete, key), encodedAdder(entry.type, key, entry.encoded!)];
  if (expiresAtMs !== 0) steps.push(Object.assign(keyRequest(Kind.Expire, key), { expiresAtMs }));
  return new TransactionRequest(key, steps);
}
