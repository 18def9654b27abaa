/** Numbers and tables for people to read. */
import process from "node:process";
import { stripVTControlCharacters } from "node:util";
import picocolors from "picocolors";

export { counted, formatBytes, formatCount, formatSeconds } from "../../base/quantities.ts";

/** The package would also colour a pipe wherever `CI` is set. */
export const colors = picocolors.createColors(
  process.stdout.isTTY === true && picocolors.isColorSupported,
);

/** `align` has an `l` or an `r` for each column. Cells may be coloured. */
export function table(align: string, header: string[], rows: string[][]): string[] {
  const all = [header.map(colors.dim), ...rows];
  const widthOf = (cell: string) => stripVTControlCharacters(cell).length;
  const widths = header.map((_, column) => Math.max(...all.map((row) => widthOf(row[column]))));
  return all.map((row) =>
    row.map((cell, column) => {
      const padding = " ".repeat(widths[column] - widthOf(cell));
      return align[column] === "r" ? padding + cell : cell + padding;
    }).join("  ").trimEnd()
  );
}
