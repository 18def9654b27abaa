/** JSON Lines: one object for each key. Bytes that are not plain text go in base64. */
import { Buffer, isUtf8 } from "node:buffer";
import {
  BadInput,
  entryAt,
  type EntryFields,
  FIELDS,
  quote,
  type Source,
  type SourceContext,
  type TransferEntry,
} from "./entry.ts";
import { LineBuffer } from "./line_buffer.ts";
import { LINE_BREAK } from "./text.ts";

/** JSON would swell some of these sixfold, and pass the others to a terminal. */
const NOT_PLAIN = /(?![\t\n\r])[\p{Cc}\p{Bidi_Control}\u2028\u2029]/u;

/** A larger value goes in base64 and in pieces, since its line might not fit in a string. */
const WHOLE_VALUE_BYTES_MAX = 64 * 2 ** 20;
/** A multiple of three, so that only the last piece is padded. */
const PIECE_BYTES = 3 * 2 ** 20;

/** The entries' lines, in pieces to be written one after another. */
export function* formatLines(entries: TransferEntry[]): Generator<string> {
  let text = "";
  for (const entry of entries) {
    const { key, value } = entry;
    text += `{${member("key", key)},`;
    if (value.length <= WHOLE_VALUE_BYTES_MAX) text += member("value", value);
    else {
      yield `${text}"valueBase64":"`;
      for (let at = 0; at < value.length; at += PIECE_BYTES) {
        yield bufferOf(value).toString("base64", at, at + PIECE_BYTES);
      }
      text = '"';
    }
    if (entry.expiresAtMs !== 0) text += `,"expiresAtMs":${entry.expiresAtMs}`;
    if (entry.flags !== 0) text += `,"flags":${entry.flags}`;
    text += "}\n";
  }
  yield text;
}

function bufferOf(bytes: Uint8Array): Buffer {
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
}

function member(name: string, bytes: Uint8Array): string {
  const buffer = bufferOf(bytes);
  const text = isUtf8(buffer) ? buffer.toString() : null;
  return text === null || NOT_PLAIN.test(text)
    ? `"${name}Base64":"${buffer.toString("base64")}"`
    : `"${name}":${JSON.stringify(text)}`;
}

export async function* readJsonLines(
  pieces: AsyncIterable<string>,
  context: SourceContext,
): Source {
  let line = 1;
  const buffer = new LineBuffer();
  const endLine = (rest: string) => {
    buffer.add(rest);
    const found = readLine(buffer, line++, context);
    buffer.clear();
    return found ?? [];
  };
  for await (const piece of pieces) {
    const ends = piece.split(LINE_BREAK);
    const start = ends.pop() as string;
    yield ends.flatMap(endLine);
    buffer.add(start);
  }
  yield [""].flatMap(endLine);
}

/** Null for an empty line. */
function readLine(
  { text, valueStart, isTooLong }: LineBuffer,
  line: number,
  context: SourceContext,
): TransferEntry | BadInput | null {
  if (isTooLong) {
    return new BadInput("it is too long; give a value of up to 512 MiB in valueBase64", line);
  }
  // This also drops the byte-order marks of files that were joined together.
  const json = text.trim();
  if (json === "") return null;
  const found = entryAt(line, context, () => parseFields(json));
  if (found instanceof BadInput || valueStart.length === 0) return found;
  return { ...found, value: Buffer.concat([...valueStart, found.value]) };
}

function parseFields(json: string): EntryFields {
  if (json.startsWith("[")) {
    throw new BadInput("it starts an array; `jq -c '.[]'` turns that into one object a line");
  }
  let fields: unknown;
  try {
    fields = JSON.parse(json);
  } catch (error) {
    const cause = (error as Error).message.replace(/ \(line \d+ column \d+\)/, "");
    throw new BadInput(`it is not JSON (${cause}); each line must hold one whole object`);
  }
  if (typeof fields !== "object" || fields === null) {
    throw new BadInput('it is not an object such as {"key":"a","value":"b"}');
  }
  // A misspelt expiry would otherwise make a key last for ever.
  const unknown = Object.keys(fields).find((name) => !(FIELDS as readonly string[]).includes(name));
  if (unknown === undefined) return fields;
  throw new BadInput(`${quote(unknown)} is not a field; the fields are ${FIELDS.join(", ")}`);
}
