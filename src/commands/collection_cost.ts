/**
 * What a write will add to collections. A rough bound serves while the write is small or there is plenty
 * of room. Otherwise a rehearsal finds the real figure, so that a write is not refused room it never needed.
 */
import type { Request } from "../../protocol/operation.ts";
import { MissingChunksError, WorkLimitError, type WriteCost } from "../storage/mod.ts";
import type { Runnable } from "./execute.ts";
import { rehearse } from "./rehearsal.ts";
import { spaceFor } from "./rows/call.ts";
import { CommandError } from "./rows/errors.ts";
import type { Execution } from "./rows/execution.ts";
import { COMMANDS } from "./table.ts";

/** What a script will add has no bound. It is rehearsed unless it may add this much, */
const UNREHEARSED_BYTES_MIN = 4 * 1024 * 1024;
/** and so many times what it brings. */
const UNREHEARSED_FACTOR_MIN = 8;

export function mayRunUnrehearsed({ updater }: Execution, request: Request): boolean {
  return updater.unclaimedBytes >=
    Math.max(UNREHEARSED_BYTES_MIN, UNREHEARSED_FACTOR_MIN * request.byteCount);
}

/**
 * For a call, or for all the calls among a transaction's steps. If it has rehearsed scripts, it returns
 * the steps with each script's writes in its place.
 */
export function addCollectionGrowth(
  execution: Execution,
  op: Runnable,
  cost: WriteCost,
): Request[] | null {
  const { handler, request } = op;
  let entryBytes = 0;
  for (const step of request.steps ?? [request]) entryBytes += boundOf(execution, step, op);
  if (entryBytes === 0) return null;
  const { record } = execution;
  const roughBytes = spaceFor(entryBytes);
  const isFound = execution.seek(request.key, request.keyStart, request.keyEnd);
  if (roughBytes <= cost.roughBytesMax) {
    if (isFound && record.hasTrees) cost.addEntries(entryBytes, roughBytes, 0);
    else cost.addEntries(entryBytes, 0, entryBytes + (isFound ? record.valueLength : 0));
    return null;
  }
  const progress = execution.keepProgress();
  execution.randomState = progress.randomState;
  const { nodeBytes, packedBytes, scripts } = progress.growth ??= rehearse(
    execution,
    handler,
    request,
  );
  const writes = (request.steps ?? [request]).flatMap((step) =>
    scripts.get(step.words!)?.writes ?? step
  );
  // What a command moves while it takes from a collection is not counted, in a script or outside.
  if (writes.some((write) => COMMANDS.handlerOf(write).call?.grows)) {
    cost.addEntries(nodeBytes + packedBytes, nodeBytes, packedBytes);
  }
  return scripts.size > 0 ? writes : null;
}

function boundOf(execution: Execution, step: Request, { request }: Runnable): number {
  const { call } = COMMANDS.handlerOf(step);
  if (call === null || !call.grows) return 0;
  if (call.script !== null) return mayRunUnrehearsed(execution, request) ? 0 : Infinity;
  const words = step.words!;
  if (call.bound === null) return words.byteCount;
  // What is stored now says nothing of what earlier steps will have left.
  if (step !== request) return Infinity;
  const { work, collections } = execution;
  work.spent = 0;
  work.mayStop = true;
  try {
    const bound = call.bound(execution, words);
    return bound === null ? 0 : words.byteCount + bound;
  } catch (error) {
    if (error instanceof CommandError) return 0;
    if (error instanceof WorkLimitError || error instanceof MissingChunksError) return Infinity;
    throw error;
  } finally {
    collections.close();
  }
}
