/** What the operations on items share. Each looks at the key that was just searched for. */
import {
  createExptimeOf,
  deadlineOf,
  ITEM_VALUE_AT,
  ItemOption,
  recacheExptimeOf,
} from "../../../protocol/items.ts";
import { EventClass } from "../../../protocol/keyspace_events.ts";
import { Flag, Kind, type Request, Status } from "../../../protocol/operation.ts";
import { FeatureLevel } from "../../../protocol/release.ts";
import type { Annotations, Edit } from "../../storage/mod.ts";
import type { Execution } from "../rows/execution.ts";
import type { Handler } from "../rows/handler.ts";

/** The traits of every handler of items. */
export const ON_ITEM = { knownFrom: FeatureLevel.Transactions, check };

/** For an item that has expired as it is created. No record has it. */
const UNSTORED_VERSION = 1;

const planned: Annotations = { expiresAtMs: 0, clientFlags: 0, version: 0 };

function check(request: Request): number {
  const { kind, flags, count: options, argument } = request;
  const marking = ItemOption.Recache | ItemOption.Invalidate |
    (kind === Kind.AddToItem ? 0 : ItemOption.Create);
  if (options & marking && (flags & Flag.MayMark) === 0) return Status.Invalid;
  if ((options & (ItemOption.Create | ItemOption.Recache)) === 0) return Status.Ok;
  const isWellFormed = argument.length >= ITEM_VALUE_AT &&
    Number.isInteger(createExptimeOf(request)) && Number.isInteger(recacheExptimeOf(request));
  return isWellFormed ? Status.Ok : Status.Invalid;
}

/** What a handler's `annotate` leaves on the key, so that a write stores what it was charged for. */
export function plan(
  execution: Execution,
  request: Request,
  annotate: NonNullable<Handler["annotate"]>,
): Annotations {
  const { record, record: { isFound } } = execution;
  planned.expiresAtMs = isFound ? record.expiresAtMs : 0;
  planned.clientFlags = isFound ? record.clientFlags : 0;
  planned.version = isFound ? record.version : 0;
  annotate(request, planned, execution);
  // Without an update, the next write would get the same version.
  if (!isFound && execution.hasPassed(planned.expiresAtMs)) planned.version &&= UNSTORED_VERSION;
  return planned;
}

/** The expiry of an item that the request creates or touches. */
export function planExpiry(request: Request, annotations: Annotations, execution: Execution): void {
  if (execution.record.isFound) {
    if (request.count & ItemOption.Touch) annotations.expiresAtMs = execution.expiryOf(request);
  } else if (request.count & ItemOption.Create) {
    annotations.expiresAtMs = deadlineOf(createExptimeOf(request), execution.wallMs);
  }
}

/** What is left of the item's life, or 0 if that has no end or it is absent. */
export function remainingMs({ record, wallMs }: Execution): number {
  return record.isFound && record.expiresAtMs !== 0 ? record.expiresAtMs - Math.floor(wallMs) : 0;
}

/**
 * Stores the item, notifies of that as `event`, and clears the edit. One whose time has passed is
 * deleted instead.
 */
export function storeItem(
  execution: Execution,
  request: Request,
  event: string,
  edit: Edit,
  annotations: Annotations,
  marks: number,
): void {
  const { record, writer } = execution;
  const { key, keyStart, keyEnd } = request;
  const { expiresAtMs } = annotations;
  const hasPassed = execution.hasPassed(expiresAtMs);
  if (execution.notifies) {
    execution.notifyIfNew(key, keyStart, keyEnd);
    execution.notifyKey(EventClass.String, event, request);
    if (expiresAtMs !== 0 && !(record.isFound && expiresAtMs === record.expiresAtMs)) {
      execution.notifyKey(EventClass.Generic, "expire", request);
    }
    if (hasPassed) execution.notifyKey(EventClass.Expired, "expired", request);
  }
  if (!hasPassed) {
    writer.putAnnotated(record, key, keyStart, keyEnd, edit, annotations, marks);
  } else if (record.isFound) writer.delete(record);
  edit.clear();
}
