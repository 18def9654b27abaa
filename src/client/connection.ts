/**
 * One TCP connection: frames out in one write, and each reply to whoever asked under its id. It
 * keeps no timer and never reconnects.
 */
import { createConnection, type Socket } from "node:net";
import { FormatError, type Reader, Writer } from "../../protocol/bytes.ts";
import { beginFrame, Opcode, readError, VERSION } from "../../protocol/x253.ts";
import { splitAddress } from "./options.ts";
import { ReplySplitter } from "./reply_splitter.ts";

/** `body` is valid during the call, and its bytes for ever. */
export type ReplyHandler = (opcode: number, body: Reader) => void;

export interface ConnectionOwner {
  /** Bytes have arrived, which may not yet make a frame. */
  heard(): void;
  /** Not called after {@link Connection.close}. */
  broke(cause: string): void;
}

const CAUSES: Record<string, string> = {
  ECONNREFUSED: "connection refused",
  ECONNRESET: "connection reset",
  EPIPE: "connection reset",
  ENOTFOUND: "no such host",
  EAI_AGAIN: "the name could not be looked up",
  ETIMEDOUT: "connection timed out",
};

export class Connection {
  readonly out: Writer = new Writer();
  /** How long the connection took to make: one round trip that needs nothing of the server. */
  dialMs = 0;
  readonly #socket: Socket;
  readonly #owner: ConnectionOwner;
  readonly #handlers = new Map<number, ReplyHandler>();
  readonly #splitter = new ReplySplitter((opcode, id, body) => this.#replied(opcode, id, body));
  #lastId = 0;
  #closed = false;

  constructor(address: string, owner: ConnectionOwner) {
    const startMs = performance.now();
    this.#owner = owner;
    this.#socket = createConnection(splitAddress(address)!)
      .setNoDelay(true)
      .on("connect", () => this.dialMs = performance.now() - startMs)
      .on("data", (bytes: Uint8Array) => this.#received(bytes))
      .on("error", (error: NodeJS.ErrnoException) => {
        this.#break(CAUSES[error.code ?? ""] ?? error.code ?? error.message);
      })
      .on("end", () => this.#break("connection closed"))
      .on("close", () => this.#break("connection closed"));
  }

  get unansweredFrames(): number {
    return this.#handlers.size;
  }

  get remoteAddress(): string | undefined {
    return this.#socket.remoteAddress;
  }

  /** Starts a frame. Write its body to `out`, then pass what this returns to `out.endLength`. */
  begin(opcode: number, handler: ReplyHandler): number {
    do this.#lastId = this.#lastId % 0xffff + 1; while (this.#handlers.has(this.#lastId));
    this.#handlers.set(this.#lastId, handler);
    return beginFrame(this.out, opcode, this.#lastId);
  }

  hello(welcomed: (wallMs: number) => void): void {
    const lengthAt = this.begin(Opcode.Hello, (opcode, body) => {
      expectReply(Opcode.Welcome, opcode, body);
      body.u16();
      welcomed(body.f64());
    });
    this.out.u16(VERSION);
    this.out.endLength(lengthAt);
  }

  flush(): void {
    if (this.out.length > 0 && !this.#closed) this.#socket.write(this.out.take());
  }

  close(): void {
    this.#closed = true;
    this.#socket.destroy();
  }

  #received(bytes: Uint8Array): void {
    if (this.#closed) return;
    this.#owner.heard();
    try {
      this.#splitter.push(bytes);
    } catch (error) {
      if (!(error instanceof FormatError)) throw error;
      this.#break(error.message);
    }
  }

  #replied(opcode: number, id: number, body: Reader): void {
    if (this.#closed) return;
    const handler = this.#handlers.get(id);
    if (handler === undefined) throw unexpectedReply(opcode, body);
    this.#handlers.delete(id);
    handler(opcode, body);
  }

  #break(cause: string): void {
    if (this.#closed) return;
    this.close();
    this.#owner.broke(cause);
  }
}

/** Any other reply breaks the connection. */
export function expectReply(expected: number, opcode: number, body: Reader): void {
  if (opcode !== expected) throw unexpectedReply(opcode, body);
}

function unexpectedReply(opcode: number, body: Reader): FormatError {
  return new FormatError(opcode === Opcode.Error ? readError(body).message : "unexpected reply");
}
