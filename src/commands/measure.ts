/** Works out what a write would do to its store's memory, and changes nothing but recency. */
import { cacheHash } from "../../protocol/cache.ts";
import { Kind, type Request, Status } from "../../protocol/operation.ts";
import { type Edit, NOT_FOUND, withSlack, type WriteCost } from "../storage/mod.ts";
import { checkRequest } from "./checks.ts";
import { conditionsHold } from "./rows/conditions.ts";
import type { Execution } from "./rows/execution.ts";
import { ABSENT, type Handler } from "./rows/handler.ts";
import { COMMANDS } from "./table.ts";
import { checkSteps } from "./transaction.ts";

/** What an expiry adds to a record. */
const EXPIRY_BYTES = 8;

/** What the earlier steps of a transaction may have left under a key. */
interface WrittenKey {
  length: number;
  /** A value up to this length needs no new space. */
  capacity: number;
}

/**
 * Adds the write to the cost. One that will fail adds nothing. True if it makes just the `edit`,
 * which can then be staged, and the execution's cursor has searched for its key.
 */
export function measure(
  execution: Execution,
  { handler, request }: { handler: Handler; request: Request },
  cost: WriteCost,
  edit: Edit,
): boolean {
  if (checkRequest(execution, handler, request) !== Status.Ok) return false;
  if (request.kind === Kind.Transaction) {
    if (checkSteps(execution, request) === Status.Ok) addSteps(execution, request, cost, edit);
    return false;
  }
  if (handler.edit === null) {
    addUnknown(handler, request, cost);
    return false;
  }
  const oldLength = storedLength(execution, request);
  if (!conditionsHold(execution.record, request)) return false;
  return addEdit(execution, handler, request, oldLength, cost, edit);
}

/** A key that has expired counts as absent. */
function storedLength(execution: Execution, { key, keyStart, keyEnd }: Request): number {
  const { record } = execution;
  if (!execution.seek(key, keyStart, keyEnd)) return ABSENT;
  if (!execution.hasPassed(record.expiresAtMs)) return record.valueLength;
  record.address = NOT_FOUND;
  return ABSENT;
}

function addEdit(
  execution: Execution,
  handler: Handler,
  request: Request,
  oldLength: number,
  cost: WriteCost,
  edit: Edit,
): boolean {
  const { record } = execution;
  const expiresAtMs = execution.expiryOf(request);
  if (execution.hasPassed(expiresAtMs)) return false;
  if (expiresAtMs !== 0 && record.isFound && record.expiresAtMs === 0) {
    cost.addedBytes += EXPIRY_BYTES;
  }
  if (!handler.edit!(request, oldLength, edit, execution)) return false;
  if (edit.length > execution.valueBytesMax) return false;
  cost.addEdit(record, request.keyEnd - request.keyStart, edit);
  return true;
}

function addUnknown(handler: Handler, request: Request, cost: WriteCost): void {
  const bytes = handler.growth?.(request) ?? 0;
  if (bytes > 0) cost.addKey(0, bytes);
}

/** Conditions are taken to hold, and space that one step frees is not counted on for another. */
function addSteps(execution: Execution, request: Request, cost: WriteCost, edit: Edit): void {
  const written = new Map<number, WrittenKey>();
  for (const step of request.steps!) {
    const handler = COMMANDS.handlerOf(step);
    if (!handler.writes) continue;
    const hash = cacheHash(step.key, step.keyStart, step.keyEnd);
    const known = written.get(hash);
    const storedBytes = storedLength(execution, step);
    const oldLength = known?.length ?? storedBytes;
    if (handler.edit === null) {
      addUnknown(handler, step, cost);
      // It may delete its keys, or give the value of one to another.
      const length = step.kind === Kind.Delete ? ABSENT : oldLength;
      handler.forEachKey(step, (key, start, end) => {
        written.set(cacheHash(key, start, end), { length, capacity: ABSENT });
      });
    } else if (known === undefined) {
      if (!addEdit(execution, handler, step, oldLength, cost, edit)) continue;
      written.set(hash, { length: edit.length, capacity: edit.length });
    } else if (handler.edit(step, oldLength, edit, execution)) {
      const length = known.length = Math.min(edit.length, execution.valueBytesMax);
      if (length <= known.capacity && edit.keptAt === 0) continue;
      known.capacity = edit.keptLength > 0 ? withSlack(length) : length;
      cost.addKey(step.keyEnd - step.keyStart, known.capacity);
    }
  }
}
