/** Operations that wait to be used again, so that a request makes no object. */
import { NO_BYTES } from "../../protocol/bytes.ts";
import { Operation } from "../../protocol/operation.ts";

const POOLED_OPERATIONS_MAX = 8192;

const pool: Operation[] = [];

/** The caller resets it. */
export function takeOperation(): Operation {
  return pool.pop() ?? new Operation();
}

export function recycleOperation(op: Operation): void {
  op.key =
    op.value =
    op.argument =
    op.result =
      NO_BYTES;
  op.steps = null;
  if (pool.length < POOLED_OPERATIONS_MAX) pool.push(op);
}
