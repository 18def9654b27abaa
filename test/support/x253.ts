/** A bare X253 peer: bytes out, whole frames back. */
import { createSocket } from "node:dgram";
import { once } from "node:events";
import { connect } from "node:net";
import { buffer } from "node:stream/consumers";
import { Reader, Writer } from "../../protocol/bytes.ts";
import * as x253 from "../../protocol/x253.ts";
import { writeCall } from "../../protocol/x253_call.ts";
import { FrameScanner, INCOMPLETE } from "../../protocol/x253_scanner.ts";

export const bytesOf = (text) => typeof text === "string" ? new TextEncoder().encode(text) : text;
const textOf = (bytes) => bytes && new TextDecoder().decode(bytes);

export function compose(write) {
  const out = new Writer();
  write(out);
  return out.take();
}

export const put = (id, ...pairs) =>
  compose((out) => {
    x253.writeHeader(out, x253.Opcode.Put, id);
    out.u16(pairs.length);
    for (const field of pairs.flatMap((pair) => pair.map(bytesOf))) out.bytes32(field);
  });
export const keys = (opcode, id, ...names) =>
  compose((out) => x253.writeKeys(out, opcode, id, names.map(bytesOf)));
export const get = (id, ...names) => keys(x253.Opcode.Get, id, ...names);
export const message = (opcode, id, text) =>
  compose((out) => x253.writeMessage(out, opcode, id, text));
export const use = (id, name) => message(x253.Opcode.Use, id, name);
export const auth = (id, secret) => compose((out) => x253.writeAuth(out, id, bytesOf(secret)));
export const join = (...frames) => compose((out) => frames.forEach((frame) => out.raw(frame)));

function readValues(body: Reader): (Uint8Array | null)[] {
  return Array.from({ length: body.u16() }, () => {
    const length = body.u32();
    return length === x253.ABSENT ? null : body.bytes.subarray(body.skip(length), body.at);
  });
}

export function readKeyRange(body: Reader) {
  const [first, last] = [body.text32(), body.text32()];
  return first === "" ? null : { first: Number(first), last: Number(last) };
}

export function readServerList(body: Reader): string[] {
  const hosts = [];
  while (!body.done) hosts.push(body.bytes.subarray(body.skip(4), body.at).join("."));
  return hosts;
}

/** `keysAsked` is the length of any Server-List. */
export function parse(bytes, keysAsked = 0) {
  const limits = { frameBytesMax: Infinity, valueBytesMax: Infinity };
  const scanner = new FrameScanner(limits, () => keysAsked);
  const frames = [];
  for (let at = 0, size; at < bytes.length; at += size) {
    size = scanner.measure(bytes, at, bytes.length);
    if (size === INCOMPLETE) throw new Error("a reply is cut short");
    const [opcode, id] = [bytes[at], bytes[at + 1] << 8 | bytes[at + 2]];
    const body = new Reader(bytes, at + x253.bodyOffset(opcode), at + size);
    const frame = { opcode, id, body };
    if (opcode === x253.Opcode.Error) Object.assign(frame, x253.readError(body));
    if (opcode === x253.Opcode.Values) Object.assign(frame, { values: readValues(body) });
    frames.push(frame);
  }
  return frames;
}

/** One word for each reply: `7 ack`, `8 hi,null` or `9 error 18`. */
export function summary(frames) {
  return frames.map(({ opcode, id, code, values }) => {
    if (opcode === x253.Opcode.Ack) return `${id} ack`;
    if (opcode === x253.Opcode.Error) return `${id} error ${code}`;
    return `${id} ${values?.map((value) => String(textOf(value))) ?? x253.opcodeText(opcode)}`;
  });
}

/** Sends the frames, half-closes, and reads to the end. */
export async function exchange(port, ...frames) {
  return await buffer(
    connect({ host: "127.0.0.1", port, allowHalfOpen: true }).end(join(...frames)),
  );
}

export async function ask(port, ...frames) {
  return summary(parse(await exchange(port, ...frames)));
}

export function openDatagrams(port) {
  const socket = createSocket("udp4");
  return {
    async exchange(...frames) {
      socket.send(join(...frames), port, "127.0.0.1");
      return (await once(socket, "message", { signal: AbortSignal.timeout(30_000) }))[0];
    },
    [Symbol.dispose]: () => socket.close(),
  };
}

/** A Call in the keyspace of the last Use. */
export function call(id, command, { flags = 0, origin = 0, stamp = 0 } = {}) {
  const words = typeof command === "string" ? command.split(" ") : command;
  return compose((out) => {
    const lengthAt = x253.beginFrame(out, x253.Opcode.Call, id);
    const encoded = compose((list) => words.forEach((word) => list.bytes32(bytesOf(word))));
    writeCall(out, 0, { flags, origin, stamp }, encoded);
    out.endLength(lengthAt);
  });
}
