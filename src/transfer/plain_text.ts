/** Which bytes a line of JSON spells as text. All others go in base64. */
import { Buffer, isUtf8 } from "node:buffer";

/** JSON would swell some of these sixfold, and pass the others to a terminal. */
const NOT_PLAIN = /(?![\t\n\r])[\p{Cc}\p{Bidi_Control}\u2028\u2029]/u;

export function bufferOf(bytes: Uint8Array): Buffer {
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
}

export function plainTextOf(bytes: Buffer): string | null {
  const text = isUtf8(bytes) ? bytes.toString() : null;
  return text === null || NOT_PLAIN.test(text) ? null : text;
}

/** As in `"key":"a"` or `"keyBase64":"/w=="`. */
export function formatMember(name: string, bytes: Uint8Array): string {
  const buffer = bufferOf(bytes);
  const text = plainTextOf(buffer);
  return text === null
    ? `"${name}Base64":"${buffer.toString("base64")}"`
    : `"${name}":${JSON.stringify(text)}`;
}
