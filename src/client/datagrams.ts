/**
 * Frames to one node over UDP, one to a datagram. A reply that is late, repeated or broken is
 * dropped, and the link sends the requests again.
 *
 * A socket uses each id once, so that an old reply can never pass for a new one. When the ids run
 * out, the link opens another socket.
 */
import { createSocket, type Socket } from "node:dgram";
import { isIPv6 } from "node:net";
import { FormatError, Writer } from "../../protocol/bytes.ts";
import { FrameSplitter } from "../../protocol/link.ts";
import { beginFrame, writeAuth } from "../../protocol/x253.ts";
import type { ReplyHandler } from "./connection.ts";
import { REPLY_FRAMING } from "./reply_framing.ts";

export class Datagrams {
  readonly out: Writer = new Writer();
  readonly #socket: Socket;
  readonly #host: string;
  readonly #port: number;
  readonly #secret: Uint8Array | null;
  readonly #handlers = new Map<number, ReplyHandler>();
  #lastId = 0;

  constructor(host: string, port: number, secret: Uint8Array | null) {
    this.#secret = secret;
    this.#host = host;
    this.#port = port;
    this.#socket = createSocket(isIPv6(host) ? "udp6" : "udp4")
      // To the link, an error is one more lost datagram.
      .on("error", () => {})
      .on("message", (bytes, from) => {
        if (from.address === host && from.port === port) this.#received(bytes);
      });
  }

  get unansweredFrames(): number {
    return this.#handlers.size;
  }

  get spent(): boolean {
    return this.#lastId === 0xffff;
  }

  /** As {@link Connection.begin}. */
  begin(opcode: number, handler: ReplyHandler): number {
    // A login lasts for its datagram. Nobody awaits the id 0.
    if (this.#secret !== null) writeAuth(this.out, 0, this.#secret);
    this.#handlers.set(++this.#lastId, handler);
    return beginFrame(this.out, opcode, this.#lastId);
  }

  flush(): void {
    this.#socket.send(this.out.take(), this.#port, this.#host, () => {});
  }

  giveUp(handler: ReplyHandler): void {
    for (const [id, other] of this.#handlers) if (other === handler) this.#handlers.delete(id);
  }

  close(): void {
    this.#handlers.clear();
    this.#socket.close();
  }

  #received(bytes: Uint8Array): void {
    try {
      new FrameSplitter((opcode, id, body) => {
        this.#handlers.get(id)?.(opcode, body);
        this.#handlers.delete(id);
      }, REPLY_FRAMING).push(bytes);
    } catch (error) {
      if (!(error instanceof FormatError)) throw error;
    }
  }
}
