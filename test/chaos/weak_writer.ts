/**
 * Checks the bounds of the weaker modes. One writer counts up on one key with fast writes, one at a
 * time, so the stored number says which of them have survived.
 *
 * - A fast write may be lost, but never once a flush has covered it.
 * - An eventual read gives a number that was written.
 */
import assert from "node:assert/strict";
import { type Client, WeftError } from "../../src/client/mod.ts";
import type { Random } from "../sim/random.ts";
import { outcomeOf } from "./contended_keys.ts";

export class WeakWriter {
  readonly #client: Client;
  readonly #random: Random;
  readonly #tally: (name: string) => void;
  #generation = 0;
  #written = 0;
  #flushed = 0;

  /** A flush covers all of a client's writes, so nothing else may use `client`. */
  constructor(client: Client, random: Random, tally: (name: string) => void) {
    this.#client = client;
    this.#random = random;
    this.#tally = tally;
  }

  get #key(): string {
    return `weak${this.#generation}`;
  }

  async step(): Promise<void> {
    const outcome = await this.#client.put(this.#key, `${++this.#written}`, { ack: "fast" })
      .then(() => "ok", outcomeOf);
    if (outcome === "unknown") {
      // That write may land at any time, over any later one.
      this.#generation++;
      this.#written = this.#flushed = 0;
    }
    if (outcome !== "ok") return;
    this.#tally("fast put");
    const draw = this.#random.next();
    if (draw < 0.2) await this.#flush();
    else if (draw < 0.4) await this.check().catch(outcomeOf);
    else if (draw < 0.6) await this.#readEventually().catch(outcomeOf);
  }

  async check(): Promise<void> {
    const stored = Number(await this.#client.getText(this.#key));
    assert(
      stored >= this.#flushed && stored <= this.#written,
      `${this.#key} holds ${stored}, with ${this.#flushed} flushed and ${this.#written} written`,
    );
  }

  async #flush(): Promise<void> {
    try {
      await this.#client.flush();
      this.#flushed = this.#written;
      this.#tally("flush");
    } catch (error) {
      assert(error instanceof WeftError, error as Error);
      this.#tally("failed flush");
    }
  }

  async #readEventually(): Promise<void> {
    const text = await this.#client.getText(this.#key, { consistency: "eventual" });
    assert(Number(text) <= this.#written, `an eventual read gives ${text}, which nobody wrote`);
    this.#tally("eventual get");
  }
}
