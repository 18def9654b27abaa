/** A connection that no session or link has yet: it keeps what arrives, for whoever takes it. */
import type { Socket } from "node:net";
import { viewedRange } from "../../../protocol/bytes.ts";
import { Wire, type WireListener } from "./wire.ts";

export class PendingConnection implements WireListener {
  readonly wire: Wire;
  /** Called once there is a first byte, or never can be. */
  onFirstBytes: (() => void) | null = null;
  isClosed = false;
  readonly #pieces: Uint8Array[] = [];
  #isHalfClosed = false;

  constructor(socket: Socket) {
    this.wire = new Wire(socket, this);
  }

  get firstByte(): number | undefined {
    return this.#pieces[0]?.[0];
  }

  /** Passes on what has arrived, once the wire has its new listener. */
  replay(): void {
    const { wire } = this;
    if (wire.listener === this) return;
    wire.resumeReading();
    for (const piece of this.#pieces) wire.listener.received(piece, 0, piece.length);
    if (this.#isHalfClosed) wire.listener.halfClosed();
  }

  received(bytes: Uint8Array, start: number, end: number): void {
    this.#pieces.push(viewedRange(bytes, start, end));
    this.wire.pauseReading();
    this.#announce();
  }

  halfClosed(): void {
    this.#isHalfClosed = true;
    this.#announce();
  }

  drained(): void {}

  closed(): void {
    this.isClosed = true;
    this.#announce();
  }

  #announce(): void {
    const { onFirstBytes } = this;
    this.onFirstBytes = null;
    onFirstBytes?.();
  }
}
