/**
 * Works out, from the start of a CSV or TSV file, its delimiter and what each column is. The header is
 * the first line that, split in some way, names a key and a value.
 */
import { parse } from "csv-parse/sync";
import { BadInput, type Field, FIELDS, quote } from "./entry.ts";
import { LINE_BREAK } from "./text.ts";

const DELIMITERS = [",", "\t", ";", "|"];
const TITLE_LINES_MAX = 20;

export interface LayoutOptions {
  delimiter?: string;
  keyColumn?: string;
  valueColumn?: string;
  /** The names of the columns of a file that has no header. */
  columns?: string[];
}

export interface TableLayout {
  delimiter: string;
  /** Up to the last column that has one. */
  names: string[];
  /** What each of those columns holds; null for one that is left out. */
  fields: (Field | null)[];
  /** The lines above the header. Null if there is no header. */
  title: string[] | null;
  /** The header has spaces around its delimiters, and so the rows have too. */
  isPadded: boolean;
}

/** `Expires at ms`, `expires_at_ms` and `expiresAtMs` are one name. */
export function plainName(name: string): string {
  return name.normalize("NFKC").toLowerCase().replace(/[\s_\-\p{Cf}]/gu, "");
}

export function findLayout(head: string, options: LayoutOptions): TableLayout {
  const lines = head.split(LINE_BREAK);
  const first = lines.findIndex((line) => line.trim() !== "");
  const delimiters = options.delimiter === undefined ? DELIMITERS : [options.delimiter];
  if (options.columns !== undefined) {
    const names = options.columns;
    const fields = fieldsOf(names, options);
    if (!isComplete(fields)) throw new BadInput("--columns must name a key and a value");
    const fitting = delimiters.filter((one) => firstRow(head, one).length === names.length);
    if (delimiters.length > 1 && fitting.length !== 1) {
      const ways = fitting.length === 0 ? "no way" : "more than one way";
      const cause = `it splits into ${names.length} columns in ${ways}; give --delimiter`;
      throw new BadInput(cause, first + 1);
    }
    return checked({
      delimiter: fitting[0] ?? delimiters[0],
      names,
      fields,
      title: null,
      isPadded: false,
    });
  }
  for (const [index, line] of lines.slice(0, first + TITLE_LINES_MAX + 1).entries()) {
    for (const delimiter of delimiters) {
      const names = firstRow(line, delimiter);
      while (names.at(-1) === "") names.pop();
      const fields = fieldsOf(names, options);
      if (!isComplete(fields)) continue;
      const isPadded = line.includes(`${delimiter} `) || line.includes(` ${delimiter}`);
      return checked(
        { delimiter, names, fields, title: lines.slice(0, index), isPadded },
        index + 1,
      );
    }
  }
  const { keyColumn = "key", valueColumn = "value" } = options;
  throw new BadInput(
    `${quote(lines[first])} is not a header with the columns ${quote(keyColumn)} and ` +
      `${quote(valueColumn)}, and none follows; give --key-column and --value-column, or for a ` +
      "file without a header --columns key,value",
    first + 1,
  );
}

function firstRow(text: string, delimiter: string): string[] {
  try {
    return parse(text, {
      delimiter,
      to: 1,
      trim: true,
      relax_quotes: true,
      skip_empty_lines: true,
    })[0] ?? [];
  } catch {
    return [];
  }
}

function fieldsOf(names: string[], { keyColumn, valueColumn }: LayoutOptions): (Field | null)[] {
  const known = new Map<string, Field>();
  for (const field of FIELDS) {
    const isRenamed = field.startsWith("key")
      ? keyColumn
      : field.startsWith("value") && valueColumn;
    if (!isRenamed) known.set(plainName(field), field);
  }
  if (keyColumn) known.set(plainName(keyColumn), "key");
  if (valueColumn) known.set(plainName(valueColumn), "value");
  return names.map((name) => known.get(plainName(name)) ?? null);
}

function isComplete(fields: (Field | null)[]): boolean {
  return ["key", "value"].every((name) => fields.some((field) => field?.startsWith(name)));
}

function checked(layout: TableLayout, line?: number): TableLayout {
  const { fields, names } = layout;
  const again = fields.findIndex((field, index) => field !== null && fields.indexOf(field) < index);
  if (again >= 0) throw new BadInput(`two columns are named ${quote(names[again])}`, line);
  return layout;
}
