/** The replies that the client asks for, all of which give their size in their first seven bytes. */
import { FormatError, readU32 } from "../../protocol/bytes.ts";
import type { Framing } from "../../protocol/link.ts";
import { bodyOffset, EXTENSION_HEADER_BYTES, HEADER_BYTES, Opcode } from "../../protocol/x253.ts";

const REPLIES: number[] = [
  Opcode.Welcome,
  Opcode.Results,
  Opcode.Reply,
  Opcode.Map,
  Opcode.AdminReply,
  Opcode.Lease,
  Opcode.Invalidate,
  Opcode.InspectReply,
];

export const REPLY_FRAMING: Framing = {
  bodyBytesMax: 2 ** 31 - 1,
  frameBytes(bytes, at, bodyBytesMax) {
    if (bytes[at] === Opcode.Ack) return HEADER_BYTES;
    const isError = bytes[at] === Opcode.Error;
    if (!isError && !REPLIES.includes(bytes[at])) throw new FormatError("it does not speak X253");
    if (bytes.length - at < EXTENSION_HEADER_BYTES) return EXTENSION_HEADER_BYTES;
    const length = readU32(bytes, at + 3);
    if (isError) return EXTENSION_HEADER_BYTES + (length & 0xffff);
    if (length > bodyBytesMax) throw new FormatError(`a reply of ${length} bytes is too long`);
    return EXTENSION_HEADER_BYTES + length;
  },
  bodyOffset,
};
