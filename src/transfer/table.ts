/** CSV and TSV. `csv-parse` cuts the rows; this file numbers them and judges their cells. */
import { type CsvError, type Options, Parser } from "csv-parse";
import {
  BadInput,
  entryAt,
  type EntryFields,
  parseString,
  quote,
  type Source,
  type SourceContext,
  type TransferEntry,
} from "./entry.ts";
import { plainName, type TableLayout } from "./table_layout.ts";
import { countLineBreaks, LINE_BREAK } from "./text.ts";

export interface TableOptions {
  /** Whether spaces around an unquoted cell are padding. Undecided, such a cell is reported. */
  trim?: boolean;
  /** False if a quotation mark is a character like any other. */
  quotes?: boolean;
}

/** A row holds one value, of 64 MiB by default, which its spelling may double. */
const ROW_CHARS_MAX = 256 * 2 ** 20;
const QUOTE_FIX = 'quote the cell and write each " in it as "", or give --no-quotes';
const TOTALS = /^(grand )?(totals?|sum):?$/i;
const CAUSES: Record<string, string> = {
  CSV_QUOTE_NOT_CLOSED: `a quotation mark is never closed; ${QUOTE_FIX}`,
  CSV_INVALID_CLOSING_QUOTE: `text follows a closing quotation mark; ${QUOTE_FIX}`,
  CSV_NON_TRIMABLE_CHAR_AFTER_CLOSING_QUOTE: `text follows a closing quotation mark; ${QUOTE_FIX}`,
  INVALID_OPENING_QUOTE:
    `a quotation mark is inside a cell; ${QUOTE_FIX}, or --trim if spaces precede it`,
  CSV_MAX_RECORD_SIZE: `the row is longer than ${ROW_CHARS_MAX} characters; use JSON Lines`,
};

export async function* readTable(
  pieces: AsyncIterable<string>,
  layout: TableLayout,
  options: TableOptions,
  context: SourceContext,
): Source {
  let linesToSkip = layout.title === null ? 0 : layout.title.length + 1;
  // The parser's own count takes a CRLF within quotes for two lines.
  let line = linesToSkip + 1;
  const found: (TransferEntry | BadInput)[] = [];
  let totalsNote: string | null = null;
  const keyColumn = layout.fields.indexOf("key");
  const settings: Options = {
    delimiter: layout.delimiter,
    record_delimiter: ["\r\n", "\n", "\r"],
    quote: options.quotes === false ? null : '"',
    // Most programs that write TSV leave quotation marks as they are.
    relax_quotes: layout.delimiter === "\t",
    relax_column_count: true,
    trim: options.trim === true,
    max_record_size: ROW_CHARS_MAX,
    raw: true,
    on_record(row) {
      const { record, raw } = row as unknown as { record: string[]; raw: string };
      if (!record.every((cell) => isBlank(cell, raw))) {
        found.push(
          entryAt(line, context, () => fieldsOf(record, raw, layout, options), parseString),
        );
        totalsNote = TOTALS.test(record[keyColumn] ?? "")
          ? `line ${line} looks like a row of totals, and is taken as the key ${
            quote(record[keyColumn])
          }`
          : null;
      }
      line += record.reduce((sum, cell) => sum + countLineBreaks(cell), 1);
      return null;
    },
  };
  // Faults arrive through the callbacks below.
  const parser = new Parser(settings).on("error", () => {});
  async function* feed(text: string | null): Source {
    const fault = await new Promise<Error | null | undefined>((resolve) => {
      if (text === null) parser.end(resolve);
      else parser.write(text, resolve);
    });
    yield found.splice(0);
    if (fault) throw new BadInput(CAUSES[(fault as CsvError).code] ?? fault.message, line);
  }
  for await (let piece of pieces) {
    // A title need not be valid CSV, so the parser never sees it.
    for (; linesToSkip > 0; linesToSkip--) {
      const [lineBreak] = piece.matchAll(LINE_BREAK);
      if (lineBreak === undefined) break;
      piece = piece.slice(lineBreak.index + lineBreak[0].length);
    }
    if (linesToSkip === 0) yield* feed(piece);
  }
  yield* feed(null);
  if (totalsNote !== null) context.note(totalsNote);
}

function fieldsOf(
  cells: string[],
  raw: string,
  layout: TableLayout,
  { trim }: TableOptions,
): EntryFields {
  const { names, delimiter } = layout;
  if (cells.length < names.length) {
    throw new BadInput(
      `it has ${cells.length} of the ${names.length} columns: ${quote(raw.trim())}`,
    );
  }
  if (cells.slice(names.length).some((cell) => cell.trim() !== "")) {
    throw new BadInput(
      `it has more than ${names.length} columns; quote a cell that holds ${quote(delimiter)}`,
    );
  }
  if (
    layout.title !== null && names.every((name, at) => plainName(cells[at]) === plainName(name))
  ) {
    throw new BadInput("it repeats the header; remove it, or import each file by itself");
  }
  const fields: EntryFields = {};
  for (const [column, field] of layout.fields.entries()) {
    const cell = cells[column];
    if (field === "key" || field === "value") {
      if (trim === undefined && cell !== cell.trim() && !raw.includes(quoted(cell))) {
        throw new BadInput(
          `the ${field} ${quote(cell)} has spaces around it; give --trim or --no-trim`,
        );
      }
      if (cell !== "") fields[field] = cell;
    } else if (field !== null && cell.trim() !== "") fields[field] = cell.trim();
  }
  if (fields.valueBase64 === undefined) fields.value ??= "";
  return fields;
}

/** White space is data where it is in quotes. */
function isBlank(cell: string, raw: string): boolean {
  return cell === "" || (cell.trim() === "" && !raw.includes(quoted(cell)));
}

function quoted(cell: string): string {
  return `"${cell.replaceAll('"', '""')}"`;
}
