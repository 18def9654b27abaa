/** Values of mixed sizes that name themselves, so that every byte read can be checked. */
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { Random } from "./random.ts";

const NAME_BYTES = 4;
/** Long enough to be written in slices. */
export const LONG_BYTES = 400 * 1024;
const noiseSource = new Random(0);
const NOISE = Uint8Array.from({ length: 512 * 1024 }, () => noiseSource.bits());

/** An APPEND, at either end, or a SETRANGE. */
export interface Edit {
  at: "start" | "end" | number;
  bytes: Uint8Array;
}

export class Values {
  readonly #random: Random;
  readonly #made = new Map<string, Uint8Array>([["", new Uint8Array(0)]]);
  /** By the name of the value that each leaves. Those values are known by their bytes alone. */
  readonly edits = new Map<string, Edit>();

  constructor(random: Random) {
    this.#random = random;
  }

  /** Returns the name of a new value. */
  make(size = this.#drawSize()): string {
    const random = this.#random;
    const at = random.integer(0, NOISE.length - size);
    const bytes = NOISE.slice(at, at + size);
    new DataView(bytes.buffer).setUint32(0, this.#made.size);
    return this.#add(bytes);
  }

  /** Returns the name of what a random edit makes of a value, or of an absent key. */
  edit(name: string | null): string {
    const random = this.#random;
    const old = this.bytesOf(name ?? "");
    const from = random.integer(0, NOISE.length / 2);
    const bytes = NOISE.slice(from, from + Math.floor(random.scaled(8, 6000)));
    new DataView(bytes.buffer).setUint32(NAME_BYTES, this.#made.size);
    const far = old.length + Math.floor(random.scaled(1, Math.max(2, LONG_BYTES - old.length)));
    const inside = random.integer(0, old.length);
    const at = random.pick(["start", "end", "end", "end", inside, inside, far] as const);
    const offset = at === "start" ? 0 : at === "end" ? old.length : at;
    const oldAt = at === "start" ? bytes.length : 0;
    const edited = new Uint8Array(Math.max(oldAt + old.length, offset + bytes.length));
    edited.set(old, oldAt);
    edited.set(bytes, offset);
    const editedName = this.#add(edited);
    this.edits.set(editedName, { at, bytes });
    return editedName;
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
    return this.edits.keys().find((edited) => Buffer.compare(this.bytesOf(edited), bytes) === 0) ??
      assert.fail(`wrong bytes for ${key}: ${bytes.length} read, ${name} has ${made?.length}`);
  }

  #drawSize(): number {
    const random = this.#random;
    return random.chance(0.002)
      ? random.integer(257 * 1024, LONG_BYTES)
      : Math.floor(random.scaled(NAME_BYTES, random.chance(0.6) ? 200 : 14_000));
  }

  #add(bytes: Uint8Array): string {
    const name = `v${this.#made.size}`;
    this.#made.set(name, bytes);
    return name;
  }
}
