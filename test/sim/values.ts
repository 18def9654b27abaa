/** Values of mixed sizes that name themselves, so that every byte read can be checked. */
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { Random } from "./random.ts";

const NAME_BYTES = 4;
const noiseSource = new Random(0);
const NOISE = Uint8Array.from({ length: 512 * 1024 }, () => noiseSource.bits());

export class Values {
  /** Whether a few are so large that they are written in slices. */
  hasLarge = true;
  readonly #random: Random;
  readonly #made = new Map<string, Uint8Array>([["", new Uint8Array(0)]]);

  constructor(random: Random) {
    this.#random = random;
  }

  /** Returns the name of a new value. */
  make(): string {
    const random = this.#random;
    const size = random.chance(0.002) && this.hasLarge
      ? random.integer(257 * 1024, 400 * 1024)
      : Math.floor(random.scaled(NAME_BYTES, random.chance(0.6) ? 200 : 14_000));
    const at = random.integer(0, NOISE.length - size);
    const bytes = NOISE.slice(at, at + size);
    new DataView(bytes.buffer).setUint32(0, this.#made.size);
    const name = `v${this.#made.size}`;
    this.#made.set(name, bytes);
    return name;
  }

  bytesOf(name: string): Uint8Array {
    return this.#made.get(name)!;
  }

  /** Fails on bytes that nobody wrote. */
  nameOf(bytes: Uint8Array, key: string): string {
    const name = bytes.length < NAME_BYTES
      ? ""
      : `v${new DataView(bytes.buffer, bytes.byteOffset).getUint32(0)}`;
    const made = this.#made.get(name);
    if (made !== undefined && Buffer.compare(made, bytes) === 0) return name;
    assert.fail(`wrong bytes for ${key}: ${bytes.length} read, ${name} has ${made?.length}`);
  }
}
