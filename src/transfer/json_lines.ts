/** JSON Lines: one object for each key. Bytes that are not plain text go in base64. */
import { Buffer, isUtf8 } from "node:buffer";
import {
  BadInput,
  type Entry,
  entryAt,
  FIELDS,
  type Fields,
  quote,
  RECORD_CHARS_MAX,
  type Source,
  type SourceContext,
} from "./entry.ts";
import { LINE_BREAK } from "./text.ts";

/** JSON would swell some of these sixfold, and pass the others to a terminal. */
const NOT_PLAIN = /(?![\t\n\r])[\p{Cc}\p{Bidi_Control}\u2028\u2029]/u;

export function formatLine({ key, value, expiresAtMs, flags }: Entry): string {
  const expiry = expiresAtMs === 0 ? "" : `,"expiresAtMs":${expiresAtMs}`;
  return `{${member("key", key)},${member("value", value)}${expiry}` +
    `${flags === 0 ? "" : `,"flags":${flags}`}}\n`;
}

function member(name: string, bytes: Uint8Array): string {
  const buffer = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
  const text = isUtf8(buffer) ? buffer.toString() : null;
  return text === null || NOT_PLAIN.test(text)
    ? `"${name}Base64":"${buffer.toString("base64")}"`
    : `"${name}":${JSON.stringify(text)}`;
}

export async function* readJsonLines(
  pieces: AsyncIterable<string>,
  context: SourceContext,
): Source {
  let line = 0;
  let unfinished = "";
  const read = (text: string) => {
    line++;
    // This also drops the byte-order marks of files that were joined together.
    const json = text.trim();
    return json === "" ? [] : entryAt(line, context, () => parseFields(json));
  };
  for await (const piece of pieces) {
    const lines = piece.split(LINE_BREAK);
    lines[0] = unfinished + lines[0];
    unfinished = lines.pop() as string;
    yield lines.flatMap(read);
    if (unfinished.length > RECORD_CHARS_MAX) {
      throw new BadInput(`it is longer than ${RECORD_CHARS_MAX} characters`, line + 1);
    }
  }
  yield [unfinished].flatMap(read);
}

function parseFields(json: string): Fields {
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
