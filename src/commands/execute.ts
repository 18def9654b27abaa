/** Checks an operation, and hands it to the function for its kind. */
import { Kind, type Operation, Status } from "../../protocol/operation.ts";
import type { Store } from "../storage/store.ts";
import type { ExecutionContext } from "./context.ts";
import { add, addFloat, addUnsigned } from "./counters.ts";
import { faultOf, faultOfSteps } from "./faults.ts";
import { check, expire, get, put, remove, rename } from "./keys.ts";
import { append, getRange, setRange } from "./ranges.ts";
import { clear, count, scan } from "./walks.ts";

/**
 * Runs inside an open update, and sets the status and result. The result may be a view that the next
 * operation changes. An error means that nothing that clients can see has changed.
 */
export function execute(store: Store, op: Operation, context: ExecutionContext): void {
  op.clearResult(faultOf(op, context));
  if (op.status === Status.Ok) run(store, op, context);
}

function run(store: Store, op: Operation, context: ExecutionContext): void {
  switch (op.kind) {
    case Kind.Get:
      return get(store, op, context);
    case Kind.Put:
      return put(store, op, context);
    case Kind.Delete:
      return remove(store, op, context);
    case Kind.Add:
      return add(store, op, context);
    case Kind.Expire:
      return expire(store, op, context);
    case Kind.Scan:
      return scan(store, op, context);
    case Kind.Transaction:
      return transact(store, op, op.steps ?? [], context);
    case Kind.Check:
      return check(store, op, context);
    case Kind.Append:
      return append(store, op, context);
    case Kind.GetRange:
      return getRange(store, op, context);
    case Kind.SetRange:
      return setRange(store, op, context);
    case Kind.AddFloat:
      return addFloat(store, op, context);
    case Kind.AddUnsigned:
      return addUnsigned(store, op, context);
    case Kind.Rename:
      return rename(store, op, context);
    case Kind.Count:
      return count(store, op);
    case Kind.Clear:
      return clear(store, op, context);
  }
}

/** A step that fails on what it finds has its own status, and the others still run. */
function transact(
  store: Store,
  op: Operation,
  steps: Operation[],
  context: ExecutionContext,
): void {
  op.status = faultOfSteps(store, op, steps, context);
  let skips = op.status === Status.Ok ? 0 : steps.length;
  for (const step of steps) {
    if (skips-- > 0) {
      step.clearResult(Status.Skipped);
      continue;
    }
    step.clearResult(Status.Ok);
    run(store, step, context);
    step.keepResult();
    if (step.kind === Kind.Check && step.status !== Status.Ok) skips = step.limit;
  }
}
