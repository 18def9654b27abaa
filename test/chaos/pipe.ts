/**
 * One direction of a proxied connection. As on a real network, a cut holds bytes back rather than
 * dropping them, and they arrive late and in order once it heals. So does the end of the stream.
 */
import type { Socket } from "node:net";

const HELD_BYTES_MAX = 4 * 2 ** 20;

export class Pipe {
  readonly #source: Socket;
  readonly #sink: Socket;
  readonly #delayMs: () => number;
  /** Null bytes are the end of the stream. */
  readonly #held: { bytes: Uint8Array | null; atMs: number }[] = [];
  #heldBytes = 0;
  #timer: ReturnType<typeof setTimeout> | undefined;

  /** `delayMs` gives Infinity during a cut. */
  constructor(source: Socket, sink: Socket, delayMs: () => number) {
    this.#source = source;
    this.#sink = sink;
    this.#delayMs = delayMs;
    source.on("error", () => {}).on("close", () => this.send(null));
    sink.on("drain", () => this.pump()).on("close", () => this.pump());
  }

  send(bytes: Uint8Array | null): void {
    this.#held.push({ bytes, atMs: performance.now() });
    this.#heldBytes += bytes?.length ?? 0;
    if (this.#heldBytes > HELD_BYTES_MAX) this.#source.pause();
    this.pump();
  }

  /** Passes on what is due. Call it when the delay has changed. */
  pump(): void {
    clearTimeout(this.#timer);
    const sink = this.#sink;
    while (this.#held.length > 0 && (sink.destroyed || !sink.writableNeedDrain)) {
      const { bytes, atMs } = this.#held[0];
      const waitMs = sink.destroyed ? 0 : atMs + this.#delayMs() - performance.now();
      if (waitMs > 0) {
        if (waitMs < Infinity) this.#timer = setTimeout(() => this.pump(), waitMs);
        break;
      }
      this.#held.shift();
      this.#heldBytes -= bytes?.length ?? 0;
      if (bytes === null) sink.end(() => sink.destroy());
      else if (sink.writable) sink.write(bytes);
    }
    if (this.#heldBytes <= HELD_BYTES_MAX && this.#source.isPaused()) this.#source.resume();
  }
}
