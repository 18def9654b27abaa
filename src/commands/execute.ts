/** Finds a request's handler, and what that needs, and runs it. */
import { Flag, Kind, type Request, type Result, Status } from "../../protocol/operation.ts";
import { FeatureLevel } from "../../protocol/release.ts";
import { CHUNK_BYTES, type ChunkWanter, MissingChunksError, type Store } from "../storage/mod.ts";
import { checkRequest } from "./checks.ts";
import { loadHandler } from "./loads.ts";
import { phaseHandler } from "./phases.ts";
import { rehearse } from "./rehearsal.ts";
import type { Execution } from "./rows/execution.ts";
import type { CallTraits, Handler } from "./rows/handler.ts";
import { PAUSE, type Progress } from "./rows/progress.ts";
import { COMMANDS } from "./table.ts";
import { transactionHandler } from "./transaction.ts";

export interface Runnable {
  handler: Handler;
  request: Request;
}

export function handlerOf(request: Request): Handler {
  if (request.kind === Kind.Transaction) return transactionHandler(request);
  if (request.kind === Kind.Phase && request.steps !== null) return phaseHandler(request);
  return request.kind === Kind.Load && loadHandler(request) || COMMANDS.handlerOf(request);
}

/** Whether it is a call, or has a step that is one, which passes the test. */
export function hasCall(
  { handler, request }: Runnable,
  test: (call: CallTraits) => boolean,
): boolean {
  if (request.steps === null) return handler.call !== null && test(handler.call);
  return request.steps.some((step) => {
    const { call } = COMMANDS.handlerOf(step);
    return call !== null && test(call);
  });
}

export function hasScript(op: Runnable): boolean {
  return hasCall(op, isScript);
}

function isScript({ script }: CallTraits): boolean {
  return script !== null;
}

/** The highest feature level that keeps it or one of its steps from running, or else 0. */
export function lackingLevel(
  { handler, request }: Runnable,
  level: number,
  supportedLevel: number,
): number {
  let lacking = lackOf(handler, request, level, supportedLevel);
  if (request.steps === null) return lacking;
  for (const step of request.steps) {
    lacking = Math.max(lacking, lackOf(COMMANDS.handlerOf(step), step, level, supportedLevel));
  }
  return lacking;
}

function lackOf(
  handler: Handler,
  { flags }: Request,
  level: number,
  supportedLevel: number,
): number {
  const { knownFrom } = handler;
  const storesFrom = flags & Flag.MayMark ? FeatureLevel.Transactions : handler.storesFrom;
  return Math.max(knownFrom > supportedLevel ? knownFrom : 0, storesFrom > level ? storesFrom : 0);
}

/**
 * Whether it must wait for missing chunks. It tells `want` of those that its keys need. Which nodes of
 * their trees it needs, a write finds out by a rehearsal, and a read when it runs.
 */
export function needsChunks(execution: Execution, op: Runnable, want: ChunkWanter | null): boolean {
  const { store, record } = execution;
  const { handler, request } = op;
  if (handler.scope === "partition") return store.missingCount > 0;
  let needs = false;
  let hasTrees = false;
  handler.forEachKey(request, (key, start, end) => {
    needs = store.wants(record, key, start, end, want) || needs;
    hasTrees ||= !needs && store.nodeArena.missingCount > 0 && record.seek(key, start, end) &&
      record.hasTrees;
  });
  if (needs || !hasCall(op, (call) => hasTrees || call.readsOtherKeys)) return needs;
  const progress = execution.keepProgress();
  if (isAwaiting(store, progress, want)) return true;
  execution.randomState = progress.randomState;
  if (!handler.writes || checkRequest(execution, handler, request) !== Status.Ok) return false;
  try {
    progress.growth = rehearse(execution, handler, request);
  } catch (error) {
    if (!(error instanceof MissingChunksError)) throw error;
    progress.lack(error.runs);
  }
  return isAwaiting(store, progress, want);
}

/** It asks for those that are present too, so that they are not forgotten while it waits. */
function isAwaiting(store: Store, { needed }: Progress, want: ChunkWanter | null): boolean {
  const lacksAny = needed.some(([arena, first, count]) =>
    store.arenas[arena].lacks(first * CHUNK_BYTES, count * CHUNK_BYTES, null)
  );
  if (!lacksAny) return false;
  for (const run of needed) want?.(...run);
  return true;
}

/**
 * False if it is a read that has to go on later, with the execution's `progress`. If the request has
 * opened an update, the caller closes it.
 */
export function execute(
  execution: Execution,
  handler: Handler,
  request: Request,
  result: Result,
): boolean {
  result.reset(checkRequest(execution, handler, request));
  if (result.status !== Status.Ok) return true;
  if (handler.call !== null || request.steps !== null) {
    return runCounted(execution, handler, request, result);
  }
  handler.run(execution, request, result);
  return true;
}

/** For what may work on collections. */
function runCounted(
  execution: Execution,
  handler: Handler,
  request: Request,
  result: Result,
): boolean {
  execution.work.spent = 0;
  execution.scriptTally = null;
  execution.mayRestart = !handler.writes;
  execution.mayPause = !handler.writes && request.steps === null;
  try {
    handler.run(execution, request, result);
    return true;
  } catch (error) {
    if (error === PAUSE) return false;
    if (handler.writes || !(error instanceof MissingChunksError)) throw error;
    execution.keepProgress().lack(error.runs);
    return false;
  } finally {
    execution.turnCost += execution.work.spent;
  }
}
