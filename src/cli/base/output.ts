/** Standard output and error: writes that can be awaited, and text that is safe on a terminal. */
import process from "node:process";

export { printable } from "../../io/printable.ts";

/** Whoever read the output has gone, as `head` does. The command ends quietly. */
export class OutputClosed extends Error {}

/** Resolves once the system has the bytes, so a slow reader holds the command back. */
export function write(data: string | Uint8Array): Promise<void> {
  return new Promise((resolve, reject) => {
    process.stdout.write(data, (error?: NodeJS.ErrnoException | null) => {
      if (!error) resolve();
      else reject(error.code === "EPIPE" ? new OutputClosed() : error);
    });
  });
}

export function print(...lines: string[]): Promise<void> {
  return write(lines.map((line) => `${line}\n`).join(""));
}

/** Writes to standard error, where a failure has nowhere left to be reported. */
export function note(line: string): Promise<void> {
  return new Promise((resolve) => process.stderr.write(`${line}\n`, () => resolve()));
}
