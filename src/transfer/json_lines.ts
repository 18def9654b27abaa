/** JSON Lines: one object for each key, or for each part of a large collection. Bytes that are not plain text go in base64. */
import { Buffer } from "node:buffer";
import { formatPart } from "./collection_format.ts";
import { parsePart } from "./collection_parse.ts";
import {
  BadInput,
  checkFields,
  entryAt,
  FIELDS,
  isPart,
  parseString,
  type Source,
  type SourceContext,
  type Transferred,
} from "./entry.ts";
import { LineBuffer } from "./line_buffer.ts";
import { bufferOf, formatMember } from "./plain_text.ts";
import { LINE_BREAK } from "./text.ts";

/** A larger value goes in base64 and in pieces, since its line might not fit in a string. */
const WHOLE_VALUE_BYTES_MAX = 64 * 2 ** 20;
/** A multiple of three, so that only the last piece is padded. */
const PIECE_BYTES = 3 * 2 ** 20;

/** The entries' lines, in pieces to be written one after another. */
export function* formatLines(entries: Transferred[]): Generator<string> {
  let text = "";
  for (const entry of entries) {
    if (isPart(entry)) {
      text += formatPart(entry);
      continue;
    }
    const { key, value } = entry;
    text += `{${formatMember("key", key)},`;
    if (value.length <= WHOLE_VALUE_BYTES_MAX) text += formatMember("value", value);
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
): Transferred | BadInput | null {
  if (isTooLong) {
    return new BadInput("it is too long; give a value of up to 512 MiB in valueBase64", line);
  }
  // This also drops the byte-order marks of files that were joined together.
  const json = text.trim();
  if (json === "") return null;
  const found = entryAt(line, context, () => parseFields(json), parseEntry);
  if (found instanceof BadInput || isPart(found) || valueStart.length === 0) return found;
  return { ...found, value: Buffer.concat([...valueStart, found.value]) };
}

function parseEntry(...args: Parameters<typeof parsePart>): Transferred {
  const [, fields] = args;
  return "type" in fields ? parsePart(...args) : parseString(...args);
}

function parseFields(json: string): Record<string, unknown> {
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
  if (!("type" in fields)) {
    if ("items" in fields) throw new BadInput('it has items but no type, such as "type":"list"');
    checkFields(fields, FIELDS);
  }
  return fields as Record<string, unknown>;
}
