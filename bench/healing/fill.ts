/** Fills keyspaces with random bytes, which no run of zeros makes cheaper to move. */
import { Buffer } from "node:buffer";
import { randomBytes } from "node:crypto";
import type { Client } from "../../src/client/mod.ts";

export const VALUE_BYTES = 4000;
const BATCH_KEYS = 250;

export function numberedKeys(count: number): Buffer[] {
  return Array.from({ length: count }, (_, index) => Buffer.from(`key${index}`));
}

export async function fill(client: Client, keys: Uint8Array[]): Promise<void> {
  for (let first = 0; first < keys.length; first += BATCH_KEYS) {
    const batch = keys.slice(first, first + BATCH_KEYS);
    const noise = randomBytes(batch.length * VALUE_BYTES);
    await client.putMany(
      batch.map((key, at) => [key, noise.subarray(at * VALUE_BYTES, (at + 1) * VALUE_BYTES)]),
    );
  }
}
