/**
 * Checks that parsed JSON has the type that it is taken for. The compiler requires a shape to cover
 * every field of its type. Fields beyond those pass, so that a later release may add some.
 */
import { FormatError, type Reader } from "./bytes.ts";
import { readJson } from "./link.ts";

export type Shape<T> = (value: unknown) => value is T;

export const text: Shape<string> = (value) => typeof value === "string";
export const truth: Shape<boolean> = (value) => typeof value === "boolean";
export const number: Shape<number> = (value): value is number => Number.isFinite(value);
/** An id, an index or an epoch. */
export const whole: Shape<number> = (value): value is number =>
  typeof value === "number" && value >>> 0 === value;

export function oneOf<const T>(choices: readonly T[]): Shape<T> {
  return (value): value is T => choices.includes(value as T);
}

export function nullable<T>(shape: Shape<T>): Shape<T | null> {
  return (value) => value === null || shape(value);
}

export function optional<T>(shape: Shape<T>): Shape<T | undefined> {
  return (value) => value === undefined || shape(value);
}

export function list<T>(shape: Shape<T>): Shape<T[]> {
  return (value) => Array.isArray(value) && value.every(shape);
}

export type Fields<T> = { [Name in keyof Required<T>]: Shape<T[Name]> };

/** `holds` tests what the fields must have to do with each other. */
export function record<T>(fields: Fields<T>, holds: (value: T) => boolean = () => true): Shape<T> {
  const entries = Object.entries<Shape<unknown>>(fields);
  return (value): value is T =>
    typeof value === "object" && value !== null &&
    entries.every(([name, shape]) => shape((value as Record<string, unknown>)[name])) &&
    holds(value as T);
}

export function readShaped<T>(body: Reader, shape: Shape<T>): T {
  const value = readJson<unknown>(body);
  if (!shape(value)) throw new FormatError("a frame's JSON lacks a field or has a wrong one");
  return value;
}
