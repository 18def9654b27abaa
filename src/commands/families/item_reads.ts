/**
 * Reading an item, and changing its expiry and its marks.
 *
 * Of the clients that find an item absent, stale or near its end, one **wins** the right to refresh it.
 * A win is a write, recorded with its result, so that neither a failover nor a retry can give it to a
 * second client or take it from the first. Any other GetItem stays a read.
 */
import { NO_BYTES } from "../../../protocol/bytes.ts";
import { deadlineOf, ItemOption, Mark, recacheExptimeOf } from "../../../protocol/items.ts";
import { Flag, Kind, type Request, type Result, Status } from "../../../protocol/operation.ts";
import { type Annotations, Edit } from "../../storage/mod.ts";
import { isWrongType, meetsConditions } from "../rows/conditions.ts";
import type { Execution } from "../rows/execution.ts";
import { ABSENT, defineHandler, type Handler, ownBytes, wholeValue } from "../rows/handler.ts";
import { noteUse, Use } from "../types/item_uses.ts";
import { ON_ITEM, plan, planExpiry, remainingMs, storeItem } from "../types/items.ts";
import { annotateVersion, miss, notifyExpiry } from "./keys.ts";

const empty = new Edit();

const READING = { ...ON_ITEM, returnsMuch: true, copiedBytes: wholeValue };
const TOUCHING = {
  ...READING,
  writes: true,
  growth: ownBytes,
  edit: editAbsent,
  annotate: annotateTouch,
  run: touch,
};
const ESCALATION = { isNeeded: wouldWin, writer: () => WIN };
const WIN: Handler = defineHandler({ kind: Kind.GetItem, ...TOUCHING, escalation: ESCALATION });

export const ITEM_READ_HANDLERS: Handler[] = [
  defineHandler({
    kind: Kind.GetItem,
    ...READING,
    escalation: ESCALATION,
    annotate: annotateVersion,
    run: get,
  }),
  defineHandler({ kind: Kind.TouchItem, ...TOUCHING }),
];

/** Goes to the key as `findKey` does, but changes nothing, not even its recency. */
function peek(execution: Execution, { key, keyStart, keyEnd }: Request): boolean {
  const { record } = execution;
  execution.cursorUses++;
  return record.seek(key, keyStart, keyEnd) && !execution.hasPassed(record.expiresAtMs);
}

function findItem(execution: Execution, request: Request): boolean {
  return (request.count & ItemOption.Peek) !== 0 && peek(execution, request) ||
    execution.findKey(request);
}

function wouldWin(execution: Execution, request: Request): boolean {
  return (request.count & ItemOption.Claim) !== 0 &&
    wins(execution, request, peek(execution, request));
}

function wins(execution: Execution, request: Request, isFound: boolean): boolean {
  const { record } = execution;
  const options = request.count;
  if ((options & ItemOption.Claim) === 0) return false;
  if (!isFound) return (options & ItemOption.Create) !== 0;
  if (record.extension !== 0 || record.marks & Mark.Claimed) return false;
  if (record.marks & Mark.Stale) return true;
  if ((options & ItemOption.Recache) === 0) return false;
  const endMs = options & ItemOption.TouchFirst ? execution.expiryOf(request) : record.expiresAtMs;
  // Clients see whole seconds, rounded up.
  return endMs !== 0 && endMs + 1000 <= deadlineOf(recacheExptimeOf(request), execution.wallMs);
}

/** Fills in all but the value. */
function describe(execution: Execution, request: Request, version: number, result: Result): void {
  const { record } = execution;
  if (record.isFound) {
    result.marks = record.marks;
    result.length = record.valueLength;
    result.clientFlags = record.clientFlags;
    result.expiresAtMs = remainingMs(execution);
  }
  if (request.flags & Flag.WithVersion) result.version = version;
  const unread = record.isFound ? Use.Peek : Use.Write;
  noteUse(execution, request.count & ItemOption.Peek ? unread : Use.Read, version, result);
}

function get(execution: Execution, request: Request, result: Result): void {
  if (!findItem(execution, request)) return miss(execution, request, result);
  if (isWrongType(execution, result)) return;
  const { record } = execution;
  const { expiresAtMs, version } = plan(execution, request, annotateVersion);
  describe(execution, request, version, result);
  if (version !== record.version) {
    execution.writer.annotate(record, expiresAtMs, version);
    findItem(execution, request);
  }
  if (request.flags & Flag.WithoutValue) return;
  record.loadValue();
  const { value, valueStart, valueLength, valueIsCopy } = record;
  result.setValue(value, valueStart, valueStart + valueLength, valueIsCopy);
}

function editAbsent(
  request: Request,
  oldLength: number,
  edit: Edit,
  execution: Execution,
): boolean {
  edit.clear();
  return oldLength === ABSENT && wins(execution, request, false);
}

function annotateTouch(request: Request, annotations: Annotations, execution: Execution): void {
  planExpiry(request, annotations, execution);
  if (request.count & ItemOption.Invalidate) annotations.version = execution.nextVersion;
  // Marks are stored with the version.
  else if (request.flags & Flag.WithVersion || wins(execution, request, execution.record.isFound)) {
    annotations.version ||= execution.nextVersion;
  }
}

function touch(execution: Execution, request: Request, result: Result): void {
  const { record } = execution;
  const isFound = findItem(execution, request);
  const hasWon = wins(execution, request, isFound);
  if (!isFound && !hasWon) return result.reset(Status.NotFound);
  if (isWrongType(execution, result) || !meetsConditions(execution, request, result)) return;
  const annotations = plan(execution, request, annotateTouch);
  const { expiresAtMs, version } = annotations;
  describe(execution, request, version, result);
  if (hasWon) result.marks |= isFound ? Mark.Won : Mark.Won | Mark.Created;
  if ((request.flags & Flag.WithoutValue) === 0) {
    const value = isFound ? execution.copyValue() : NO_BYTES;
    result.setValue(value, 0, value.length, true);
  }
  if (!isFound) return storeItem(execution, request, "set", empty, annotations, Mark.Claimed);
  const marks = request.count & ItemOption.Invalidate
    ? Mark.Stale
    : record.marks | (hasWon ? Mark.Claimed : 0);
  if (request.count & ItemOption.Touch) notifyExpiry(execution, request, expiresAtMs);
  if (execution.hasPassed(expiresAtMs)) execution.writer.delete(record);
  else if (expiresAtMs !== record.expiresAtMs || version !== record.version || hasWon) {
    execution.writer.annotate(record, expiresAtMs, version, marks);
  }
}
