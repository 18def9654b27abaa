/** A command's own errors. Where Redis has the same error, the text starts with Redis's. */

/** A command's refusal. Its message starts with the code, such as `ERR`. */
export class CommandError extends Error {}

export const SYNTAX = "ERR syntax error";
export const NOT_AN_INTEGER = "ERR value is not an integer or out of range";
