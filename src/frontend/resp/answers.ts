/** Turns the results of operations into replies. */
import { Writer } from "../../../protocol/bytes.ts";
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
import type { KeyCommand } from "./key_command.ts";
import { errorOf, partialErrorOf, replyTooLarge } from "./errors.ts";

const KEPT_BYTES_MAX = 64 * 1024;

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
 */
export class Tally {
  readonly #bytesMax: number;
  readonly #values = new Writer();
  #count = 0;
  #hits = 0;
  #fault: number = Status.Ok;
  #mayHaveApplied = false;
  #isTooLarge = false;

  constructor(bytesMax: number) {
    this.#bytesMax = bytesMax;
  }

  get heldBytes(): number {
    return this.#values.length;
  }

  add(command: KeyCommand, op: Operation, version: number): void {
    const { status } = op;
    this.#count++;
    if (status === Status.Ok) this.#hits++;
    if (!isError(status) || status === Status.Unknown) this.#mayHaveApplied = true;
    if (isError(status) && this.#fault !== Status.Unknown) this.#fault = status;
    if (command.fold !== "values") return;
    this.#isTooLarge ||= this.#values.length + op.resultEnd - op.resultStart > this.#bytesMax;
    if (!this.#isTooLarge) answerValue(this.#values, op, version);
  }

  /** Writes the reply and starts afresh. `othersApplied` is for a command within a transaction. */
  end(command: KeyCommand, out: Writer, othersApplied = false): void {
    const values = this.#values;
    if (this.#fault !== Status.Ok) {
      const isPartial = this.#count > 1 && this.#mayHaveApplied && command.access === Access.Write;
      writeError(out, (isPartial || othersApplied ? partialErrorOf : errorOf)(this.#fault));
    } else if (this.#isTooLarge) writeError(out, replyTooLarge(this.#bytesMax));
    else if (command.fold === "ok") writeOk(out);
    else if (command.fold === "hits") writeInteger(out, this.#hits);
    else if (command.fold === "allNew") writeInteger(out, this.#hits === this.#count ? 1 : 0);
    else {
      beginArray(out, this.#count);
      out.raw(values.bytes, 0, values.length);
    }
    if (values.bytes.length > KEPT_BYTES_MAX) values.release();
    values.length = this.#count = this.#hits = 0;
    this.#fault = Status.Ok;
    this.#mayHaveApplied = this.#isTooLarge = false;
  }
}
