/** Turns the results of operations into replies. */
import type { Sink, Writer } from "../../../protocol/bytes.ts";
import { isError, type Operation, Status } from "../../../protocol/operation.ts";
import {
  beginArray,
  writeBulk,
  writeError,
  writeInteger,
  writeNull,
  writeOk,
} from "../../../protocol/resp_reply.ts";
import { Access } from "../access.ts";
import type { ValueList } from "../multi_read.ts";
import { Pieces } from "../pieces.ts";
import type { KeyCommand } from "./key_command.ts";
import { errorOf, partialErrorOf, replyTooLarge } from "./errors.ts";

/** The least that frames a value in a reply. */
const FRAMING_BYTES = 3;

export function answerValue(out: Writer, op: Operation, version: number): void {
  if (op.hasResult) writeBulk(out, op.result, op.resultStart, op.resultEnd);
  else writeNull(out, version);
}

export function answerNumber(out: Writer, op: Operation): void {
  writeInteger(out, op.resultNumber);
}

export function answerWhether(out: Writer, op: Operation): void {
  writeInteger(out, op.status === Status.Ok ? 1 : 0);
}

/**
 * The reply to a command with many keys, whose results arrive in order. Values are set aside until
 * the last, so that a failure makes the whole reply an error, which no client takes for a value.
 * `multi_read.ts` has a long one streamed instead.
 */
export class ValueTally implements ValueList {
  /** Of the values that were measured. */
  longestBytes = 0;
  readonly #bytesMax: number;
  readonly #sink: Sink;
  readonly #values = new Pieces();
  #measuredBytes = 0;
  #count = 0;
  #hits = 0;
  #fault: number = Status.Ok;
  #mayHaveApplied = false;
  #isTooLarge = false;

  /** The writers that it is given are bound for `sink`. */
  constructor(bytesMax: number, sink: Sink) {
    this.#bytesMax = bytesMax;
    this.#sink = sink;
  }

  get heldBytes(): number {
    return this.#values.length;
  }

  get hasFailed(): boolean {
    return this.#fault !== Status.Ok || this.#isTooLarge;
  }

  add(command: KeyCommand, op: Operation, version: number): void {
    const { status } = op;
    this.#count++;
    if (status === Status.Ok) this.#hits++;
    if (!isError(status) || status === Status.Unknown) this.#mayHaveApplied = true;
    if (isError(status) && this.#fault !== Status.Unknown) this.#fault = status;
    if (command.fold !== "values") return;
    const values = this.#values;
    this.#isTooLarge ||= values.length + op.resultEnd - op.resultStart > this.#bytesMax;
    if (this.hasFailed) return values.clear();
    answerValue(values.last, op, version);
    values.seal();
  }

  /** Takes the length of a value that is still to come. */
  measure({ status, resultNumber }: Operation): void {
    if (isError(status)) this.#fault = status;
    this.longestBytes = Math.max(this.longestBytes, resultNumber);
    this.#measuredBytes += FRAMING_BYTES + resultNumber;
    this.#isTooLarge ||= this.#values.length + this.#measuredBytes > this.#bytesMax;
    if (this.hasFailed) this.#values.clear();
  }

  /** Writes the values that have come so far. */
  stream(out: Writer): void {
    this.#values.moveTo(out, this.#sink);
  }

  /** Writes the reply and starts afresh. `othersApplied` is for a command within a transaction. */
  end(command: KeyCommand, out: Writer, othersApplied = false): void {
    if (this.#fault !== Status.Ok) {
      const isPartial = this.#count > 1 && this.#mayHaveApplied && command.access === Access.Write;
      writeError(out, (isPartial || othersApplied ? partialErrorOf : errorOf)(this.#fault));
    } else if (this.#isTooLarge) writeError(out, replyTooLarge(this.#bytesMax));
    else if (command.fold === "ok") writeOk(out);
    else if (command.fold === "hits") writeInteger(out, this.#hits);
    else if (command.fold === "allNew") writeInteger(out, this.#hits === this.#count ? 1 : 0);
    else {
      beginArray(out, this.#count);
      this.stream(out);
    }
    this.reset();
  }

  reset(): void {
    this.#count =
      this.#hits =
      this.#measuredBytes =
      this.longestBytes =
        0;
    this.#fault = Status.Ok;
    this.#mayHaveApplied = this.#isTooLarge = false;
  }
}
