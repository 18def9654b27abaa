/** Turns a file's bytes into entries: decodes them, picks the format and says what it leaves out. */
import { quote, type Source, type SourceContext } from "./entry.ts";
import { readJsonLines } from "./json_lines.ts";
import { checkPartOrder } from "./part_order.ts";
import { readTable, type TableOptions } from "./table.ts";
import { findLayout, type LayoutOptions } from "./table_layout.ts";
import { decodeText, peek } from "./text.ts";

const HEAD_CHARS = 64 * 1024;

export interface FileOptions extends LayoutOptions, TableOptions {
  /** By default the first character decides. */
  format?: "jsonl" | "csv" | "tsv";
  encoding?: string;
}

export async function* readFile(
  input: AsyncIterable<Uint8Array>,
  options: FileOptions,
  context: SourceContext,
): Source {
  const [headPieces, pieces] = await peek(decodeText(input, options.encoding), HEAD_CHARS);
  const head = headPieces.join("");
  const { format, columns, delimiter = format === "tsv" ? "\t" : undefined } = options;
  const looksLikeJson = columns === undefined && /^\s*(\{|\[\s*[{\]])/.test(head);
  const isBlank = head.trim() === "";
  // An empty keyspace exports nothing, but so does an export that failed at the head of a pipe.
  if (isBlank && head.length < HEAD_CHARS) context.note("the input is empty");
  if (isBlank || (format === undefined ? looksLikeJson : format === "jsonl")) {
    return yield* checkPartOrder(readJsonLines(pieces, context));
  }
  const layout = findLayout(head, { ...options, delimiter });
  for (const [index, text] of layout.title?.entries() ?? []) {
    if (/[^\s,;|]/.test(text)) {
      context.note(`line ${index + 1} is above the header: ${quote(text)}`);
    }
  }
  const unused = layout.names.filter((_, column) => layout.fields[column] === null);
  if (unused.length > 0) context.note(`columns left out: ${unused.map(quote).join(", ")}`);
  const { quotes, trim = layout.isPadded || undefined } = options;
  yield* readTable(pieces, layout, { quotes, trim }, context);
}
