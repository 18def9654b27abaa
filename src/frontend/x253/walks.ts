/**
 * Scan, Clear and Count, as clients send them. One that names no end means the virtual partition of its
 * slot, and keeps that slot from one cursor to the next.
 */
import { isError, Kind } from "../../../protocol/operation.ts";
import type { Operation, OperationOwner } from "../../commands/mod.ts";
import { partitionAround, slotOfCursor } from "../../placement/cursors.ts";
import { type PublicKeyspace, virtualPartitionCount } from "../../placement/public_map.ts";
import { SLOT_COUNT, slotOf } from "../../placement/slots.ts";
import { RangeCount } from "../range_count.ts";
import type { X253Context } from "./context.ts";

const SLICE_KEYS = 1024;

/** Gives a prepared operation its range, and points it at the slot that its cursor has reached. */
export function placeWalk(op: Operation, keyspace: PublicKeyspace, context: X253Context): void {
  const { request } = op;
  if (request.endSlot !== 0 || request.slot >= SLOT_COUNT) return;
  const slot = request.slot < 0
    ? slotOf(request.key, request.keyStart, request.keyEnd)
    : request.slot;
  const range = partitionAround(slot, virtualPartitionCount(keyspace));
  // The link carries a slot only where there is no key.
  request.keyEnd = request.keyStart;
  request.slot = slotOfCursor(request.cursor, range.first);
  request.endSlot = range.end;
  if (request.kind === Kind.Count) op.owner = new WholeCount(op, new RangeCount(range), context);
}

/** The client expects one answer, so this sends the operation again for each slice. */
class WholeCount implements OperationOwner {
  readonly connection: object | undefined;
  readonly #op: Operation;
  readonly #owner: OperationOwner;
  readonly #count: RangeCount;
  readonly #context: X253Context;

  constructor(op: Operation, count: RangeCount, context: X253Context) {
    this.connection = op.owner.connection;
    this.#op = op;
    this.#owner = op.owner;
    this.#count = count;
    this.#context = context;
    count.fill(op.request);
    op.request.count = SLICE_KEYS;
  }

  complete(op: Operation): void {
    const { result } = op;
    if (!isError(result.status)) {
      this.#count.take(result);
      if (!this.#count.isDone) return this.#context.requestFlush(this);
      result.keyCount = this.#count.keyCount;
    }
    op.owner = this.#owner;
    op.owner.complete(op);
  }

  flush(): void {
    const service = this.#context.service!;
    this.#count.fill(this.#op.request);
    service.readClocks();
    service.submit(this.#op);
  }
}
