/**
 * One line of JSON Lines, as it arrives. The largest values do not fit in a string once they are in
 * base64, so a long `valueBase64` is decoded on the way, and only its end stays in the text.
 */
import { Buffer, constants } from "node:buffer";

/** The most that `--max-value-size` can be. */
const VALUE_BYTES_MAX = 512 * 2 ** 20;
/** More than the longest key can take. */
const LONG_CHARS = 2 ** 20;
const VALUE_OPENING = /"valueBase64"\s*:\s*"/;
const NOT_BASE64 = /[^A-Za-z0-9+/]/;

export class LineBuffer {
  text = "";
  /** The bytes that go before those of the `valueBase64` in `text`. */
  valueStart: Buffer[] = [];
  /** The line has been dropped, and so is the rest of it. */
  isTooLong = false;
  #decodedBytes = 0;

  add(piece: string): void {
    const { length } = this.text;
    if (
      this.isTooLong || this.#decodedBytes > VALUE_BYTES_MAX ||
      length + piece.length > constants.MAX_STRING_LENGTH
    ) {
      this.clear();
      this.isTooLong = true;
      return;
    }
    this.text += piece;
    // A line that has stayed long has nothing to decode, and is not searched again.
    if (length < LONG_CHARS && this.text.length >= LONG_CHARS) this.#decodeValue();
  }

  clear(): void {
    this.text = "";
    if (this.valueStart.length > 0) this.valueStart = [];
    this.isTooLong = false;
    this.#decodedBytes = 0;
  }

  #decodeValue(): void {
    const { text } = this;
    const opening = VALUE_OPENING.exec(text);
    if (opening === null) return;
    const start = opening.index + opening[0].length;
    const digits = text.slice(start);
    if (NOT_BASE64.test(digits)) return;
    const end = digits.length - digits.length % 4;
    const bytes = Buffer.from(digits.slice(0, end), "base64");
    this.valueStart.push(bytes);
    this.#decodedBytes += bytes.length;
    this.text = text.slice(0, start) + digits.slice(end);
  }
}
