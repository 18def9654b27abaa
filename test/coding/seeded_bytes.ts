import { createHash } from "node:crypto";

/** Random-looking bytes that depend only on the seed. */
export function seededBytes(length: number, seed: number): Uint8Array {
  const hash = createHash("shake128", { outputLength: length + 1 }).update(String(seed));
  return new Uint8Array(hash.digest().subarray(1));
}
