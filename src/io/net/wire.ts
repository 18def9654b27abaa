/** A TCP or TLS connection, as both links and clients' sessions use it. */
import type { OnReadOpts, Socket } from "node:net";
import { viewedRange } from "../../../protocol/bytes.ts";
import { joinAddress } from "../../base/address.ts";
import { noteTraffic } from "../os/garbage.ts";
import { adopt, canGoDirect, readInto, writeDirect } from "./direct.ts";

/** After `end`, how long the other side has to read what is left. */
const LINGER_MS = 10_000;
/** A write this long was probably composed in a buffer of its own. */
const FRESH_BUFFER_BYTES = 256 * 1024;

export interface WireListener {
  /** The range is never changed afterwards, unless this returns true. */
  received(bytes: Uint8Array, start: number, end: number): boolean | void;
  /** The other side will send no more. */
  halfClosed(): void;
  /** All that had to wait has been taken by the system. */
  drained(): void;
  /** Called once, however it ended. */
  closed(cause: string): void;
}

export class Wire {
  listener: WireListener;
  /** Handed to `write` so far. */
  writtenBytes = 0;
  readonly #socket: Socket;
  #cause = "closed by the other end";
  #isEnding = false;
  readonly #isDirect: boolean;

  /** `source` is a socket that a server has accepted, or makes one that reads as it is told. */
  constructor(source: Socket | ((onread: OnReadOpts) => Socket), listener: WireListener) {
    const received = (bytes: Uint8Array, start: number, end: number) => {
      noteTraffic(end - start);
      return this.#isEnding || this.listener.received(bytes, start, end) === true;
    };
    const socket = this.#socket = open(source, readInto(received));
    this.listener = listener;
    this.#isDirect = canGoDirect(socket);
    socket.setNoDelay(true).resume();
    socket.on("data", (bytes: Uint8Array) => {
      received(viewedRange(bytes, 0, bytes.length), 0, bytes.length);
    });
    socket.on("end", () => this.#isEnding || this.listener.halfClosed());
    socket.on("drain", () => this.#isEnding || this.listener.drained());
    socket.on("error", (error: Error) => this.#cause = error.message);
    socket.on("close", () => {
      this.#isEnding = true;
      this.listener.closed(this.#cause);
    });
  }

  get pendingBytes(): number {
    return this.#socket.writableLength;
  }

  get remoteHost(): string {
    return this.#socket.remoteAddress ?? "";
  }

  get remoteAddress(): string {
    return joinAddress(this.remoteHost, this.#socket.remotePort ?? 0);
  }

  get localAddress(): string {
    return joinAddress(this.#socket.localAddress ?? "", this.#socket.localPort ?? 0);
  }

  write(bytes: Uint8Array): void {
    if (this.#isEnding) return;
    this.writtenBytes += bytes.length;
    this.#socket.write(bytes);
    noteTraffic(bytes.length);
  }

  offer(bytes: Uint8Array, length: number): number {
    if (!this.#isDirect || this.#isEnding) return 0;
    const count = writeDirect(this.#socket, bytes, length);
    this.writtenBytes += count;
    if (count >= FRESH_BUFFER_BYTES) noteTraffic(count);
    return count;
  }

  pauseReading(): void {
    this.#socket.pause();
  }

  resumeReading(): void {
    this.#socket.resume();
  }

  halfClose(): void {
    this.#socket.end();
  }

  /** Input is read on and dropped: closing over unread bytes would reset the last reply away. */
  end(): void {
    if (this.#isEnding) return;
    this.#isEnding = true;
    const socket = this.#socket;
    if (socket.connecting) return void socket.destroy();
    const timer = setTimeout(() => socket.destroy(), LINGER_MS);
    socket.once("close", () => clearTimeout(timer)).resume().end();
  }

  destroy(): void {
    this.#isEnding = true;
    this.#socket.destroy();
  }
}

function open(source: Socket | ((onread: OnReadOpts) => Socket), onread: OnReadOpts): Socket {
  if (typeof source === "function") return source(onread);
  return canGoDirect(source) ? adopt(source, onread) : source;
}
