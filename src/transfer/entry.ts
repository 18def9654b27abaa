/** What every format carries, and the fields in which files spell it. */
import { Buffer, isUtf8 } from "node:buffer";
import { EXPIRES_AT_MS_MAX, KEY_BYTES_MAX } from "../../protocol/operation.ts";
import { bytesOfItems, type CollectionPart } from "./collection_part.ts";

/** A key that holds a string. */
export interface TransferEntry {
  key: Uint8Array;
  value: Uint8Array;
  /** Unix time; 0 means never. */
  expiresAtMs: number;
  /** memcached's. */
  flags: number;
  /** Where in a file it began. */
  line?: number;
}

export type Transferred = TransferEntry | CollectionPart;

export function isPart(entry: Transferred): entry is CollectionPart {
  return "type" in entry;
}

/** A collection's key counts once. */
export function byteCountOf(entry: Transferred): number {
  if (!isPart(entry)) return entry.key.length + entry.value.length;
  const { encoded } = entry;
  const itemBytes = encoded
    ? encoded.words.length - 4 * encoded.wordCount
    : bytesOfItems(entry.items);
  return (entry.part === 1 ? entry.key.length : 0) + itemBytes;
}

/** A collection counts as a key at its last part. */
export function totalsOf(entries: Transferred[]): [keyCount: number, byteCount: number] {
  const keys = entries.filter((entry) => !isPart(entry) || entry.end === "whole");
  return [keys.length, entries.reduce((sum, entry) => sum + byteCountOf(entry), 0)];
}

/** Yielded for a record that can be passed over, and thrown where nothing after it can be trusted. */
export class BadInput extends Error {
  constructor(cause: string, line?: number) {
    super(line === undefined ? cause : `line ${line}: ${cause}`);
  }
}

/** Each step is as much as the source has at hand, so that no key costs a turn of the event loop. */
export type Source = AsyncIterable<(Transferred | BadInput)[]>;

export interface SourceContext {
  /** The clock that will judge expiry. */
  nowMs(): number;
  /** Tells the user of something that was left out. */
  note(message: string): void;
}

export const FIELDS = [
  "key",
  "keyBase64",
  "value",
  "valueBase64",
  "expiresAtMs",
  "ttlMs",
  "flags",
] as const;

export type Field = typeof FIELDS[number];
export type EntryFields = Partial<Record<Field, unknown>>;

/** 1973 in milliseconds, and the year 5138 in seconds. */
const EXPIRES_AT_MS_MIN = 1e11;
const QUOTED_CHARS_MAX = 60;
/** Keys often differ only at their ends. */
const QUOTED_KEY_BYTES_MAX = 200;

export function quote(value: unknown): string {
  const text = JSON.stringify(typeof value === "string" ? value.slice(0, QUOTED_CHARS_MAX) : value);
  return text.length > QUOTED_CHARS_MAX ? `${text.slice(0, QUOTED_CHARS_MAX)}...` : text;
}

/** A key for a message. One that is not UTF-8 is spelt as `redis-cli` spells it. */
export function quoteKey(key: Uint8Array): string {
  const head = Buffer.from(key.subarray(0, QUOTED_KEY_BYTES_MAX));
  const escape = (byte: string) => `\\x${byte.charCodeAt(0).toString(16).padStart(2, "0")}`;
  const text = isUtf8(key)
    ? JSON.stringify(head.toString())
    : `"${head.toString("latin1").replace(/[^ -~]|["\\]/g, escape)}"`;
  return head.length < key.length ? `${text}...` : text;
}

/** The fault of a key that Weft cannot hold, or null. */
export function faultOfKey(key: Uint8Array): BadInput | null {
  if (key.length <= KEY_BYTES_MAX) return null;
  return new BadInput(
    `the key has ${key.length} bytes, and the limit is ${KEY_BYTES_MAX}: ${quoteKey(key)}`,
  );
}

/** How often a key is read that changes while it is. */
export const ATTEMPTS_MAX = 10;

export function keepsChanging(key: Uint8Array): string {
  return `the type or expiry of ${quoteKey(key)} changed during each of ${ATTEMPTS_MAX} reads`;
}

/** When a key expires that has `ttlMs` left at `nowMs`. */
export function expiryAfter(nowMs: number, ttlMs: number): number {
  return Math.min(Math.ceil(nowMs) + ttlMs, EXPIRES_AT_MS_MAX);
}

/** Both functions throw a {@link BadInput} with no line for a record that makes no sense. */
export function entryAt<Fields extends EntryFields, Entry>(
  line: number,
  context: SourceContext,
  read: () => Fields,
  parse: (key: Uint8Array, fields: Fields, line: number, context: SourceContext) => Entry,
): Entry | BadInput {
  let key: Uint8Array | undefined;
  try {
    const fields = read();
    key = bytesOf(fields, "key");
    const fault = faultOfKey(key);
    if (fault !== null) return new BadInput(fault.message, line);
    return parse(key, fields, line, context);
  } catch (error) {
    if (!(error instanceof BadInput)) throw error;
    return new BadInput(key ? `${error.message} (key ${quoteKey(key)})` : error.message, line);
  }
}

export function parseString(
  key: Uint8Array,
  fields: EntryFields,
  line: number,
  context: SourceContext,
): TransferEntry {
  const value = bytesOf(fields, "value");
  const flags = numberOf(fields, "flags", 2 ** 32 - 1) ?? 0;
  return { key, value, expiresAtMs: expiryOf(fields, context), flags, line };
}

/** A misspelt expiry would otherwise make a key last for ever. */
export function checkFields(fields: object, names: readonly string[]): void {
  const unknown = Object.keys(fields).find((name) => !names.includes(name));
  if (unknown === undefined) return;
  throw new BadInput(`${quote(unknown)} is not a field; the fields are ${names.join(", ")}`);
}

function bytesOf(fields: EntryFields, name: "key" | "value"): Uint8Array {
  const base64 = fields[`${name}Base64`] ?? undefined;
  const text = fields[name] ?? undefined;
  if (text !== undefined && base64 !== undefined) {
    throw new BadInput(`it has both ${name} and ${name}Base64; give one`);
  }
  const given = text ?? base64;
  if (given === undefined) throw new BadInput(`it has no ${name}`);
  if (typeof given !== "string") {
    throw new BadInput(`the ${name} ${quote(given)} is not a string; put it in quotes`);
  }
  if (base64 === undefined) {
    if (!given.isWellFormed()) {
      throw new BadInput(`the ${name} has half of a surrogate pair; give bytes in ${name}Base64`);
    }
    return Buffer.from(given);
  }
  return decodeBase64(given, `${name}Base64`);
}

export function decodeBase64(given: string, name: string): Buffer {
  const bytes = Buffer.from(given, "base64");
  // The decoder passes over whatever it does not know.
  if (bytes.toString("base64") !== given.padEnd(Math.ceil(given.length / 4) * 4, "=")) {
    throw new BadInput(`${name} ${quote(given)} is not base64`);
  }
  return bytes;
}

export function expiryOf(fields: EntryFields, context: SourceContext): number {
  const ttlMs = numberOf(fields, "ttlMs", EXPIRES_AT_MS_MAX);
  const atMs = numberOf(fields, "expiresAtMs", EXPIRES_AT_MS_MAX) ?? 0;
  if (atMs > 0 && atMs < EXPIRES_AT_MS_MIN) {
    throw new BadInput(`expiresAtMs ${atMs} is before 1973; give Unix time in milliseconds`);
  }
  if (ttlMs === undefined) return atMs;
  if (atMs > 0) throw new BadInput("it has both expiresAtMs and ttlMs; give one");
  if (ttlMs === 0) throw new BadInput("ttlMs is 0; leave it out for a key that never expires");
  return expiryAfter(context.nowMs(), ttlMs);
}

function numberOf(fields: EntryFields, name: Field, max: number): number | undefined {
  const given = fields[name] ?? undefined;
  if (given === undefined) return undefined;
  const number = typeof given === "string" && isExact(given) ? Number(given) : given;
  if (typeof number === "number" && Number.isInteger(number) && number >= 0 && number <= max) {
    return number;
  }
  throw new BadInput(
    `${name} ${quote(given)} is not a whole number from 0 to ${max} in plain digits`,
  );
}

/** `5.0` and `1.25E+2` are. `5.000` may mean thousands, and `1.7E+12` is a spreadsheet's rounding. */
function isExact(number: string): boolean {
  const [, fraction, exponent] = /^\d\.(\d+)e\+?(\d+)$/i.exec(number) ?? [];
  return fraction === undefined
    ? /^\d+(\.00?)?$/.test(number)
    : fraction.length >= Number(exponent);
}
