/** What each phase of a transaction across partitions does to a store. Its primary sees to the locks. */
import { Writer } from "../../protocol/bytes.ts";
import { Kind, type Request, Result, Status } from "../../protocol/operation.ts";
import {
  beginCommitResult,
  COMMIT_TYPE,
  Phase,
  phaseOf,
  writeResults,
} from "../../protocol/phase.ts";
import { FeatureLevel } from "../../protocol/release.ts";
import { rehearse } from "./rehearsal.ts";
import { CONDITIONS, meetsConditions } from "./rows/conditions.ts";
import type { Execution } from "./rows/execution.ts";
import { defineHandler, type Handler } from "./rows/handler.ts";
import { COMMANDS } from "./table.ts";
import { checkSteps, runSteps, STEP_HANDLERS, transactionHandler } from "./transaction.ts";

const PHASE = { kind: Kind.Phase, storesFrom: FeatureLevel.Transactions };
const { reading, writing, growing } = STEP_HANDLERS;

/** A Prepare has this handler too, since it needs the chunks and the room that its steps will. */
const COMMIT = defineHandler({ ...writing, ...PHASE, run: commit });
const GROWING_COMMIT = defineHandler({ ...growing, ...PHASE, run: commit });
/** It takes no room but what its Prepare has reserved. */
const FINISH = defineHandler({ ...writing, ...PHASE, run: finish });
const REHEARSE = defineHandler({ ...reading, ...PHASE, run: rehearseSteps });
const SETTLE = defineHandler({ ...PHASE, scope: "none", writes: true, run() {} });

export function phaseHandler(request: Request): Handler {
  switch (phaseOf(request)) {
    case Phase.Prepare:
    case Phase.Commit:
      return transactionHandler(request) === growing ? GROWING_COMMIT : COMMIT;
    case Phase.Finish:
      return FINISH;
    case Phase.Rehearse:
      return REHEARSE;
    default:
      return SETTLE;
  }
}

/** A reason why its steps must not run, or `Status.Ok`. A Check among them guards the whole transaction. */
export function checkPhase(execution: Execution, request: Request): number {
  const status = checkSteps(execution, request);
  if (status !== Status.Ok) return status;
  const result = new Result();
  for (const step of request.steps!) {
    if (step.kind !== Kind.Check || (step.flags & CONDITIONS) === 0) continue;
    execution.findKey(step);
    if (!meetsConditions(execution, step, result)) return Status.ConditionFailed;
  }
  return Status.Ok;
}

function commit(execution: Execution, request: Request, result: Result): void {
  result.status = checkPhase(execution, request);
  if (result.status !== Status.Ok) return;
  const out = new Writer();
  beginCommitResult(out, request);
  finish(execution, request, result, out);
  result.type = COMMIT_TYPE;
}

function finish(
  execution: Execution,
  { steps }: Request,
  result: Result,
  out = new Writer(),
): void {
  writeResults(out, runSteps(execution, steps!), steps!);
  result.setValue(out.bytes, 0, out.length, true);
}

function rehearseSteps(execution: Execution, request: Request, result: Result): void {
  result.status = checkSteps(execution, request);
  if (result.status !== Status.Ok) return;
  if (request.steps!.some((step) => COMMANDS.handlerOf(step).writes)) {
    rehearse(execution, FINISH, request, result);
  } else finish(execution, request, result);
}
