/**
 * The bytes that a connection has received and not yet parsed, in one piece. Parsed bytes are
 * not overwritten while an operation may refer to them.
 *
 * A buffer that starts at a request's start is used as it came. Otherwise room doubles with what has
 * arrived, never with what a header promises, and each byte is copied about twice.
 */
import { cloneBytes, copyBytes, NO_BYTES } from "../../protocol/bytes.ts";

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
  append(more: Uint8Array, isIdle = false): void {
    const held = this.length;
    if (held === 0) {
      this.bytes = more;
      this.at = 0;
      this.end = more.length;
      this.#isOwn = false;
      return;
    }
    // A buffer used as it came has no room, so only our own are ever written to.
    if (more.length > this.bytes.length - this.end) {
      const fits = isIdle && this.#isOwn && 2 * held + more.length <= this.bytes.length;
      const room = fits ? this.bytes : new Uint8Array(2 * held + more.length);
      copyBytes(room, 0, this.bytes, this.at, this.end);
      this.bytes = room;
      this.#isOwn = true;
      this.at = 0;
      this.end = held;
    }
    this.bytes.set(more, this.end);
    this.end += more.length;
  }

  /** Lets go of a buffer that is all parsed, or is large and mostly parsed. */
  trim(): void {
    if (this.length === 0) this.clear();
    else if (this.at > PARSED_BYTES_KEPT && this.at > 4 * this.length) this.detach();
  }

  /** Copies what is left, and lets go of the buffer that it came in. */
  detach(): void {
    this.bytes = cloneBytes(this.bytes, this.at, this.end);
    this.at = 0;
    this.end = this.bytes.length;
  }

  clear(): void {
    this.bytes = NO_BYTES;
    this.at = this.end = 0;
  }
}
