/**
 * Sends the same random pipelines to Weft and to a real memcached, and compares the replies byte
 * for byte. A suite keeps clear of the differences that `docs/reference/memcached.md` lists, or
 * evens them out.
 */
import assert from "node:assert/strict";
import { Random } from "../sim/random.ts";
import type { Wire } from "../support/peers.ts";
import { packet } from "./packets.ts";

/** Sends a pipeline, and returns its replies. */
export type Ask = (text: string) => string | Promise<string>;

/** Stands for the last token that a server gave for the command's key. */
export const TOKEN = "<token>";

/** The cas tokens that one server has given. */
export class Tokens {
  readonly #latest = new Map<string, string>();
  readonly #ordinals = new Map<string, number>();

  latest(key: string): string {
    return this.#latest.get(key) ?? "0";
  }

  /** Numbers them in order of appearance. */
  name(key: string, token: string): string {
    if (token === "0") return token;
    // Weft gives this to every item that has expired as it is created.
    const name = token === "1" ? `${this.#ordinals.size}` : `${key} ${token}`;
    this.#latest.set(key, token);
    if (!this.#ordinals.has(name)) this.#ordinals.set(name, this.#ordinals.size);
    return `#${this.#ordinals.get(name)}`;
  }
}

export interface Suite {
  /** Uses up memcached's token 1, empties the server, and zeroes its counters. */
  opening: string;
  /** Each must turn up in a run, or the run has shown too little. */
  expected: RegExp[];
  randomCommand(random: Random): string;
  /** Puts a server's own tokens into a command. */
  fill(command: string, tokens: Tokens): string;
  even(replies: string, tokens: Tokens): string;
}

/** The reply to a `version`, or to a binary no-op, marks the end of the pipeline's replies. */
export function askOver(wire: Wire): Ask {
  const noop = packet({ opcode: 0x0a, opaque: 0x454e4421 });
  return async (text) => {
    const isBinary = text.startsWith("\x80");
    wire.send(text + (isBinary ? noop : "version\r\n"));
    const replies = await wire.readUntil(isBinary ? `\x81${noop.slice(1)}` : "VERSION ");
    if (!isBinary) await wire.readUntil("\r\n");
    return replies;
  };
}

export async function compare(
  suite: Suite,
  weft: Ask,
  memcached: Ask,
  { seed, rounds }: { seed: number; rounds: number },
): Promise<void> {
  const random = new Random(seed);
  const [ours, theirs] = [weft, memcached].map((ask) => {
    const tokens = new Tokens();
    return async (commands: string[]) =>
      suite.even(await ask(commands.map((one) => suite.fill(one, tokens)).join("")), tokens);
  });
  const unseen = new Set(suite.expected);
  for (let round = 0; round < rounds; round++) {
    const commands = round === 0
      ? [suite.opening]
      : Array.from({ length: random.integer(1, 12) }, () => suite.randomCommand(random));
    const [actual, expected] = [await ours(commands), await theirs(commands)];
    if (actual !== expected) {
      const show = (text: unknown) => JSON.stringify(text).replace(/(.)\1{20,}/g, "$1...");
      assert.fail(
        `seed ${seed}, round ${round}: the replies differ\n${show(commands)}\n` +
          `weft      ${show(actual)}\nmemcached ${show(expected)}`,
      );
    }
    for (const reply of unseen) if (reply.test(actual)) unseen.delete(reply);
  }
  assert.deepEqual([...unseen], [], "replies that never turned up");
}
