/** The binary protocol as a client speaks it. Text has one character for each byte. */
import { Buffer } from "node:buffer";

export function integer(value: number | bigint, byteCount: number): string {
  return Buffer.from(value.toString(16).padStart(2 * byteCount, "0"), "hex").toString("latin1");
}

function numberOf(text: string): bigint {
  return BigInt(`0x0${Buffer.from(text, "latin1").toString("hex")}`);
}

export function packet({ opcode, extras = "", key = "", value = "", ...fields }): string {
  const body = extras + key + value;
  const { opaque = 0, cas = 0, bodyLength = body.length } = fields;
  return `\x80${integer(opcode, 1)}${integer(key.length, 2)}${integer(extras.length, 1)}\0\0\0` +
    integer(bodyLength, 4) + integer(opaque, 4) + integer(cas, 8) + body;
}

/** The whole responses at the start of the text. */
export function responsesOf(text: string) {
  const responses = [];
  for (let at = 0; at + 24 <= text.length;) {
    const field = (start: number, end: number) => numberOf(text.slice(at + start, at + end));
    const keyStart = at + 24 + Number(field(4, 5));
    const keyEnd = keyStart + Number(field(2, 4));
    const end = at + 24 + Number(field(8, 12));
    if (text[at] !== "\x81") throw new Error(`no response at ${JSON.stringify(text.slice(at))}`);
    if (end > text.length) break;
    responses.push({
      opcode: Number(field(1, 2)),
      status: Number(field(5, 8)),
      opaque: Number(field(12, 16)),
      cas: field(16, 24),
      extras: text.slice(at + 24, keyStart),
      key: text.slice(keyStart, keyEnd),
      value: text.slice(keyEnd, end),
    });
    at = end;
  }
  return responses;
}
