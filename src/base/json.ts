/** Copies and compares plain JSON values, several times faster than by way of their text. */

type JsonObject = Record<string, unknown>;

/** Objects that occur twice in `value` become two in the copy. */
export function copyJson<T>(value: T): T {
  if (typeof value !== "object" || value === null) return value;
  if (Array.isArray(value)) return value.map(copyJson) as T;
  const copy = { ...value } as JsonObject;
  for (const name in copy) {
    const field = copy[name];
    if (typeof field === "object") copy[name] = copyJson(field);
  }
  return copy as T;
}

/** The order of fields does not matter, and one that is `undefined` counts as absent. */
export function isSameJson(a: unknown, b: unknown): boolean {
  if (a === b) return true;
  if (typeof a !== "object" || typeof b !== "object" || a === null || b === null) return false;
  if (Array.isArray(a) || Array.isArray(b)) {
    if (!Array.isArray(a) || !Array.isArray(b) || a.length !== b.length) return false;
    for (let at = 0; at < a.length; at++) if (!isSameJson(a[at], b[at])) return false;
    return true;
  }
  let unmatched = 0;
  for (const name in a) {
    const field = (a as JsonObject)[name];
    if (!isSameJson(field, (b as JsonObject)[name])) return false;
    if (field !== undefined) unmatched--;
  }
  for (const name in b) if ((b as JsonObject)[name] !== undefined) unmatched++;
  return unmatched === 0;
}
