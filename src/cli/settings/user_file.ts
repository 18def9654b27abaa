/** Reads the files that operators write, however their editor saved them. */
import { readFileSync } from "node:fs";
import { parse, TomlError, type TomlTable } from "smol-toml";
import { Exit, Failure } from "../base/failure.ts";

const CAUSES: Record<string, string> = {
  ENOENT: "there is no such file",
  EACCES: "this user may not read it",
  EISDIR: "it is a folder",
};

export function usage(message: string): Failure {
  return new Failure(message, Exit.Usage);
}

/** `flag` names the file's purpose in an error. */
export function readText(path: string, flag: string): string {
  let bytes: Uint8Array;
  try {
    bytes = readFileSync(path);
  } catch (error) {
    const { code = "", message } = error as NodeJS.ErrnoException;
    throw usage(`cannot read ${flag} ${JSON.stringify(path)}: ${CAUSES[code] ?? message}`);
  }
  try {
    return new TextDecoder(encodingOf(bytes), { fatal: true }).decode(bytes).replace(
      /\r\n?/g,
      "\n",
    );
  } catch {
    throw usage(`${flag} ${JSON.stringify(path)} is not UTF-8 or UTF-16 text; save it as UTF-8`);
  }
}

/** White space around it is ignored. */
export function readSecretLine(path: string, flag: string): string {
  const secret = readText(path, flag).trim();
  if (secret === "") throw usage(`${flag} ${JSON.stringify(path)} is empty`);
  if (secret.includes("\n")) {
    throw usage(`${flag} ${JSON.stringify(path)} has several lines; keep only the secret`);
  }
  return secret;
}

function encodingOf([first, second]: Uint8Array): string {
  if (first === 0xff && second === 0xfe || second === 0) return "utf-16le";
  return first === 0xfe && second === 0xff || first === 0 ? "utf-16be" : "utf-8";
}

/** An error never quotes the file, which may hold secrets. */
export function readToml(path: string, flag: string): TomlTable {
  const text = readText(path, flag);
  try {
    return parse(text);
  } catch (error) {
    if (!(error instanceof TomlError)) throw error;
    const cause = error.message.split("\n")[0].replace(/^Invalid TOML document: /, "");
    const hint = hintFor(text.split("\n")[error.line - 1] ?? "");
    throw usage(`${path}, line ${error.line}, column ${error.column}: ${cause}${hint}`);
  }
}

function hintFor(line: string): string {
  if (line.startsWith("```")) return "; remove the lines of backticks, which are Markdown";
  if (/[“”‘’]/.test(line)) return "; use straight quotes";
  if (/[\u00a0\u200b\ufeff]/.test(line)) {
    return "; the line has an invisible character, so retype it";
  }
  if (/".*\\/.test(line)) return "; put a path with backslashes in 'single quotes'";
  return /=\s*[^\s"'[]/.test(line) ? "; put text, sizes and times in quotes" : "";
}

/** A question that names the nearest of `names`, or nothing if none is near. */
export function suggestion(given: string, names: Iterable<string>): string {
  const [nearest] = [...names].map((name) => ({ name, steps: editDistance(given, name) }))
    .sort((a, b) => a.steps - b.steps);
  const isNear = nearest !== undefined && nearest.steps <= Math.max(2, given.length / 4);
  return isNear ? `; did you mean ${nearest.name}?` : "";
}

function editDistance(a: string, b: string): number {
  let row = Array.from({ length: b.length + 1 }, (_, at) => at);
  for (let i = 0; i < a.length; i++) {
    const next = [i + 1];
    for (let j = 0; j < b.length; j++) {
      const isSame = a[i].toLowerCase() === b[j].toLowerCase();
      next.push(Math.min(next[j] + 1, row[j + 1] + 1, row[j] + (isSame ? 0 : 1)));
    }
    row = next;
  }
  return row[b.length];
}
