/**
 * The replies that the client asks for all give their size in their first seven bytes, so a large
 * one is gathered straight into a buffer of that size.
 */
import {
  copyBytes,
  FormatError,
  NO_BYTES,
  Reader,
  readU16,
  readU32,
} from "../../protocol/bytes.ts";
import { bodyOffset, EXTENSION_HEADER_BYTES, HEADER_BYTES, Opcode } from "../../protocol/x253.ts";

const REPLIES: number[] = [
  Opcode.Welcome,
  Opcode.Results,
  Opcode.Map,
  Opcode.AdminReply,
  Opcode.Lease,
  Opcode.Invalidate,
];
const BODY_BYTES_MAX = 2 ** 31 - 1;

/** Cuts a stream into replies. A body's bytes never change, but its Reader is used again. */
export class ReplySplitter {
  readonly #handle: (opcode: number, id: number, body: Reader) => void;
  readonly #body = new Reader();
  /** A reply that the last buffer cut short: first its header, then all of it. */
  #partial: Uint8Array = NO_BYTES;
  #filled = 0;

  constructor(handle: (opcode: number, id: number, body: Reader) => void) {
    this.#handle = handle;
  }

  push(bytes: Uint8Array): void {
    for (let at = 0; at < bytes.length;) {
      if (this.#filled === 0) {
        const size = replyBytes(bytes, at);
        if (size <= bytes.length - at) {
          this.#deliver(bytes, at, at += size);
          continue;
        }
        this.#partial = new Uint8Array(size);
      }
      const partial = this.#partial;
      const taken = Math.min(partial.length - this.#filled, bytes.length - at);
      copyBytes(partial, this.#filled, bytes, at, at += taken);
      if ((this.#filled += taken) < partial.length) return;
      const size = replyBytes(partial, 0);
      if (size > partial.length) {
        (this.#partial = new Uint8Array(size)).set(partial);
      } else {
        this.#partial = NO_BYTES;
        this.#filled = 0;
        this.#deliver(partial, 0, size);
      }
    }
  }

  #deliver(bytes: Uint8Array, at: number, end: number): void {
    const opcode = bytes[at];
    const body = this.#body.reset(bytes, at + bodyOffset(opcode), end);
    this.#handle(opcode, readU16(bytes, at + 1), body);
  }
}

/** The reply's size, or its header's while that is incomplete. */
function replyBytes(bytes: Uint8Array, at: number): number {
  if (bytes[at] === Opcode.Ack) return HEADER_BYTES;
  const isError = bytes[at] === Opcode.Error;
  if (!isError && !REPLIES.includes(bytes[at])) throw new FormatError("it does not speak X253");
  if (bytes.length - at < EXTENSION_HEADER_BYTES) return EXTENSION_HEADER_BYTES;
  const length = readU32(bytes, at + 3);
  if (isError) return EXTENSION_HEADER_BYTES + (length & 0xffff);
  if (length > BODY_BYTES_MAX) throw new FormatError(`a reply of ${length} bytes is too long`);
  return EXTENSION_HEADER_BYTES + length;
}
