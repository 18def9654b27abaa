/**
 * The bytes that a connection has received and not yet parsed, in one piece. Parsed bytes are
 * not overwritten while an operation may refer to them.
 *
 * A buffer that starts at a request's start is used as it came. Otherwise room doubles with what has
 * arrived, never with what a header promises, and each byte is copied about twice.
 */
import { copyBytes, NO_BYTES, ViewedBytes } from "../../protocol/bytes.ts";

const PARSED_BYTES_KEPT = 1024 * 1024;

export class InputBuffer {
  bytes: Uint8Array = NO_BYTES;
  /** The first unparsed byte; parsers advance it. `append` may move it, so keep offsets from it. */
  at = 0;
  end = 0;
  #isOwn = false;

  get length(): number {
    return this.end - this.at;
  }

  /** `isIdle` says that nothing refers to the bytes already parsed. */
  append(more: Uint8Array, start: number, end: number, isIdle: boolean): void {
    const held = this.length;
    const length = end - start;
    if (held === 0) {
      this.bytes = more;
      this.at = start;
      this.end = end;
      this.#isOwn = false;
      return;
    }
    if (!this.#isOwn || length > this.bytes.length - this.end) {
      const fits = isIdle && this.#isOwn && 2 * held + length <= this.bytes.length;
      this.#moveTo(fits ? this.bytes : new ViewedBytes(2 * held + length));
    }
    copyBytes(this.bytes, this.end, more, start, end);
    this.end += length;
  }

  /** Lets go of a buffer that is all parsed, or is large and mostly parsed. */
  trim(): void {
    if (this.length === 0) this.clear();
    else if (this.at > PARSED_BYTES_KEPT && this.at > 4 * this.length) this.detach();
  }

  /** Copies what is left, and lets go of the buffer that it came in. */
  detach(): void {
    this.#moveTo(new ViewedBytes(this.length));
  }

  clear(): void {
    this.bytes = NO_BYTES;
    this.at = this.end = 0;
  }

  #moveTo(room: Uint8Array): void {
    if (room === this.bytes) room.copyWithin(0, this.at, this.end);
    else copyBytes(room, 0, this.bytes, this.at, this.end);
    this.bytes = room;
    this.end -= this.at;
    this.at = 0;
    this.#isOwn = true;
  }
}
