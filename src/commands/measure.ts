/** Works out what an operation would do to its store's memory, and changes nothing but recency. */
import { NO_BYTES } from "../../protocol/bytes.ts";
import { cacheHash } from "../../protocol/cache.ts";
import { Kind, type Request, Status } from "../../protocol/operation.ts";
import {
  annotationBytes,
  type Annotations,
  type Edit,
  NOT_FOUND,
  withSlack,
  type WriteCost,
} from "../storage/mod.ts";
import { checkRequest } from "./checks.ts";
import { addCollectionGrowth } from "./collection_cost.ts";
import type { Runnable } from "./execute.ts";
import { keysOf } from "./rows/command.ts";
import { conditionsHold } from "./rows/conditions.ts";
import type { Execution } from "./rows/execution.ts";
import { ABSENT, type Handler } from "./rows/handler.ts";
import { COMMANDS } from "./table.ts";
import { checkSteps } from "./transaction.ts";

const NO_ANNOTATIONS: Annotations = { expiresAtMs: 0, clientFlags: 0, version: 0 };
/** What the request that was last measured leaves on its key. */
const planned = { ...NO_ANNOTATIONS };

/** What the earlier steps of a transaction may have left under a key. */
interface WrittenKey {
  length: number;
  /** A value up to this length needs no new space. */
  capacity: number;
  annotations: Annotations;
}

/**
 * Adds the write to the cost. One that will fail adds nothing. True if it makes just the `edit`,
 * which can then be staged, and the execution's cursor has searched for its key.
 */
export function measure(
  execution: Execution,
  op: Runnable,
  cost: WriteCost,
  edit: Edit,
): boolean {
  const { handler, request } = op;
  if (checkRequest(execution, handler, request) !== Status.Ok) return false;
  if (request.steps !== null) {
    if (checkSteps(execution, request) !== Status.Ok) return false;
    addSteps(execution, addCollectionGrowth(execution, op, cost) ?? request.steps!, cost, edit);
    return false;
  }
  if (handler.edit === null && handler.annotate === null) {
    const writes = handler.call?.grows ? addCollectionGrowth(execution, op, cost) : null;
    if (writes !== null) addSteps(execution, writes, cost, edit);
    else if (handler.call?.copiesTo) addCopy(execution, handler, request, null, cost, edit);
    else if (handler.charge === null) addUnknown(handler, request, cost);
    else handler.charge(execution, request, cost);
    return false;
  }
  // Such a call stores either a collection or a string.
  if (handler.call?.grows) addCollectionGrowth(execution, op, cost);
  const oldLength = storedLength(execution, request);
  if (handler.writes && !conditionsHold(execution.record, request)) return false;
  return addEdit(execution, handler, request, oldLength, cost, edit) &&
    (handler.call === null || edit.bytes !== NO_BYTES);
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
  plan(execution, handler, request, storedAnnotations(execution));
  if (execution.hasPassed(planned.expiresAtMs)) return false;
  if (!handler.edit?.(request, oldLength, edit, execution)) {
    if (record.isFound) cost.addAnnotations(record, planned);
    return false;
  }
  if (edit.length > execution.valueBytesMax) return false;
  cost.addEdit(record, request.keyEnd - request.keyStart, edit, planned);
  return true;
}

function storedAnnotations({ record }: Execution): Annotations {
  return record.isFound ? record : NO_ANNOTATIONS;
}

function plan(execution: Execution, handler: Handler, request: Request, old: Annotations): void {
  planned.expiresAtMs = old.expiresAtMs;
  planned.clientFlags = old.clientFlags;
  planned.version = handler.annotate === null ? 0 : old.version;
  handler.annotate?.(request, planned, execution);
}

function addUnknown(handler: Handler, request: Request, cost: WriteCost): void {
  const bytes = handler.call === null ? handler.growth?.(request) ?? 0 : 0;
  if (bytes > 0) cost.addKey(0, bytes);
}

/** For a call that `copiesTo` a key. `written` is what the earlier steps of its transaction have left. */
function addCopy(
  execution: Execution,
  handler: Handler,
  request: Request,
  written: Map<number, WrittenKey> | null,
  cost: WriteCost,
  edit: Edit,
): void {
  const { record } = execution;
  const words = request.words!;
  const { bytes } = words;
  const to = handler.call!.copiesTo;
  const annotations = { ...NO_ANNOTATIONS };
  let length = ABSENT;
  for (const at of keysOf(COMMANDS.find(words, 0)!.keys, words)) {
    if (at === to) continue;
    const known = written?.get(cacheHash(bytes, words.start(at), words.end(at)));
    length = Math.max(length, known?.length ?? ABSENT);
    if (!execution.seek(bytes, words.start(at), words.end(at)) || record.extension !== 0) continue;
    length = Math.max(length, record.valueLength);
    annotations.expiresAtMs ||= record.expiresAtMs;
    annotations.clientFlags ||= record.clientFlags;
  }
  if (length === ABSENT) return;
  const hash = cacheHash(bytes, words.start(to), words.end(to));
  execution.seek(bytes, words.start(to), words.end(to));
  if (written?.has(hash) || execution.hasPassed(record.expiresAtMs)) record.address = NOT_FOUND;
  cost.addEdit(record, words.length(to), edit.set(NO_BYTES, 0, length), annotations);
  written?.set(hash, spaceless(length));
}

/** Conditions are taken to hold, and space that one step frees is not counted on for another. */
function addSteps(execution: Execution, steps: Request[], cost: WriteCost, edit: Edit): void {
  const written = new Map<number, WrittenKey>();
  for (const step of steps) {
    const handler = COMMANDS.handlerOf(step);
    if (!handler.writes) continue;
    if (handler.call?.copiesTo) {
      addCopy(execution, handler, step, written, cost, edit);
      continue;
    }
    const hash = cacheHash(step.key, step.keyStart, step.keyEnd);
    const known = written.get(hash);
    const storedBytes = storedLength(execution, step);
    if (handler.edit === null) {
      if (known === undefined && handler.charge !== null) handler.charge(execution, step, cost);
      else addUnknown(handler, step, cost);
      // It may delete its keys, or give the value of one to another.
      const length = step.kind === Kind.Delete ? ABSENT : known?.length ?? storedBytes;
      handler.forEachKey(step, (key, start, end) => {
        written.set(cacheHash(key, start, end), spaceless(length));
      });
      continue;
    }
    if (known !== undefined) addLaterEdit(execution, handler, step, known, cost, edit);
    else {
      const isEdit = addEdit(execution, handler, step, storedBytes, cost, edit);
      const length = isEdit ? edit.length : storedBytes;
      written.set(hash, { length, capacity: length, annotations: { ...planned } });
    }
    if (execution.hasPassed(planned.expiresAtMs)) written.set(hash, spaceless(ABSENT));
  }
}

function spaceless(length: number): WrittenKey {
  return { length, capacity: ABSENT, annotations: NO_ANNOTATIONS };
}

/** For a step whose key an earlier one has written. */
function addLaterEdit(
  execution: Execution,
  handler: Handler,
  step: Request,
  known: WrittenKey,
  cost: WriteCost,
  edit: Edit,
): void {
  const keyLength = step.keyEnd - step.keyStart;
  plan(execution, handler, step, known.annotations);
  const newBytes = annotationBytes(planned);
  const gainsAnnotations = newBytes > annotationBytes(known.annotations);
  known.annotations = { ...planned };
  if (handler.edit!(step, known.length, edit, execution)) {
    const length = Math.min(edit.length, execution.valueBytesMax);
    if (length < known.length) known.capacity = Math.min(known.capacity, length);
    known.length = length;
    if (length > known.capacity || edit.keptAt !== 0) {
      known.capacity = edit.keptLength > 0 ? withSlack(length) : length;
      return cost.addKey(keyLength, known.capacity, newBytes);
    }
  }
  if (!gainsAnnotations || known.length === ABSENT) return;
  cost.addMove(keyLength, known.length, newBytes - annotationBytes(storedAnnotations(execution)));
}
