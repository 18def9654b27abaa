/** Storing an item's value, or adding to it, with the version that it then has as the result. */
import { ITEM_VALUE_AT, ItemOption, Mark } from "../../../protocol/items.ts";
import { Flag, Kind, type Request, type Result, Status } from "../../../protocol/operation.ts";
import { type Annotations, Edit } from "../../storage/mod.ts";
import { isWrongType, meetsConditions } from "../rows/conditions.ts";
import type { Execution } from "../rows/execution.ts";
import { ABSENT, defineHandler, type Handler, ownBytes } from "../rows/handler.ts";
import { formatInteger, parseUnsigned } from "../text/integers.ts";
import { noteUse, Use } from "../types/item_uses.ts";
import { ON_ITEM, plan, planExpiry, remainingMs, storeItem } from "../types/items.ts";
import { unsignedSum } from "./counters.ts";
import { editForAppend } from "./ranges.ts";

const made = new Edit();
/** Holds the latest sum. Like a view of an arena, it lasts until the next operation. */
const digits = new Uint8Array(20);

export const ITEM_WRITE_HANDLERS: Handler[] = [
  defineHandler({
    kind: Kind.StoreItem,
    ...ON_ITEM,
    writes: true,
    // A value that is added to may have to move whole.
    growth: (request) => request.count & ItemOption.Append ? Infinity : ownBytes(request),
    copiedBytes: (request, storedBytes) =>
      request.count & ItemOption.Append ? storedBytes + ownBytes(request) : 0,
    edit: editValue,
    annotate: annotateValue,
    run: store,
  }),
  defineHandler({
    kind: Kind.AddToItem,
    ...ON_ITEM,
    writes: true,
    growth: ownBytes,
    edit: editSum,
    annotate: annotateSum,
    run: add,
  }),
];

/**
 * Under Invalidate, positive if the request's version is older than the item's, and negative if it is
 * newer or the item is absent. An item without a version was written after any was last given out.
 */
function lagOf({ record, nextVersion }: Execution, request: Request): number {
  if ((request.count & ItemOption.Invalidate) === 0) return 0;
  if (!record.isFound) return -1;
  if (record.version === 0) return request.version < nextVersion ? 1 : -1;
  return record.version - request.version;
}

function editValue(request: Request, oldLength: number, edit: Edit, execution: Execution): boolean {
  if (lagOf(execution, request) < 0) return false;
  if (request.count & ItemOption.Append) {
    return (oldLength === ABSENT || execution.record.extension === 0) &&
      editForAppend(request, oldLength, edit);
  }
  edit.set(request.value, request.valueStart, request.valueEnd);
  return true;
}

function annotateValue(request: Request, annotations: Annotations, execution: Execution): void {
  const isStale = lagOf(execution, request) > 0;
  annotations.version = isStale || request.flags & Flag.WithVersion ? execution.nextVersion : 0;
  if (request.count & ItemOption.Append) return;
  annotations.clientFlags = request.clientFlags;
  // A value that comes late does not prolong the item's life.
  if (!isStale) annotations.expiresAtMs = execution.expiryOf(request);
}

function store(execution: Execution, request: Request, result: Result): void {
  const { record } = execution;
  const oldLength = execution.findKey(request) ? record.valueLength : ABSENT;
  if (request.count & ItemOption.Append && isWrongType(execution, result)) return;
  if (!meetsConditions(execution, request, result)) return;
  if (!editValue(request, oldLength, made, execution)) {
    result.status = Status.ConditionFailed;
    result.existed = record.isFound;
    return;
  }
  const marks = lagOf(execution, request) > 0 ? Mark.Stale | record.marks : 0;
  write(execution, request, plan(execution, request, annotateValue), marks, result);
}

/** False if there is no number to add to, or none to create the item with. */
function editSum(request: Request, oldLength: number, edit: Edit, execution: Execution): boolean {
  const { argument } = request;
  const sum = oldLength !== ABSENT
    ? unsignedSum(execution, request)
    : request.count & ItemOption.Create
    ? parseUnsigned(argument, ITEM_VALUE_AT, argument.length)
    : null;
  if (sum === null) return false;
  edit.set(digits, formatInteger(sum, digits), digits.length);
  return true;
}

function annotateSum(request: Request, annotations: Annotations, execution: Execution): void {
  planExpiry(request, annotations, execution);
  annotations.version = request.flags & Flag.WithVersion ? execution.nextVersion : 0;
}

/** Its version is a condition only on an item that exists and, as in memcached, is not empty. */
function add(execution: Execution, request: Request, result: Result): void {
  const { record } = execution;
  const isFound = execution.findKey(request);
  if (!isFound && (request.count & ItemOption.Create) === 0) return result.reset(Status.NotFound);
  if (isWrongType(execution, result)) return;
  if (
    isFound && record.valueLength > 0 && request.version !== 0 && request.version !== record.version
  ) {
    result.status = Status.ConditionFailed;
    result.existed = true;
    return;
  }
  if (!editSum(request, isFound ? record.valueLength : ABSENT, made, execution)) {
    return result.reset(Status.NotANumber);
  }
  result.setValue(digits, made.start, made.end, false);
  result.expiresAtMs = remainingMs(execution);
  if (!isFound) result.marks = Mark.Created;
  write(execution, request, plan(execution, request, annotateSum), 0, result);
}

/** Stores the edit that has been `made`. */
function write(
  execution: Execution,
  request: Request,
  annotations: Annotations,
  marks: number,
  result: Result,
): void {
  if (made.length > execution.valueBytesMax) {
    made.clear();
    return result.reset(Status.TooLarge);
  }
  if (request.flags & Flag.WithVersion) result.version = annotations.version;
  noteUse(execution, Use.Write, annotations.version, result);
  const isAppended = (request.count & ItemOption.Append) !== 0;
  const event = request.kind === Kind.AddToItem ? "incrby" : isAppended ? "append" : "set";
  storeItem(execution, request, event, made, annotations, marks);
}
