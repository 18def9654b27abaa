/**
 * Builds the reply to a frame of many keys from their results, in order. An error replaces it, so
 * it is sent whole or not at all, unless `multi_read.ts` has it streamed.
 */
import { type Writer, writeU16, writeU32 } from "../../../protocol/bytes.ts";
import {
  describeError,
  isError,
  type Result,
  Status,
  ValueType,
} from "../../../protocol/operation.ts";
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
import type { Operation } from "../../commands/mod.ts";
import type { ValueList } from "../multi_read.ts";
import { ReplyPieces } from "../reply_pieces.ts";

export class X253Reply implements ValueList {
  readonly pieces: ReplyPieces = new ReplyPieces();
  /** The last piece, which is all of a short reply. */
  readonly frame: Writer = this.pieces.last;
  /** Of the values that were measured. */
  longestBytes = 0;
  id = 0;
  /** Values, Ack, Results or Reply; 0 between replies. */
  opcode = 0;
  readonly #bytesMax: number;
  #count = 0;
  #measuredBytes = 0;
  /** The first error among the keys, or 0. */
  #error = 0;
  #message: string | undefined;
  #mayHaveApplied = false;

  constructor(bytesMax: number) {
    this.#bytesMax = bytesMax;
  }

  get heldBytes(): number {
    return this.pieces.length;
  }

  get hasFailed(): boolean {
    return this.#error !== 0;
  }

  begin(opcode: number, id: number): void {
    const { frame } = this;
    this.opcode = opcode;
    this.id = id;
    this.#count = this.#measuredBytes = this.longestBytes = 0;
    this.#mayHaveApplied = false;
    if (opcode === Opcode.Results) return void beginBatch(frame, opcode, id, 0, 0);
    writeHeader(frame, opcode, id);
    if (opcode === Opcode.Values) frame.u16(0);
    // The length and the epoch.
    if (opcode === Opcode.Reply) frame.reserve(8);
  }

  add({ request, result }: Operation): void {
    const { frame, opcode } = this;
    this.#count++;
    this.noteOutcome(result, opcode === Opcode.Ack);
    if (this.#error !== 0) return;
    if (opcode !== Opcode.Results && isError(result.status)) return this.fail(result.status);
    if (opcode === Opcode.Ack || !this.#fits(result.byteCount)) return;
    if (opcode === Opcode.Results) writeResult(frame, result, request);
    else if (result.hasValue) frame.bytes32(result.value, result.valueStart, result.valueEnd);
    else frame.u32(ABSENT);
    if (this.#fits(0)) this.pieces.seal();
  }

  /** An error in a reply of which some write may have been applied must say so. */
  noteOutcome({ status }: Result, isWrite: boolean): void {
    this.#mayHaveApplied ||= isWrite && (!isError(status) || status === Status.Unknown);
  }

  /** The first error takes the place of the reply. */
  fail(code: number, message?: string): void {
    if (this.#error !== 0) return;
    this.#error = code;
    this.#message = message;
    this.pieces.clear();
  }

  /** Takes the length of a value that is still to come. */
  measure(result: Result): void {
    if (this.#error !== 0) return;
    if (isError(result.status)) return this.fail(result.status);
    if (result.type !== ValueType.String) return this.fail(Status.WrongType);
    this.longestBytes = Math.max(this.longestBytes, result.length);
    this.#fits(this.#measuredBytes += 4 + result.length);
  }

  /** Completes the head of a Values frame, so that it can be sent before its end. */
  announce(count: number): void {
    writeU16(this.pieces.first, HEADER_BYTES, count);
  }

  /** Ends a reply whose head has been sent. */
  endStream(): void {
    this.opcode = this.#error = 0;
  }

  /** Leaves the whole reply in `pieces`. */
  end(epoch: number): void {
    const { opcode } = this;
    if (opcode === Opcode.Reply) this.#fits(0);
    const error = this.#error;
    this.opcode = this.#error = 0;
    if (error !== 0) return this.#writeError(error);
    if (opcode === Opcode.Ack) return;
    const { first, length } = this.pieces;
    if (opcode === Opcode.Values) return writeU16(first, HEADER_BYTES, this.#count);
    writeU32(first, HEADER_BYTES, length - EXTENSION_HEADER_BYTES);
    writeU32(first, EXTENSION_HEADER_BYTES, epoch);
    if (opcode === Opcode.Results) writeU16(first, EXTENSION_HEADER_BYTES + 4, this.#count);
  }

  /** Fails the reply if that many more bytes would not fit it. */
  #fits(byteCount: number): boolean {
    if (this.pieces.length + byteCount <= this.#bytesMax) return true;
    this.fail(ErrorCode.ReplyTooLarge);
    return false;
  }

  #writeError(code: number): void {
    const { frame, id } = this;
    if (code === ErrorCode.ReplyTooLarge) {
      const message = `the reply is over the limit of ${this.#bytesMax} bytes; ask for less`;
      writeError(frame, id, code, message);
    } else if (this.#mayHaveApplied && code !== Status.Unknown) {
      const message = `outcome unknown: some keys were written, and one was ${describeError(code)}`;
      writeError(frame, id, Status.Unknown, message);
    } else writeError(frame, id, code, this.#message ?? describeError(code));
  }
}
