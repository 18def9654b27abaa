/** Checks the JSON that arrives on cluster links against a schema. */
import * as v from "valibot";
import { FormatError, type Reader } from "./bytes.ts";
import { readJson } from "./link.ts";

export const FINITE = v.custom<number>(Number.isFinite);
/** An id, an index or an epoch. */
export const WHOLE = v.custom<number>((value) =>
  typeof value === "number" && value >>> 0 === value
);

/** For a type that is declared apart from its schema: makes the compiler require every field. */
export type Fields<T> = { [Name in keyof Required<T>]: v.GenericSchema<T[Name]> };

/**
 * Returns the JSON as it came, and not the schema's copy of it. So fields that a later release has
 * added are kept, when a map is passed on or saved.
 */
export function readChecked<T>(body: Reader, schema: v.GenericSchema<T>): T {
  const value = readJson<T>(body);
  const [issue] = v.safeParse(schema, value, { abortEarly: true }).issues ?? [];
  if (issue === undefined) return value;
  // The library's own messages quote the value, which may be long and is not to be trusted.
  const path = v.getDotPath(issue);
  const subject = path === null ? "a frame's JSON" : `${path} in a frame's JSON`;
  if (issue.type === "check") throw new FormatError(`${subject} ${issue.message}`);
  throw new FormatError(`${subject} is ${issue.input === undefined ? "missing" : "not valid"}`);
}
