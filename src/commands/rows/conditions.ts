/** The flags that several kinds share. Each looks at the key that was just searched for. */
import { equalBytes } from "../../../protocol/bytes.ts";
import { Flag, type Request, type Result, Status } from "../../../protocol/operation.ts";
import type { RecordCursor } from "../../storage/mod.ts";
import type { Execution } from "./execution.ts";

export const CONDITIONS: number = Flag.IfAbsent | Flag.IfPresent | Flag.IfValue | Flag.IfVersion;

/** Tests the condition flags, and reports a failure. */
export function meetsConditions(execution: Execution, request: Request, result: Result): boolean {
  const { record } = execution;
  if ((request.flags & CONDITIONS) === 0 || conditionsHold(record, request)) return true;
  if (request.flags & Flag.IfValue && isWrongType(execution, result)) return false;
  result.status = Status.ConditionFailed;
  result.existed = record.isFound;
  return false;
}

/** Refuses an operation on strings if the key holds a collection, and says so. */
export function isWrongType({ record }: Execution, result: Result): boolean {
  if (!record.isFound || record.extension === 0) return false;
  result.reset(Status.WrongType);
  return true;
}

/** Honours `ReturnOld`. False if the old value is no string. */
export function returnOld(execution: Execution, { flags }: Request, result: Result): boolean {
  if ((flags & Flag.ReturnOld) === 0 || !execution.record.isFound) return true;
  if (isWrongType(execution, result)) return false;
  result.clientFlags = execution.record.clientFlags;
  const value = execution.copyValue();
  result.setValue(value, 0, value.length, true);
  return true;
}

export function conditionsHold(
  record: RecordCursor,
  { flags, argument, version }: Request,
): boolean {
  const byVersion = (flags & Flag.IfVersion) !== 0;
  if (!record.isFound) {
    return (flags & (Flag.IfPresent | Flag.IfValue)) === 0 && !(byVersion && version !== 0);
  }
  if (flags & Flag.IfAbsent) return false;
  if (byVersion && (record.version === 0 || record.version !== version)) return false;
  if ((flags & Flag.IfValue) === 0) return true;
  if (record.extension !== 0 || record.valueLength !== argument.length) return false;
  record.loadValue();
  return equalBytes(record.value, record.valueStart, argument, 0, argument.length);
}
