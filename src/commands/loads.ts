/**
 * What each step of a load does to a target's store. Its keys are not served yet: none expires, and no
 * notification is raised.
 */
import { Reader, Writer } from "../../protocol/bytes.ts";
import { Change, ChangeReader, decodeLoadHeader, LoadStep } from "../../protocol/load.ts";
import { Kind, type Request, type Result } from "../../protocol/operation.ts";
import { valueOf } from "../../protocol/phase.ts";
import { hasSlot } from "../placement/layouts.ts";
import { slotOf } from "../placement/slots.ts";
import {
  annotationBytes,
  type Collection,
  Edit,
  NODE_BYTES,
  type WriteCost,
} from "../storage/mod.ts";
import type { Execution } from "./rows/execution.ts";
import { defineHandler, type Handler } from "./rows/handler.ts";

const CLEAR_KEYS_MAX = 2048;
/** What an entry takes in a tree besides its bytes, which leave their nodes about half empty. */
const ENTRY_BYTES = 12;
const NO_ANNOTATIONS = { expiresAtMs: 0, clientFlags: 0, version: 0 };

const edit = new Edit();

/** A store that is surveyed has every chunk. */
const LOAD = { kind: Kind.Load, scope: "none", writes: true, needsSurvey: true } as const;

const STRING = defineHandler({
  ...LOAD,
  scope: "key",
  growth: (request) => decodeLoadHeader(request.argument).at + request.byteCount,
  edit: editString,
  run: loadString,
});

const HANDLERS: Record<number, Handler> = {
  [LoadStep.Clear]: defineHandler({ ...LOAD, run: clear }),
  [LoadStep.Changes]: defineHandler({ ...LOAD, growth: () => Infinity, charge, run: applyChanges }),
  [LoadStep.NewString]: STRING,
  [LoadStep.GrowString]: STRING,
  [LoadStep.End]: defineHandler({ ...LOAD, run() {} }),
};

export function loadHandler({ count }: Request): Handler | undefined {
  return HANDLERS[count];
}

function clear(execution: Execution, request: Request, result: Result): void {
  const { store, record } = execution;
  const header = decodeLoadHeader(request.argument);
  const keys = new Writer();
  result.length = store.scan(record, header.at, CLEAR_KEYS_MAX, () => {
    const { key, keyStart, keyLength } = record;
    const keyEnd = keyStart + keyLength;
    if (hasSlot(header, slotOf(key, keyStart, keyEnd))) keys.bytes32(key, keyStart, keyEnd);
  });
  for (const list = new Reader(keys.bytes, 0, keys.length); !list.done;) {
    const start = list.skip(list.u32());
    if (record.seek(list.bytes, start, list.at)) execution.writer.delete(record);
  }
}

function editString(request: Request, oldLength: number, into: Edit): boolean {
  const { value, valueStart, valueEnd, count: step } = request;
  const keptLength = step === LoadStep.GrowString ? oldLength : 0;
  if (keptLength < 0) return false;
  into.set(value, valueStart, valueEnd, decodeLoadHeader(request.argument).at, keptLength);
  return true;
}

function loadString(execution: Execution, request: Request, result: Result): void {
  const { record } = execution;
  const { key, keyStart, keyEnd } = request;
  const oldLength = execution.seek(key, keyStart, keyEnd) ? record.valueLength : -1;
  if (editString(request, oldLength, edit)) {
    execution.writer.putAnnotated(record, key, keyStart, keyEnd, edit, NO_ANNOTATIONS, 0);
    edit.clear();
  } else {
    const lacking = new Writer();
    lacking.bytes32(key, keyStart, keyEnd);
    result.setValue(lacking.bytes, 0, lacking.length, true);
  }
}

/** It takes every key to be new. */
function charge(_: Execution, request: Request, cost: WriteCost): void {
  for (const input = new ChangeReader(valueOf(request)); input.next();) {
    const { change, keyStart, keyEnd, start, end } = input;
    if (change === Change.Record) {
      cost.addKey(keyEnd - keyStart, end - start, annotationBytes(input));
    } else if (change === Change.Create) {
      cost.addKey(keyEnd - keyStart, 0);
      cost.addEntries(0, NODE_BYTES, 0);
    } else if (change === Change.Insert || change === Change.PutField) {
      const byteCount = ENTRY_BYTES + end - (change === Change.Insert ? start : input.fieldStart);
      cost.addEntries(byteCount, 2 * byteCount, 0);
    }
  }
}

function applyChanges(execution: Execution, request: Request, result: Result): void {
  const { collections, work } = execution;
  const lacking = new Writer();
  let listedAt = -1;
  let collection: Collection | null = null;
  work.mayStop = collections.mayGrow = false;
  execution.isSilent = true;
  for (const input = new ChangeReader(valueOf(request)); input.next();) {
    if (input.change <= Change.Create) {
      collections.close();
      collection = null;
    }
    let isFound = true;
    if (input.change === Change.Create) collection = create(execution, input);
    else if (input.change < Change.Create) isFound = changeRecord(execution, input);
    else if ((collection ??= open(execution, input)) === null) isFound = false;
    else changeCollection(collection, input);
    if (isFound || listedAt === input.keyStart) continue;
    lacking.bytes32(input.bytes, listedAt = input.keyStart, input.keyEnd);
  }
  if (lacking.length > 0) result.setValue(lacking.bytes, 0, lacking.length, true);
  collections.close();
  edit.clear();
  execution.isSilent = false;
}

/** False if it needs a key that is absent. */
function changeRecord(execution: Execution, input: ChangeReader): boolean {
  const { change, bytes, keyStart, keyEnd, start, end } = input;
  if (change === Change.Key) return true;
  const { record } = execution;
  const isFound = execution.seek(bytes, keyStart, keyEnd);
  const { writer } = execution;
  if (change === Change.Record) {
    edit.set(bytes, start, end);
    writer.putAnnotated(record, bytes, keyStart, keyEnd, edit, input, input.marks, input.tag);
  } else if (!isFound) return change === Change.Delete;
  else if (change === Change.Delete) writer.delete(record);
  else if (change === Change.Annotate) writer.reannotate(record, input);
  else {
    edit.set(bytes, start, end, input.count, record.valueLength);
    writer.edit(record, bytes, keyStart, keyEnd, edit);
  }
  return true;
}

function create(execution: Execution, { bytes, keyStart, keyEnd, tag }: ChangeReader): Collection {
  if (execution.seek(bytes, keyStart, keyEnd)) execution.writer.delete(execution.record);
  const collection = execution.collections.openKey(bytes, keyStart, keyEnd, tag);
  collection.willChange();
  return collection;
}

function open(execution: Execution, { bytes, keyStart, keyEnd }: ChangeReader): Collection | null {
  if (!execution.seek(bytes, keyStart, keyEnd)) return null;
  return execution.collections.openKey(bytes, keyStart, keyEnd, execution.record.type);
}

function changeCollection(collection: Collection, input: ChangeReader): void {
  const { change, bytes, tag, start, end } = input;
  const part = collection.part(tag);
  if (change >= Change.PutField) {
    const table = collection.table(tag);
    const isFound = table.find(bytes, input.fieldStart, input.fieldEnd);
    if (change === Change.PutField) table.put(bytes, start, end);
    else if (isFound) part.remove();
    return;
  }
  part.moveTo(input.rank);
  if (change === Change.Insert) part.insert(bytes, start, end);
  else if (change === Change.Remove) part.remove(input.count);
  else part.patch(input.count, bytes, start, end);
}
