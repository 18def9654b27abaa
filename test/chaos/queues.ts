/** One client that uses a list as a queue, long enough to be a tree. No element is lost or popped twice. */
import type { Client } from "../../src/client/mod.ts";
import type { Reply } from "../check/collection_model.ts";
import { CollectionStates } from "../check/collection_states.ts";
import type { Random } from "../sim/random.ts";
import { outcomeOf } from "./contended_keys.ts";

const LENGTH_MAX = 400;
const BATCH_MAX = 60;
const ELEMENT_BYTES_MAX = 3000;

export class Queues {
  /** The last is in use. Each of the others was left after a write of unknown outcome. */
  readonly #queues: CollectionStates[] = [];
  readonly #client: Client;
  readonly #random: Random;
  readonly #tally: (name: string) => void;
  #made = 0;

  constructor(client: Client, random: Random, tally: (name: string) => void) {
    this.#client = client;
    this.#random = random;
    this.#tally = tally;
  }

  async step(): Promise<void> {
    const random = this.#random;
    const queues = this.#queues;
    if (queues.at(-1)?.isInDoubt ?? true) {
      queues.push(new CollectionStates([`queue${queues.length}`], false));
    }
    const queue = queues.at(-1)!;
    const [key] = queue.keys;
    const length = Math.floor(random.scaled(1, BATCH_MAX));
    const pops = random.chance((queue.all[0].values.get(key)?.items.length ?? 0) / LENGTH_MAX);
    const element = () => `e${++this.#made}`.padEnd(random.scaled(1, ELEMENT_BYTES_MAX), ".");
    const words = pops
      ? ["lpop", key, `${length}`]
      : ["rpush", key, ...Array.from({ length }, element)];
    const outcome = await this.#call(queue, words).catch(outcomeOf);
    if (outcome === "unknown") queue.unanswered([words]);
    if (outcome === undefined) this.#tally(words[0]);
  }

  async check(): Promise<void> {
    for (const queue of this.#queues) await this.#call(queue, ["lrange", queue.keys[0], "0", "-1"]);
  }

  async #call(queue: CollectionStates, words: string[]): Promise<void> {
    const [name, ...rest] = words;
    queue.answered([words], [await this.#client.callText(name, ...rest) as Reply]);
  }
}
