/** Keys that are written once, before or amid the faults, and must all be there at the end. */
import assert from "node:assert/strict";
import type { Client } from "../../src/client/mod.ts";
import type { Random } from "../sim/random.ts";
import { outcomeOf } from "./contended_keys.ts";
import { drawLength, labelOf, valueOf } from "./values.ts";

const KEYS_MAX = 20_000;
const BATCH_KEYS = 200;

export class ColdKeys {
  readonly #random: Random;
  readonly #writes: { label: string; outcome: "ok" | "failed" | "unknown" }[] = [];

  constructor(random: Random) {
    this.#random = random;
  }

  async add(client: Client): Promise<void> {
    const index = this.#writes.length;
    if (index === KEYS_MAX) return;
    const label = `${index}:${drawLength(this.#random)}`;
    this.#writes.push({ label, outcome: "unknown" });
    this.#writes[index].outcome = await client.put(`cold${index}`, valueOf(label))
      .then(() => "ok" as const, outcomeOf);
  }

  /** Returns how many there are. */
  async check(client: Client): Promise<number> {
    for (let first = 0; first < this.#writes.length; first += BATCH_KEYS) {
      const writes = this.#writes.slice(first, first + BATCH_KEYS);
      const values = await client.getMany(writes.map((_, at) => `cold${first + at}`));
      writes.forEach(({ label, outcome }, at) => {
        const found = labelOf(values[at]);
        const allowed: (string | null)[] =
          { ok: [label], failed: [null], unknown: [label, null] }[outcome];
        assert(allowed.includes(found), `cold${first + at} is ${found} after a put (${outcome})`);
      });
    }
    return this.#writes.length;
  }
}
