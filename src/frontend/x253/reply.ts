/**
 * Builds the reply to a frame of many keys from their results, in order. It is sent whole or not at
 * all, since a late error replaces it.
 */
import { Writer, writeU16, writeU32 } from "../../../protocol/bytes.ts";
import { describeError, isError, type Operation, Status } from "../../../protocol/operation.ts";
import { writeResult } from "../../../protocol/operation_codec.ts";
import {
  ABSENT,
  beginBatch,
  ErrorCode,
  EXTENSION_HEADER_BYTES,
  HEADER_BYTES,
  Opcode,
  writeError,
  writeHeader,
} from "../../../protocol/x253.ts";

export class Reply {
  readonly frame: Writer = new Writer();
  id = 0;
  /** Values, Ack or Results; 0 between replies. */
  opcode = 0;
  readonly #bytesMax: number;
  #count = 0;
  /** The first error among the keys, or 0. */
  #error = 0;
  #mayHaveApplied = false;

  constructor(bytesMax: number) {
    this.#bytesMax = bytesMax;
  }

  begin(opcode: number, id: number): void {
    const { frame } = this;
    this.opcode = opcode;
    this.id = id;
    this.#count = this.#error = frame.length = 0;
    this.#mayHaveApplied = false;
    if (opcode === Opcode.Results) return void beginBatch(frame, opcode, id, 0, 0);
    writeHeader(frame, opcode, id);
    if (opcode === Opcode.Values) frame.u16(0);
  }

  add(op: Operation): void {
    const { frame, opcode } = this;
    this.#count++;
    if (opcode === Opcode.Ack) {
      this.#mayHaveApplied ||= !isError(op.status) || op.status === Status.Unknown;
    }
    if (this.#error !== 0) return;
    if (opcode === Opcode.Results) writeResult(frame, op);
    else if (isError(op.status)) this.#error = op.status;
    else if (opcode === Opcode.Ack) return;
    else if (op.hasResult) frame.bytes32(op.result, op.resultStart, op.resultEnd);
    else frame.u32(ABSENT);
    if (frame.length <= this.#bytesMax) return;
    this.#error = ErrorCode.ReplyTooLarge;
    frame.take();
  }

  /** Leaves the whole reply in `frame`. */
  end(epoch: number): void {
    const { frame, opcode } = this;
    this.opcode = 0;
    if (this.#error !== 0) return this.#fail(this.#error);
    if (opcode === Opcode.Ack) return;
    let countAt = HEADER_BYTES;
    if (opcode === Opcode.Results) {
      frame.endLength(HEADER_BYTES);
      writeU32(frame.bytes, EXTENSION_HEADER_BYTES, epoch);
      countAt = EXTENSION_HEADER_BYTES + 4;
    }
    writeU16(frame.bytes, countAt, this.#count);
  }

  #fail(code: number): void {
    const { frame, id } = this;
    frame.length = 0;
    if (code === ErrorCode.ReplyTooLarge) {
      const message = `the reply is over the limit of ${this.#bytesMax} bytes; ask for fewer keys`;
      writeError(frame, id, code, message);
    } else if (this.#mayHaveApplied && code !== Status.Unknown) {
      const message = `outcome unknown: some keys were written, and one was ${describeError(code)}`;
      writeError(frame, id, Status.Unknown, message);
    } else writeError(frame, id, code, describeError(code));
  }
}
