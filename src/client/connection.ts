/**
 * One TCP connection: frames out in one write, and each reply to whoever asked under its id. It
 * keeps no timer and never reconnects.
 */
import type { Socket } from "node:net";
import { FormatError, type Reader, Writer } from "../../protocol/bytes.ts";
import { FrameSplitter } from "../../protocol/link.ts";
import { beginFrame, ErrorCode, Opcode, readError, VERSION } from "../../protocol/x253.ts";
import { withoutRuntimeAdvice } from "../io/net/tls.ts";
import type { Credentials } from "./credentials.ts";
import { REPLY_FRAMING } from "./reply_framing.ts";
import { dial, send } from "./sockets.ts";

/** `body` is valid during the call, and its bytes for ever. */
export type ReplyHandler = (opcode: number, body: Reader) => void;

export interface ConnectionOwner {
  /** Bytes have arrived, which may not yet make a frame. */
  heard(): void;
  /** Not called after {@link Connection.close}. `isDenied` says that the server wants a secret. */
  broke(cause: string, isDenied: boolean): void;
  /** An Invalidate frame, the only one that comes unasked. */
  pushed?(body: Reader): void;
}

class AccessDenied extends FormatError {}

const CAUSES: Record<string, string> = {
  ECONNREFUSED: "connection refused",
  ECONNRESET: "connection reset",
  EPIPE: "connection reset",
  ENOTFOUND: "no such host",
  EAI_AGAIN: "the name could not be looked up",
  ETIMEDOUT: "connection timed out",
  ERR_SSL_WRONG_VERSION_NUMBER: "it does not speak TLS",
};

/** How a connection ended: the server hung up, said nothing or refused the secret, or otherwise. */
type Ending = "hung-up" | "silent" | "denied" | "other";

interface Hint {
  endings: Ending[];
  text: string;
}

const HINTS = {
  plain: { endings: ["hung-up"], text: "does it need TLS?" },
  handshake: { endings: ["hung-up", "silent"], text: "does it use TLS?" },
  verified: { endings: ["hung-up"], text: "does it need a client's certificate?" },
} satisfies Record<string, Hint>;

export class Connection {
  readonly out: Writer = new Writer();
  /** How long the connection took to make: one round trip that needs nothing of the server. */
  dialMs = 0;
  readonly #socket: Socket;
  readonly #owner: ConnectionOwner;
  readonly #handlers = new Map<number, ReplyHandler>();
  readonly #splitter = new FrameSplitter(
    (opcode, id, body) => this.#replied(opcode, id, body),
    REPLY_FRAMING,
  );
  #lastId = 0;
  #closed = false;
  #isVerifying: boolean;
  /** A server with other TLS settings cannot say so. This is the guess, until it has answered. */
  #hint: Hint | null;

  constructor(address: string, credentials: Credentials, owner: ConnectionOwner) {
    const { secret, tls } = credentials;
    const startMs = performance.now();
    this.#owner = owner;
    this.#isVerifying = tls !== null;
    this.#hint = tls === null ? HINTS.plain : HINTS.handshake;
    this.#socket = dial(address, credentials, (bytes) => this.#received(bytes))
      .on("secureConnect", () => {
        this.#isVerifying = false;
        this.#hint = HINTS.verified;
        this.flush();
      })
      .on("connect", () => this.dialMs = performance.now() - startMs)
      .on("error", (error) => this.break(causeOf(error), endingOf(error)))
      .on("end", () => this.break("connection closed", "hung-up"))
      .on("close", () => this.break("connection closed", "hung-up"));
    if (secret === null) return;
    const lengthAt = this.begin(
      Opcode.Auth,
      (opcode, body) => expectReply(Opcode.Ack, opcode, body),
    );
    this.out.raw(secret);
    this.out.endLength(lengthAt);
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
    if (this.out.length === 0 || this.#closed || this.#isVerifying) return;
    send(this.#socket, this.out);
  }

  close(): void {
    this.#closed = true;
    this.#socket.destroy();
  }

  giveUp(): void {
    this.break("not answering", "silent");
  }

  break(cause: string, ending: Ending = "other"): void {
    if (this.#closed) return;
    this.close();
    const hint = this.#hint;
    const advice = hint?.endings.includes(ending) ? `; ${hint.text}` : "";
    this.#owner.broke(cause + advice, ending === "denied");
  }

  #received(bytes: Uint8Array): void {
    if (this.#closed) return;
    this.#owner.heard();
    try {
      this.#splitter.push(bytes);
    } catch (error) {
      if (!(error instanceof FormatError)) throw error;
      this.break(error.message, error instanceof AccessDenied ? "denied" : "other");
    }
  }

  #replied(opcode: number, id: number, body: Reader): void {
    if (this.#closed) return;
    if (opcode === Opcode.Invalidate) return this.#owner.pushed?.(body);
    const handler = this.#handlers.get(id);
    if (handler === undefined) throw unexpectedReply(opcode, body);
    this.#handlers.delete(id);
    this.#hint = null;
    handler(opcode, body);
  }
}

/** The messages of system calls repeat the address, and those of TLS are worth their length. */
function causeOf(
  { code = "", syscall, message, reason }: NodeJS.ErrnoException & { reason?: string },
): string {
  return CAUSES[code] ?? (syscall ? code : reason ?? withoutRuntimeAdvice(message));
}

function endingOf({ code }: NodeJS.ErrnoException): Ending {
  return code === "ECONNRESET" || code === "EPIPE" ? "hung-up" : "other";
}

/** Any other reply breaks the connection. */
export function expectReply(expected: number, opcode: number, body: Reader): void {
  if (opcode !== expected) throw unexpectedReply(opcode, body);
}

function unexpectedReply(opcode: number, body: Reader): FormatError {
  if (opcode !== Opcode.Error) return new FormatError("unexpected reply");
  const { code, message } = readError(body);
  return code === ErrorCode.Denied ? new AccessDenied(message) : new FormatError(message);
}
