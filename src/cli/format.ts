/** Numbers and tables for people to read. */
import process from "node:process";
import { stripVTControlCharacters } from "node:util";
import picocolors from "picocolors";

/** The package would also colour a pipe wherever `CI` is set. */
export const colors = picocolors.createColors(
  process.stdout.isTTY === true && picocolors.isColorSupported,
);

export function formatCount(count: number): string {
  return String(Math.round(count)).replace(/\B(?=(\d{3})+$)/g, ",");
}

export function counted(count: number, noun: string, plural = `${noun}s`): string {
  return `${formatCount(count)} ${count === 1 ? noun : plural}`;
}

export function formatBytes(byteCount: number): string {
  if (byteCount < 1024) return `${Math.round(byteCount)} B`;
  const power = Math.min(4, Math.floor(Math.log2(byteCount) / 10));
  return `${(byteCount / 1024 ** power).toFixed(1)} ${"KMGT"[power - 1]}iB`;
}

export function formatSeconds(seconds: number): string {
  const whole = Math.ceil(seconds);
  if (whole < 60) return `${whole} s`;
  if (whole < 3600) return `${Math.floor(whole / 60)} min ${whole % 60} s`;
  return `${Math.floor(whole / 3600)} h ${Math.floor(whole % 3600 / 60)} min`;
}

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
