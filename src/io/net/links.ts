/**
 * Cluster links on real sockets. A state machine sees one only after both ends have proved
 * themselves.
 */
import { viewedRange } from "../../../protocol/bytes.ts";
import { Link } from "../../../protocol/link.ts";
import { ONE_SECRET, Proof, type Prover, refusalFrame } from "../../../protocol/proof.ts";
import { type Socket, type SocketHandler } from "../../base/environment.ts";
import { pipe } from "./pipe.ts";
import { withoutRuntimeAdvice } from "./tls.ts";
import { dial, type TlsFiles } from "./transport.ts";
import { Wire, type WireListener } from "./wire.ts";

const PROOF_MS = 5000;

export interface LinkOptions {
  /** A link to this address stays inside the process. */
  ownAddress: string;
  tls: TlsFiles | null;
  prover: Prover | null;
  /** Gives an incoming link to the machine that its first byte asks for. */
  accept(firstByte: number, socket: Socket): SocketHandler;
  /** A handshake failed for a reason that retrying will not mend. */
  complain(message: string): void;
}

export function opensLink(firstByte: number): boolean {
  return firstByte === Link.PeerHello || firstByte === Link.CoordinatorHello ||
    firstByte === Link.Challenge;
}

/** Passes bytes between a wire and a machine, once it is open. */
class LinkEnd implements Socket, WireListener {
  wire!: Wire;
  handler: SocketHandler | null = null;
  #proof: Proof | null = null;
  #timer: ReturnType<typeof setTimeout> | undefined;
  #waiting: Uint8Array[] = [];

  get pendingBytes(): number {
    return this.wire.pendingBytes;
  }

  prove(prover: Prover, side: "dialler" | "acceptor", failed: (reason: string) => void): void {
    this.#timer = setTimeout(() => this.wire.destroy(), PROOF_MS);
    const proved = () => {
      clearTimeout(this.#timer);
      this.#proof = null;
      for (const bytes of this.#waiting.splice(0)) this.wire.write(bytes);
    };
    this.#proof = new Proof(
      prover,
      { write: (bytes) => this.wire.write(bytes), proved, failed },
      side,
    );
  }

  write(bytes: Uint8Array): void {
    if (this.#proof === null) this.wire.write(bytes);
    else this.#waiting.push(bytes);
  }

  offer(bytes: Uint8Array, length: number): number {
    return this.#proof === null ? this.wire.offer(bytes, length) : 0;
  }

  close(): void {
    this.handler = null;
    if (this.wire.pendingBytes > 0) this.wire.destroy();
    else this.wire.end();
  }

  received(bytes: Uint8Array, start: number, end: number): boolean | void {
    return (this.#proof ?? this.handler)?.received(viewedRange(bytes, start, end));
  }

  halfClosed(): void {
    this.wire.destroy();
  }

  drained(): void {}

  closed(cause: string): void {
    const { handler } = this;
    clearTimeout(this.#timer);
    this.handler = null;
    handler?.closed(cause);
  }
}

export class Links {
  readonly #options: LinkOptions;

  constructor(options: LinkOptions) {
    this.#options = options;
  }

  dial(address: string, handler: SocketHandler): Socket {
    const { ownAddress, tls, prover, complain } = this.#options;
    if (address === ownAddress) return pipe(handler, (far) => this.#awaitFirstByte(far));
    const end = new LinkEnd();
    const failed = ({ code = "", message }: NodeJS.ErrnoException) => {
      if (/CERT|TLS|SSL|SIGNATURE/.test(code)) {
        complain(`no TLS link to ${address}: ${withoutRuntimeAdvice(message)}`);
      }
    };
    end.wire = new Wire((onread) => dial(address, tls, onread).on("error", failed), end);
    end.handler = handler;
    if (prover === null) return end;
    // The machine is told as if the other end had refused it, and of nothing that that end sent.
    end.prove(prover, "dialler", (reason) => {
      end.handler?.received(refusalFrame(reason));
      end.wire.destroy();
    });
    return end;
  }

  /** Takes over a connection whose first byte opens a link. */
  accept(wire: Wire, firstByte: number): void {
    const { prover } = this.#options;
    const end = wire.listener = new LinkEnd();
    const refuse = (reason: string) => {
      wire.write(refusalFrame(reason));
      wire.end();
    };
    end.wire = wire;
    end.handler = this.#awaitFirstByte(end);
    if (prover !== null) end.prove(prover, "acceptor", refuse);
    else if (firstByte === Link.Challenge) {
      end.handler = null;
      refuse(ONE_SECRET);
    }
  }

  #awaitFirstByte(socket: Socket): SocketHandler {
    let handler: SocketHandler | null = null;
    return {
      received: (bytes) => (handler ??= this.#options.accept(bytes[0], socket)).received(bytes),
      closed: (cause) => handler?.closed(cause),
    };
  }
}
