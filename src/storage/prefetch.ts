/**
 * Brings several keys into the processor's cache before they are looked up. A lookup waits for memory
 * two or three times, one after the other. A loop that does nothing but load waits for all at once.
 */
import { isShort } from "./record.ts";
import { CHUNK_BYTES, type Places, type Store } from "./store.ts";

export const PREFETCH_KEYS_MAX = 32;

/** How far a typical probe and a small record reach, which may be into a second cache line. */
const PROBE_WORDS = 12;
const RECORD_BYTES = 56;

export class Prefetcher {
  /** What was loaded, so that the compiler cannot leave the loads out. */
  sum = 0;
  readonly #stores: Store[] = [];
  readonly #hashes = new Int32Array(PREFETCH_KEYS_MAX);
  readonly #entries = new PlaceList<Int32Array>();
  readonly #bytes = new PlaceList<Uint8Array>();

  add(store: Store, key: Uint8Array, start: number, end: number): void {
    if (this.#stores.length === PREFETCH_KEYS_MAX) return;
    this.#hashes[this.#stores.length] = store.hash(key, start, end);
    this.#stores.push(store);
  }

  run(): void {
    const stores = this.#stores;
    const hashes = this.#hashes;
    for (let at = 0; at < stores.length; at++) stores[at].placeEntry(hashes[at], this.#entries);
    this.#loadEntries();
    for (let at = 0; at < stores.length; at++) stores[at].placeRecord(hashes[at], this.#bytes);
    if (!isShort(this.#loadBytes())) {
      for (let at = 0; at < stores.length; at++) stores[at].placeValue(hashes[at], this.#bytes);
      this.#loadBytes();
    }
    while (stores.length > 0) stores.pop();
  }

  #loadEntries(): void {
    const { arrays, offsets } = this.#entries;
    let sum = 0;
    for (let at = 0; at < arrays.length; at++) {
      const slots = arrays[at];
      sum ^= slots[offsets[at]] ^ slots[Math.min(offsets[at] + PROBE_WORDS, slots.length - 1)];
    }
    while (arrays.length > 0) arrays.pop();
    this.sum = sum;
  }

  /** Returns the bits that all the first bytes have. */
  #loadBytes(): number {
    const { arrays, offsets } = this.#bytes;
    let common = 0xff;
    let sum = 0;
    for (let at = 0; at < arrays.length; at++) {
      const bytes = arrays[at];
      const offset = offsets[at];
      common &= bytes[offset];
      sum ^= bytes[Math.min(offset + RECORD_BYTES, offset | CHUNK_BYTES - 1)];
    }
    while (arrays.length > 0) arrays.pop();
    this.sum = sum;
    return common;
  }
}

class PlaceList<T> implements Places<T> {
  readonly arrays: T[] = [];
  readonly offsets = new Int32Array(PREFETCH_KEYS_MAX);

  add(array: T, offset: number): void {
    this.offsets[this.arrays.length] = offset;
    this.arrays.push(array);
  }
}
