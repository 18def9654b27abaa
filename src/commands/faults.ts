/** Reasons to refuse an operation before it changes anything. Each returns a status. */
import { cacheHash } from "../../protocol/cache.ts";
import {
  Flag,
  KEY_BYTES_MAX,
  Kind,
  type Operation,
  PATTERN_BYTES_MAX,
  Status,
  STEPS_MAX,
} from "../../protocol/operation.ts";
import { partitionOfSlot, slotOf } from "../placement/slots.ts";
import type { Store } from "../storage/store.ts";
import type { ExecutionContext } from "./context.ts";
import { isKeyless, mayWrite } from "./traits.ts";

const CURSOR_MAX = 0xffffffff;
/** A transaction may handle this many bytes of stored values, or two of the largest if more. */
const HANDLED_BYTES = 16 * 1024 * 1024;

export function faultOf(op: Operation, context: ExecutionContext): number {
  if (op.keyEnd - op.keyStart > KEY_BYTES_MAX) return Status.TooLarge;
  if (op.valueEnd - op.valueStart > context.valueBytesMax) return Status.TooLarge;
  if ((op.steps !== null) !== (op.kind === Kind.Transaction)) return Status.Invalid;
  if (context.readOnly && mayWrite(op)) return Status.Invalid;
  switch (op.kind) {
    case Kind.SetRange:
      return op.number < 0 ? Status.Invalid : Status.Ok;
    case Kind.Scan:
    case Kind.Clear:
      if (op.argument.length > PATTERN_BYTES_MAX) return Status.TooLarge;
      return op.number < 0 || op.number > CURSOR_MAX ? Status.Invalid : Status.Ok;
    case Kind.Rename: {
      if (op.argument.length > KEY_BYTES_MAX) return Status.TooLarge;
      const target = partitionOfSlot(
        slotOf(op.argument, 0, op.argument.length),
        context.partitionCount,
      );
      return target === partitionOf(op, context) ? Status.Ok : Status.Invalid;
    }
    default:
      return op.kind >= Kind.Get && op.kind <= Kind.Clear ? Status.Ok : Status.Invalid;
  }
}

export function faultOfSteps(
  store: Store,
  op: Operation,
  steps: Operation[],
  context: ExecutionContext,
): number {
  if (steps.length > STEPS_MAX) return Status.TooLarge;
  const partition = partitionOf(op, context);
  for (const step of steps) {
    // An update has one version to give, and steps could put it on two values of one key.
    if (step.flags & Flag.WithVersion || step.kind === Kind.Transaction) return Status.Invalid;
    if (isKeyless(step) || partitionOf(step, context) !== partition) return Status.Invalid;
    const fault = faultOf(step, context);
    if (fault !== Status.Ok) return fault;
  }
  const limitBytes = Math.max(HANDLED_BYTES, 2 * context.valueBytesMax);
  return handledBytes(store, steps, context) > limitBytes ? Status.TooLarge : Status.Ok;
}

function partitionOf(op: Operation, context: ExecutionContext): number {
  return partitionOfSlot(slotOf(op.key, op.keyStart, op.keyEnd), context.partitionCount);
}

/** An upper bound on the stored bytes that the steps copy: a few short ones can ask for any amount. */
function handledBytes(store: Store, steps: Operation[], context: ExecutionContext): number {
  /** The most that earlier steps may have left under a key, by its hash. */
  const written = new Map<number, number>();
  const note = (hash: number, bytes: number) =>
    written.set(hash, Math.max(bytes, written.get(hash) ?? 0));
  let total = 0;
  for (const step of steps) {
    const { kind, key, keyStart, keyEnd, argument } = step;
    const hash = cacheHash(key, keyStart, keyEnd);
    const ownBytes = step.valueEnd - step.valueStart;
    let bytes = 0;
    if (copiesValue(step)) {
      const storedBytes = store.find(key, keyStart, keyEnd) ? store.entry.valueLength : 0;
      bytes = Math.max(storedBytes, written.get(hash) ?? 0);
    }
    if (kind === Kind.Append) bytes += ownBytes;
    if (kind === Kind.SetRange) bytes = Math.max(bytes, step.number + ownBytes);
    bytes = Math.min(bytes, context.valueBytesMax);
    total += bytes;
    if (kind === Kind.Rename) note(cacheHash(argument, 0, argument.length), bytes);
    else if (mayWrite(step)) note(hash, Math.max(bytes, ownBytes));
  }
  return total;
}

function copiesValue({ kind, flags }: Operation): boolean {
  if (kind === Kind.Get) return (flags & Flag.WithoutValue) === 0;
  return (flags & (Flag.ReturnOld | Flag.IfValue)) !== 0 || kind === Kind.Append ||
    kind === Kind.GetRange || kind === Kind.SetRange || kind === Kind.Rename;
}
