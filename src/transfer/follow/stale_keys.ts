/**
 * The keys that Weft may hold wrongly, because a write was refused, has an unknown outcome, or cannot be
 * repeated. The stream goes on being applied to them, and each is then copied from Redis.
 */
import { Buffer } from "node:buffer";
import { bufferOf } from "../plain_text.ts";
import { StartAgain } from "./faults.ts";

const BYTES_MAX = 128 * 2 ** 20;
/** What an entry takes besides its key. */
const ENTRY_BYTES = 256;

/** How far the copy was known to be right at some moment. */
export interface SoundPoint {
  asOfMs: number;
  /** By feed. */
  offsets: Map<object, number>;
}

export interface StaleKey {
  readonly database: number;
  readonly key: Buffer;
  readonly cause: string;
  /** A new snapshot would mend it too, since its cause will not come back with the same command. */
  readonly isAccident: boolean;
  readonly soundUntil: SoundPoint;
  /** A copy that is read from now on will do. */
  isTaken: boolean;
}

export class StaleKeys {
  /** The owner keeps it recent. */
  soundPoint: SoundPoint = { asOfMs: -Infinity, offsets: new Map() };
  readonly #entries = new Map<string, StaleKey>();
  #byteCount = 0;

  get size(): number {
    return this.#entries.size;
  }

  /** Nothing after it may be acknowledged. Null if no key is stale. */
  get soundUntil(): SoundPoint | null {
    return this.#entries.values().next().value?.soundUntil ?? null;
  }

  add(database: number, key: Uint8Array, cause: string, isAccident: boolean): StaleKey {
    const name = nameOf(database, key);
    let entry = this.#entries.get(name);
    if (entry !== undefined) return entry;
    if (this.#byteCount > BYTES_MAX) {
      throw new StartAgain(`too many keys would have to be copied again, after ${cause}`);
    }
    const soundUntil = this.soundPoint;
    entry = { database, key: Buffer.from(key), cause, isAccident, soundUntil, isTaken: false };
    this.#entries.set(name, entry);
    this.#byteCount += ENTRY_BYTES + 2 * key.length;
    return entry;
  }

  /** For a key that two masters write. The other's stream may have more for it than was awaited. */
  addMoving(database: number, key: Uint8Array): void {
    this.add(database, key, "a slot's migration", true).isTaken = false;
  }

  /** For a command on several keys, which may have made any of them from a stale one. */
  spread(database: number, keys: Uint8Array[]): void {
    const source = keys.map((key) => this.#entries.get(nameOf(database, key))).find(Boolean);
    if (source === undefined) return;
    for (const key of keys) this.add(database, key, source.cause, source.isAccident);
  }

  /** The oldest. */
  take(count: number): StaleKey[] {
    const taken = [];
    for (const entry of this.#entries.values()) {
      entry.isTaken = true;
      if (taken.push(entry) === count) break;
    }
    return taken;
  }

  /** Its copy is stored, or it is given up. */
  settle({ database, key, isTaken }: StaleKey): void {
    if (isTaken && this.#entries.delete(nameOf(database, key))) {
      this.#byteCount -= ENTRY_BYTES + 2 * key.length;
    }
  }
}

function nameOf(database: number, key: Uint8Array): string {
  return `${database} ${bufferOf(key).toString("latin1")}`;
}
