/** The planted fault: a proxy that answers a repeated request as it did the first time. */
import { Buffer } from "node:buffer";
import { type Reader, Writer } from "../../protocol/bytes.ts";
import { beginFrame, FrameSplitter, Link } from "../../protocol/link.ts";
import { Opcode } from "../../protocol/x253.ts";
import type { Meddler } from "./network.ts";

const bytesOf = (body: Reader) => Buffer.from(body.bytes.subarray(body.at, body.end));

/** Each write carries its own stamp, so only reads repeat. */
export const replayStaleAnswers: Meddler = (answer) => {
  const questions = new Map<number, string>();
  const firstAnswers = new Map<string, Uint8Array>();
  const requests = new FrameSplitter((opcode, id, body) => {
    if (opcode === Opcode.Operate) questions.set(id, bytesOf(body).toString("latin1"));
  });
  const replies = new FrameSplitter((opcode, id, body) => {
    if (opcode === Link.Ack) return answer(Uint8Array.of(opcode, id >> 8, id));
    let bytes: Uint8Array = bytesOf(body);
    const question = opcode === Opcode.Results ? questions.get(id) : undefined;
    if (question !== undefined) {
      firstAnswers.set(question, bytes = firstAnswers.get(question) ?? bytes);
    }
    const out = new Writer();
    const lengthAt = beginFrame(out, opcode, id);
    out.raw(bytes);
    out.endLength(lengthAt);
    answer(out.take());
  });
  requests.bodyBytesMax = replies.bodyBytesMax = Infinity;
  return { asked: (bytes) => requests.push(bytes), answered: (bytes) => replies.push(bytes) };
};
