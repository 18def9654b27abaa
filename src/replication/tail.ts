/**
 * A replica's latest updates, which some member of the group may still lack, oldest first, in one
 * buffer. Each is kept as `length:4 update`.
 */
import { Writer } from "../../protocol/bytes.ts";
import { invariant } from "../base/invariant.ts";
import { SPARES } from "../base/spares.ts";

export type UpdateVisitor = (bytes: Uint8Array, start: number, end: number) => void;

export class Tail {
  readonly #out = new Writer(SPARES);
  #head = 0;
  #count = 0;

  get byteCount(): number {
    return this.#out.length - this.#head;
  }

  clear(): void {
    this.#out.release();
    this.#head = this.#count = 0;
  }

  append(bytes: Uint8Array, start: number, end: number): void {
    this.#out.bytes32(bytes, start, end);
    this.#count++;
  }

  keepLast(count: number): void {
    if (count <= 0) return this.clear();
    for (; this.#count > count; this.#count--) this.#head = this.#endOf(this.#head);
    if (this.#head * 2 < this.#out.length || this.#head === 0) return;
    this.#out.dropFirst(this.#head);
    this.#head = 0;
  }

  forEachOfLast(count: number, visit: UpdateVisitor): void {
    invariant(count <= this.#count, "the tail reaches back to every member's position");
    for (let at = this.#head, left = this.#count; left > 0; left--, at = this.#endOf(at)) {
      if (left <= count) visit(this.#out.bytes, at + 4, this.#endOf(at));
    }
  }

  #endOf(at: number): number {
    return at + 4 + this.#out.view.getUint32(at);
  }
}
