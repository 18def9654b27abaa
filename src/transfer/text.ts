/** The one place where a file's bytes become text. What the file does not mark is never guessed. */
import { Buffer } from "node:buffer";
import { BadInput } from "./entry.ts";

const SNIFFED_BYTES = 512;
const MARKS = [["efbbbf", "utf-8"], ["fffe", "utf-16le"], ["feff", "utf-16be"]];
const NOT_TEXT = [
  ["1f8b", "it is compressed with gzip; pipe it through gunzip"],
  ["504b0304", "it is a zip archive or a workbook; unpack it, or save the sheet as CSV"],
  ["d0cf11e0", "it is an Excel workbook; save the sheet as CSV"],
  ["52454449533030", "it is a Redis dump; leave out --format"],
  ["fffe0000", "it is UTF-32; save it as UTF-8"],
  ["0000feff", "it is UTF-32; save it as UTF-8"],
];

export const LINE_BREAK = /\r\n|\r|\n/g;

export function countLineBreaks(text: string): number {
  return text.match(LINE_BREAK)?.length ?? 0;
}

/** The first pieces, `length` long in all if there are so many, and then the whole stream again. */
export async function peek<T extends { length: number }>(
  pieces: AsyncIterable<T>,
  length: number,
): Promise<[head: T[], all: AsyncIterable<T>]> {
  const iterator = pieces[Symbol.asyncIterator]();
  const head: T[] = [];
  let fault: unknown;
  try {
    for (let taken = 0; taken < length; taken += head[head.length - 1].length) {
      const next = await iterator.next();
      if (next.done) break;
      head.push(next.value);
    }
  } catch (error) {
    if (head.every((piece) => piece.length === 0)) throw error;
    fault = error;
  }
  async function* all() {
    try {
      yield* head;
      if (fault !== undefined) throw fault;
      yield* { [Symbol.asyncIterator]: () => iterator };
    } finally {
      await iterator.return?.();
    }
  }
  return [head, all()];
}

/** Pieces of text, none of which ends between a CR and its LF. A byte-order mark beats `encoding`. */
export async function* decodeText(
  input: AsyncIterable<Uint8Array>,
  encoding?: string,
): AsyncGenerator<string> {
  const [head, pieces] = await peek(input, SNIFFED_BYTES);
  const name = encodingOf(Buffer.concat(head).subarray(0, SNIFFED_BYTES), encoding);
  // The strict one finds that there is a fault, and the lenient one where.
  const strict = new TextDecoder(name, { fatal: true });
  // Left to drop the mark by itself, Deno's decoder also drops one in the middle of a stream.
  const lenient = new TextDecoder(name, { ignoreBOM: true });
  let isAtStart = true;
  let line = 1;
  let held = "";
  function* decode(bytes: Uint8Array | undefined): Generator<string> {
    const stream = bytes !== undefined;
    let text = held + lenient.decode(bytes, { stream });
    if (isAtStart && text !== "") [text, isAtStart] = [text.replace(/^\ufeff/, ""), false];
    try {
      strict.decode(bytes, { stream });
    } catch {
      text = text.slice(0, text.indexOf("\ufffd"));
      yield text;
      throw new BadInput(
        `it is not valid ${name.toUpperCase()}; name the file's encoding, such as ` +
          "--encoding windows-1252",
        line + countLineBreaks(text),
      );
    }
    held = stream && text.endsWith("\r") ? "\r" : "";
    text = text.slice(0, text.length - held.length);
    line += countLineBreaks(text);
    yield text;
  }
  for await (const bytes of pieces) yield* decode(bytes);
  yield* decode(undefined);
}

function encodingOf(head: Buffer, named: string | undefined): string {
  const hex = head.toString("hex", 0, 8);
  const refusal = NOT_TEXT.find(([start]) => hex.startsWith(start));
  if (refusal !== undefined) throw new BadInput(refusal[1]);
  const known = MARKS.find(([mark]) => hex.startsWith(mark))?.[1] ?? named;
  if (known !== undefined) return known;
  // Every format starts mostly in ASCII, so unmarked UTF-16 has a zero in every other byte.
  const zeros = [0, 0];
  head.forEach((byte, at) => zeros[at % 2] += byte === 0 ? 1 : 0);
  if (Math.abs(zeros[0] - zeros[1]) <= head.length / 4) return "utf-8";
  return zeros[1] > zeros[0] ? "utf-16le" : "utf-16be";
}
