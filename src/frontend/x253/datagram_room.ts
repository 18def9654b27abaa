/** What the replies to one datagram may still take. */
import { readU16, type Writer } from "../../../protocol/bytes.ts";
import { ErrorCode, HEADER_BYTES, Opcode, writeError } from "../../../protocol/x253.ts";

const USE_TCP = "the reply does not fit this datagram; use TCP";

export class DatagramRoom {
  #bytes: number;

  constructor(bytes: number) {
    this.#bytes = bytes;
  }

  /** Shortens the reply until it fits: to an Error, to one without a message, or to nothing. */
  fit(id: number, frame: Writer): void {
    const isOverLimit = frame.bytes[0] === Opcode.Error &&
      readU16(frame.bytes, HEADER_BYTES) === ErrorCode.ReplyTooLarge;
    if (frame.length > this.#bytes || isOverLimit) {
      const isError = frame.bytes[0] === Opcode.Error && !isOverLimit;
      const code = isError ? readU16(frame.bytes, HEADER_BYTES) : ErrorCode.UseTcp;
      for (const message of isError ? [""] : [USE_TCP, "use TCP", ""]) {
        frame.length = 0;
        writeError(frame, id, code, message);
        if (frame.length <= this.#bytes) break;
      }
      if (frame.length > this.#bytes) frame.length = 0;
    }
    this.#bytes -= frame.length;
  }
}
