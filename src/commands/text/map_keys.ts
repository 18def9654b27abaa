/** Users' bytes as keys of a `Map` or a `Set`. */
import { createHash } from "node:crypto";

/** V8 hashes a longer string by its length alone, so a map of many such strings takes quadratic time. */
const HASHED_LENGTH_MAX = 16_383;

/** For text with a character for each byte. A digest's first character is no byte, so it equals no text. */
export function mapKeyOf(text: string): string {
  if (text.length <= HASHED_LENGTH_MAX) return text;
  return `\u0100${createHash("sha256").update(text, "latin1").digest("base64")}`;
}
