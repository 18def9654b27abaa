/** Reads numbers, expiry times and options from a request's words, with Redis's errors. */
import { EXPIRES_AT_MS_MAX, Flag, type Request } from "../../../protocol/operation.ts";
import type { Words } from "../../../protocol/text_input.ts";
import { parseDouble } from "../text/doubles.ts";
import { INT64_MAX, INT64_MIN, parseInteger } from "../text/integers.ts";
import type { Clock } from "./command.ts";
import { CommandError, NOT_A_FLOAT, NOT_AN_INTEGER, SYNTAX } from "./errors.ts";

export interface TimeUnit {
  readonly option: string;
  readonly ms: number;
  readonly isRelative: boolean;
}

export const EX: TimeUnit = { option: "ex", ms: 1000, isRelative: true };
export const PX: TimeUnit = { option: "px", ms: 1, isRelative: true };
export const EXAT: TimeUnit = { option: "exat", ms: 1000, isRelative: false };
export const PXAT: TimeUnit = { option: "pxat", ms: 1, isRelative: false };
const UNITS = [EX, PX, EXAT, PXAT];

const NOT_POSITIVE = "ERR value is out of range, must be positive";

/** A time that has always gone by, absolute or relative. 0 will not do: it means "never". */
const PAST_MS = -1;

export function readInteger(words: Words, at: number, error = NOT_AN_INTEGER): number | bigint {
  const value = parseInteger(words.bytes, words.start(at), words.end(at));
  if (value === null) throw new CommandError(error);
  return value;
}

export function readDouble(words: Words, at: number, error = NOT_A_FLOAT): number {
  const value = parseDouble(words.bytes, words.start(at), words.end(at));
  if (Number.isNaN(value)) throw new CommandError(error);
  return value;
}

export function clamp(value: number | bigint, min: number, max: number): number {
  return value < min ? min : value > max ? max : Number(value);
}

/** A 64-bit integer as a number. No collection is so long that the rounding matters. */
export function readNumber(words: Words, at: number, error = NOT_AN_INTEGER): number {
  return Number(readInteger(words, at, error));
}

/** The error is also for a word that is no integer. */
export function readAtLeast(words: Words, at: number, min: number, error = NOT_POSITIVE): number {
  const value = readNumber(words, at, error);
  if (value < min) throw new CommandError(error);
  return value;
}

/** One whose negation is a 64-bit integer too. */
export function readNegatable(words: Words, at: number): number {
  const value = readInteger(words, at);
  if (value !== INT64_MIN) return Number(value);
  throw new CommandError(
    `ERR value is out of range, value must between ${-INT64_MAX} and ${INT64_MAX}`,
  );
}

/** The first rank of a range whose ends may count from the last of `length` elements. */
export function firstRankOf(start: number, length: number): number {
  return start < 0 ? Math.max(0, length + start) : start;
}

/** How many elements such a range has. Both ends are in it. */
export function countInRange(start: number, stop: number, length: number): number {
  const last = Math.min(stop < 0 ? length + stop : stop, length - 1);
  return Math.max(0, last + 1 - firstRankOf(start, length));
}

export function setValue(request: Request, words: Words, at: number): void {
  request.setValue(words.bytes, words.start(at), words.end(at));
}

/** For a command whose value follows its key. */
export function parseValue(request: Request, words: Words, keyAt: number): void {
  setValue(request, words, keyAt + 1);
}

function invalidExpiry(words: Words): CommandError {
  return new CommandError(`ERR invalid expire time in '${words.text(0).toLowerCase()}' command`);
}

/** As EXPIRE takes it: a time gone by is allowed. */
export function setExpiry(
  request: Request,
  words: Words,
  at: number,
  unit: TimeUnit,
  clock: Clock,
): void {
  const amount = readInteger(words, at);
  if (typeof amount === "bigint") {
    const ms = amount * BigInt(unit.ms);
    const baseMs = BigInt(unit.isRelative ? Math.floor(clock.wallMs()) : 0);
    if (ms < INT64_MIN || ms + baseMs > INT64_MAX) throw invalidExpiry(words);
  }
  const ms = Math.min(Number(amount) * unit.ms, EXPIRES_AT_MS_MAX);
  request.expiresAtMs = ms > 0 ? ms : PAST_MS;
  if (unit.isRelative) request.flags |= Flag.RelativeExpiry;
}

/** As SET takes it. */
export function setPositiveExpiry(
  request: Request,
  words: Words,
  at: number,
  unit: TimeUnit,
  clock: Clock,
): void {
  setExpiry(request, words, at, unit, clock);
  if (request.expiresAtMs === PAST_MS) throw invalidExpiry(words);
}

export type Switches = readonly { word: string; flag: number }[];

/**
 * Reads switches and at most one sort of expiry, from the word `from` on. A switch with a flag in
 * `notWithExpiry` cannot go with an expiry.
 */
export function readOptions(
  request: Request,
  words: Words,
  from: number,
  switches: Switches,
  notWithExpiry: number,
  clock: Clock,
): void {
  let unit: TimeUnit | null = null;
  let timeAt = 0;
  for (let at = from; at < words.count; at++) {
    const named = unitOf(words, at);
    const flag = named === null ? flagOf(words, at, switches) : 0;
    request.flags |= flag;
    if (flag !== 0) continue;
    if (named === null || (unit ?? named) !== named || ++at === words.count) {
      throw new CommandError(SYNTAX);
    }
    unit = named;
    timeAt = at;
  }
  const { flags } = request;
  const isContrary = (flags & Flag.IfAbsent) !== 0 && (flags & Flag.IfPresent) !== 0;
  if (isContrary || (unit !== null && (flags & notWithExpiry) !== 0)) {
    throw new CommandError(SYNTAX);
  }
  if (unit !== null) setPositiveExpiry(request, words, timeAt, unit, clock);
}

/** 0 if the word is none of them. */
export function flagOf(words: Words, at: number, switches: Switches): number {
  for (let index = 0; index < switches.length; index++) {
    if (words.isAnyCase(at, switches[index].word)) return switches[index].flag;
  }
  return 0;
}

function unitOf(words: Words, at: number): TimeUnit | null {
  for (let index = 0; index < UNITS.length; index++) {
    if (words.isAnyCase(at, UNITS[index].option)) return UNITS[index];
  }
  return null;
}
