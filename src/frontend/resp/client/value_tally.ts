/** Folds the results for many keys into one reply. */
import type { Sink } from "../../../../protocol/bytes.ts";
import { isError, type Result, Status } from "../../../../protocol/operation.ts";
import { RespWriter } from "../../../../protocol/resp_reply.ts";
import { type Command, replyTooLarge, replyValue } from "../../../commands/mod.ts";
import { Access } from "../../access.ts";
import type { ValueList } from "../../multi_read.ts";
import { ReplyPieces } from "../../reply_pieces.ts";
import { errorOf, partialErrorOf } from "./errors.ts";

/** The least that frames a value in a reply. */
const FRAMING_BYTES = 3;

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
  readonly #values = new ReplyPieces();
  readonly #valueWriter = new RespWriter(this.#values.last);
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

  add(command: Command, result: Result, version: number): void {
    // To MGET, a collection is no value.
    const status = result.status === Status.WrongType ? Status.NotFound : result.status;
    this.#count++;
    if (status === Status.Ok) this.#hits++;
    if (!isError(status) || status === Status.Unknown) this.#mayHaveApplied = true;
    if (isError(status) && this.#fault !== Status.Unknown) this.#fault = status;
    if (command.fold !== "values") return;
    const values = this.#values;
    this.#isTooLarge ||= values.length + result.byteCount > this.#bytesMax;
    if (this.hasFailed) return values.clear();
    this.#valueWriter.version = version;
    replyValue(this.#valueWriter, result);
    values.seal();
  }

  /** Takes the length of a value that is still to come. */
  measure({ status, length }: Result): void {
    if (isError(status)) this.#fault = status;
    this.longestBytes = Math.max(this.longestBytes, length);
    this.#measuredBytes += FRAMING_BYTES + length;
    this.#isTooLarge ||= this.#values.length + this.#measuredBytes > this.#bytesMax;
    if (this.hasFailed) this.#values.clear();
  }

  /** Writes the values that have come so far. */
  stream({ out }: RespWriter): void {
    this.#values.moveTo(out, this.#sink);
  }

  /** Writes the reply and starts afresh. `othersApplied` is for a command within a transaction. */
  end(command: Command, out: RespWriter, othersApplied = false): void {
    if (this.#fault !== Status.Ok) {
      const isPartial = this.#count > 1 && this.#mayHaveApplied && command.access === Access.Write;
      out.error((isPartial || othersApplied ? partialErrorOf : errorOf)(this.#fault));
    } else if (this.#isTooLarge) out.error(replyTooLarge(this.#bytesMax));
    else if (command.fold === "ok") out.status("OK");
    else if (command.fold === "hits") out.integer(this.#hits);
    else if (command.fold === "allNew") out.integer(this.#hits === this.#count ? 1 : 0);
    else {
      out.array(this.#count);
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
