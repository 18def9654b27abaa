/**
 * Feeds a connection its output a slice at a time. A socket reports a write only once the system has
 * taken all of it, so a client that reads a long reply steadily would seem not to read at all.
 */
import { Queue } from "../../base/queue.ts";
import { DRAINED_BYTES_MIN } from "../../frontend/session.ts";
import type { Wire } from "./wire.ts";

const SLICE_BYTES = 256 * 1024;

export class Outbox {
  readonly #wire: Wire;
  readonly #queue = new Queue<Uint8Array>();
  #queuedBytes = 0;

  constructor(wire: Wire) {
    this.#wire = wire;
  }

  /** Whether the wire has it all. If not, the wire will report `drained`: call `feed` then. */
  get isEmpty(): boolean {
    return this.#queuedBytes === 0;
  }

  get pendingBytes(): number {
    return this.#queuedBytes + this.#wire.pendingBytes;
  }

  write(bytes: Uint8Array): void {
    for (let at = 0; at < bytes.length; at += SLICE_BYTES) {
      this.#queue.push(bytes.length > SLICE_BYTES ? bytes.subarray(at, at + SLICE_BYTES) : bytes);
    }
    this.#queuedBytes += bytes.length;
    this.feed();
  }

  offer(bytes: Uint8Array, length: number): number {
    return this.isEmpty ? this.#wire.offer(bytes, length) : 0;
  }

  feed(): void {
    while (!this.isEmpty && this.#wire.pendingBytes < DRAINED_BYTES_MIN) {
      const slice = this.#queue.shift();
      this.#queuedBytes -= slice.length;
      this.#wire.write(slice);
    }
  }

  clear(): void {
    this.#queue.clear();
    this.#queuedBytes = 0;
  }
}
