/**
 * The updates that some member of the group may still lack, oldest first, in one buffer. Each is
 * kept as `length:4 update`.
 */
import { readU32, Writer } from "../../protocol/bytes.ts";
import { invariant } from "../base/invariant.ts";
import { SPARES } from "../base/spares.ts";

export type UpdateVisitor = (
  bytes: Uint8Array,
  start: number,
  end: number,
  position: number,
) => void;

export class Tail {
  /** The primary's store writes each update straight into this. */
  readonly writer: Writer = new Writer(SPARES);
  #head = 0;
  /** The position before the oldest update kept. */
  #base = 0;

  get byteCount(): number {
    return this.writer.length - this.#head;
  }

  /** Empties it; the next update is the one after `position`. */
  restart(position: number): void {
    this.writer.release();
    this.#head = 0;
    this.#base = position;
  }

  append(bytes: Uint8Array, start: number, end: number): void {
    this.writer.bytes32(bytes, start, end);
  }

  trimThrough(position: number): void {
    const writer = this.writer;
    while (this.#base < position && this.#head < writer.length) {
      this.#head += 4 + readU32(writer.bytes, this.#head);
      this.#base++;
    }
    if (this.#head * 2 < writer.length) return;
    writer.dropFirst(this.#head);
    this.#head = 0;
  }

  forEachAfter(position: number, visit: UpdateVisitor): void {
    invariant(position >= this.#base, "the tail reaches back to every member's position");
    const { bytes, length } = this.writer;
    for (let at = this.#head, next = this.#base + 1; at < length; next++) {
      const end = at + 4 + readU32(bytes, at);
      if (next > position) visit(bytes, at + 4, end, next);
      at = end;
    }
  }
}
