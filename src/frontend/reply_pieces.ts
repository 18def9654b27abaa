/** A reply that may be long. It grows piece by piece, and is sent without being copied again. */
import { type Sink, Writer } from "../../protocol/bytes.ts";
import type { Result } from "../../protocol/operation.ts";

const PIECE_BYTES = 256 * 1024;
const KEPT_BYTES_MAX = 64 * 1024;

/** Sends what has been written if that is a piece's worth, so that the buffer grows no further. */
export function spill(out: Writer, sink: Sink): void {
  if (out.length >= PIECE_BYTES) out.sendTo(sink);
}

/** Sends a result's value behind what has been written, without a copy, if it is long. Says whether it has. */
export function handOver(out: Writer, sink: Sink, result: Result): boolean {
  if (result.valueEnd - result.valueStart < PIECE_BYTES) return false;
  result.keep();
  if (out.length > 0) out.sendTo(sink);
  sink.write(result.value.subarray(result.valueStart, result.valueEnd));
  return true;
}

export class ReplyPieces implements Sink {
  /** Write here, and `seal` after each item. */
  readonly last: Writer = new Writer();
  #sealed: Uint8Array[] = [];
  #sealedBytes = 0;

  get length(): number {
    return this.#sealedBytes + this.last.length;
  }

  /** Holds the start of the reply, so that a header can be filled in at the end. */
  get first(): Uint8Array {
    return this.#sealedBytes > 0 ? this.#sealed[0] : this.last.bytes;
  }

  seal(): void {
    spill(this.last, this);
  }

  /** Adds a whole piece. `last` must be empty. */
  write(piece: Uint8Array): void {
    this.#sealedBytes += piece.length;
    this.#sealed.push(piece);
  }

  /** Puts all of it after what `out` holds, which is bound for `sink`, and starts again empty. */
  moveTo(out: Writer, sink: Sink): void {
    if (this.#sealedBytes > 0) {
      if (out.length > 0) out.sendTo(sink);
      for (const piece of this.#sealed) sink.write(piece);
    }
    out.takeFrom(this.last);
    this.clear();
  }

  clear(): void {
    if (this.#sealedBytes > 0) this.#sealed = [];
    this.#sealedBytes = this.last.length = 0;
    if (this.last.bytes.length > KEPT_BYTES_MAX) this.last.release();
  }
}
