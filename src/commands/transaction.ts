/** Several requests for one partition, run as one update. What it needs is what its steps need. */
import { cacheHash } from "../../protocol/cache.ts";
import { FRAME_BYTES_MAX } from "../../protocol/link.ts";
import { Flag, Kind, type Request, Result, Status, STEPS_MAX } from "../../protocol/operation.ts";
import { slotOf } from "../placement/slots.ts";
import { Edit, withSlack } from "../storage/mod.ts";
import { checkRequest } from "./checks.ts";
import type { Execution } from "./rows/execution.ts";
import { defineHandler, type Handler, type KeyVisitor } from "./rows/handler.ts";
import { COMMANDS } from "./table.ts";

/**
 * It may write this much, so that its update fits a frame of the link together with its records and
 * the rest of a tail.
 */
const WRITTEN_BYTES_MAX = FRAME_BYTES_MAX / 4 * 3;

const planned = new Edit();

const READING = defineHandler({
  kind: Kind.Transaction,
  scope: "keys",
  returnsMuch: true,
  forEachKey,
  run,
});
const WRITING = defineHandler({ ...READING, writes: true });
const GROWING = defineHandler({ ...WRITING, growth });

export const STEP_HANDLERS = { reading: READING, writing: WRITING, growing: GROWING };

export function transactionHandler({ steps }: Request): Handler {
  let handler = READING;
  for (const step of steps ?? []) {
    const { writes, growth } = COMMANDS.handlerOf(step);
    if (growth !== null) return GROWING;
    if (writes) handler = WRITING;
  }
  return handler;
}

function growth({ steps }: Request): number {
  return steps!.reduce((sum, step) => sum + (COMMANDS.handlerOf(step).growth?.(step) ?? 0), 0);
}

function forEachKey({ steps }: Request, visit: KeyVisitor): void {
  for (const step of steps ?? []) COMMANDS.handlerOf(step).forEachKey(step, visit);
}

function run(execution: Execution, request: Request, result: Result): void {
  const steps = request.steps!;
  result.status = checkSteps(execution, request);
  result.steps = runSteps(execution, steps, result.status === Status.Ok ? 0 : steps.length);
}

/** A step that fails on what it finds has its own status, and the others still run. */
export function runSteps(execution: Execution, steps: Request[], skips = 0): Result[] {
  return steps.map((step) => {
    const stepResult = new Result();
    if (skips-- > 0) {
      stepResult.status = Status.Skipped;
      return stepResult;
    }
    if (execution.scriptTally?.lacksChunks(step)) {
      stepResult.status = Status.Unavailable;
      return stepResult;
    }
    execution.isSilent = (step.flags & Flag.Silent) !== 0;
    COMMANDS.handlerOf(step).run(execution, step, stepResult);
    execution.isSilent = false;
    stepResult.keep();
    if (step.kind === Kind.Check && stepResult.status !== Status.Ok) skips = step.count;
    return stepResult;
  });
}

/** A reason to refuse the whole transaction, or `Status.Ok`. */
export function checkSteps(execution: Execution, request: Request): number {
  const steps = request.steps!;
  if (steps.length > STEPS_MAX) return Status.TooLarge;
  const slot = slotOf(request.key, request.keyStart, request.keyEnd);
  for (const step of steps) {
    const handler = COMMANDS.handlerOf(step);
    // An update has one version to give, and steps could put it on two values of one key.
    if (step.flags & Flag.WithVersion || handler.scope === "partition") return Status.Invalid;
    if (!execution.sharePartition(slot, step.key, step.keyStart, step.keyEnd)) {
      return Status.Invalid;
    }
    const fault = checkRequest(execution, handler, step);
    if (fault !== Status.Ok) return fault;
  }
  const copied = copiedBytes(execution, steps);
  const fits = copied <= execution.replyBytesMax &&
    request.byteCount + withSlack(copied) <= WRITTEN_BYTES_MAX;
  return fits ? Status.Ok : Status.TooLarge;
}

/** An upper bound on the stored bytes that the steps copy: a few short ones can ask for any amount. */
function copiedBytes(execution: Execution, steps: Request[]): number {
  /** The most that earlier steps may have left under a key, by its hash. */
  const written = new Map<number, number>();
  let bytes = 0;
  const measure: KeyVisitor = (key, start, end) => {
    const storedBytes = execution.seek(key, start, end) ? execution.record.valueLength : 0;
    bytes = Math.max(bytes, storedBytes, written.get(cacheHash(key, start, end)) ?? 0);
  };
  const note: KeyVisitor = (key, start, end) => {
    const hash = cacheHash(key, start, end);
    written.set(hash, Math.max(bytes, written.get(hash) ?? 0));
  };
  /** By its key's hash, the space of a string that an earlier call may have moved. */
  const capacities = new Map<number, number>();
  /** `Work` limits what a call changes of a string, but not the move of one that outgrows its space. */
  const movedBytes = (handler: Handler, step: Request): number => {
    const { key, keyStart, keyEnd } = step;
    measure(key, keyStart, keyEnd);
    if (!handler.edit!(step, bytes, planned, execution) || planned.length <= bytes) return 0;
    bytes = Math.min(planned.length, execution.valueBytesMax);
    note(key, keyStart, keyEnd);
    const hash = cacheHash(key, keyStart, keyEnd);
    if (bytes <= (capacities.get(hash) ?? 0)) return 0;
    capacities.set(hash, withSlack(bytes));
    return bytes;
  };
  let total = 0;
  for (const step of steps) {
    const handler = COMMANDS.handlerOf(step);
    bytes = 0;
    if (handler.call !== null && handler.edit !== null) {
      total += movedBytes(handler, step);
      continue;
    }
    if (handler.copiedBytes(step, execution.valueBytesMax) > 0) handler.forEachKey(step, measure);
    bytes = Math.min(handler.copiedBytes(step, bytes), execution.valueBytesMax);
    total += bytes;
    const growth = handler.growth?.(step) ?? 0;
    // Where that has no bound, the step leaves what it copies.
    if (growth !== Infinity) bytes = Math.max(bytes, growth);
    if (handler.writes) handler.forEachKey(step, note);
  }
  return total;
}
