/**
 * Bounds what one connection has in flight.
 *
 * The size of a read is not known until it completes, so each read that is outstanding is charged
 * what recent ones returned. A new connection is presumed to read large values until it shows
 * otherwise. Should the guess be so wrong that results pile up to twice the frame limit, further
 * ones are dropped and answered with an error.
 */
import { Flag, Kind, type Operation, Status } from "../../protocol/operation.ts";
import { recycleOperation } from "./operation_pool.ts";
import type { Limits } from "./session.ts";

const FIRST_READS_MAX = 4;
/** Results up to this size are bounded well enough by the count of operations. */
const SMALL_RESULT_BYTES = 1024;

function mayReturnMuch(op: Operation): boolean {
  const { kind } = op;
  return (kind !== Kind.Put && kind !== Kind.Delete && kind !== Kind.Add) ||
    (op.flags & Flag.ReturnOld) !== 0;
}

export function requestBytes(op: Operation): number {
  let bytes = op.keyEnd - op.keyStart + op.valueEnd - op.valueStart + op.argument.length;
  if (op.steps !== null) { for (const step of op.steps) bytes += requestBytes(step); }
  return bytes;
}

export function resultBytes(op: Operation): number {
  let bytes = op.resultEnd - op.resultStart;
  if (op.steps !== null) { for (const step of op.steps) bytes += resultBytes(step); }
  return bytes;
}

/** Replaces a result that there is no room for by an error that is true of the operation. */
function dropResult(op: Operation, statusOfRead: number): void {
  const status = op.kind === Kind.Get || op.kind === Kind.Scan ? statusOfRead : Status.Unknown;
  op.clearResult(status);
  if (op.steps !== null) { for (const step of op.steps) step.clearResult(status); }
}

export class Window {
  /** What the next read is expected to return. */
  readBytesGuess: number;
  /** Results that wait in memory for their turn to be written. */
  heldBytes = 0;
  /** Replies that are not whole yet, or wait for their turn. They count towards {@link bytes} only. */
  composedBytes = 0;
  /** Submitted and not yet released. */
  operations = 0;
  readonly #limits: Limits;
  #requestBytes = 0;
  #reads = 0;

  constructor(limits: Limits) {
    this.#limits = limits;
    this.readBytesGuess = Math.ceil(limits.windowBytes / FIRST_READS_MAX);
  }

  get bytes(): number {
    return this.heldBytes + this.composedBytes + this.#requestBytes;
  }

  hasRoom(unsentBytes: number): boolean {
    const { operationsMax, windowBytes } = this.#limits;
    const expectedBytes = this.#reads * this.readBytesGuess;
    return this.operations < operationsMax &&
      unsentBytes + this.heldBytes + this.#requestBytes + expectedBytes < windowBytes;
  }

  /** Call before submitting. */
  enter(op: Operation): void {
    this.operations++;
    this.#requestBytes += requestBytes(op);
    if (mayReturnMuch(op)) this.#reads++;
  }

  /** Call first on completion. It may turn the result into an error. */
  complete(op: Operation, unsentBytes: number): void {
    this.#requestBytes -= requestBytes(op);
    if (!mayReturnMuch(op)) return;
    this.#reads--;
    const bytes = resultBytes(op);
    this.readBytesGuess = Math.max(bytes, this.readBytesGuess >>> 1);
    if (bytes <= SMALL_RESULT_BYTES) return;
    const { frameBytesMax, windowBytes } = this.#limits;
    if (unsentBytes + this.heldBytes + bytes > 2 * frameBytesMax + windowBytes) {
      dropResult(op, Status.Unavailable);
    }
  }

  /** Keeps a result that cannot be written yet. */
  hold(op: Operation): void {
    op.keepResult();
    if (op.steps !== null) { for (const step of op.steps) step.keepResult(); }
    this.heldBytes += resultBytes(op);
  }

  /** Call before using a result that was held. */
  unhold(op: Operation): void {
    this.heldBytes -= resultBytes(op);
  }

  release(op: Operation): void {
    this.operations--;
    recycleOperation(op);
  }
}
