/**
 * The most used keys of a stream, in a bounded table: the Misra-Gries summary, purged by halves. When the
 * table is full, every key pays the median credit, and those left with none go. A key's counts are of the uses
 * since it last came in, so a hot key, which never goes, has them all.
 */
import { Buffer } from "node:buffer";
import { cloneBytes, equalBytes } from "../../../protocol/bytes.ts";
import type { SampledKey } from "../../../protocol/inspect.ts";
import { hashBytes } from "../../storage/mod.ts";

const HOT_ENTRIES_MAX = 2048;
const HOT_KEY_BYTES_MAX = 1024 * 1024;

interface HotEntry {
  readonly keyspace: number;
  readonly key: Uint8Array;
  reads: number;
  writes: number;
  credit: number;
}

export class HotKeyTable {
  readonly #seed: number;
  /** By hash. A key that has another's is not counted while that is here. */
  readonly #entries = new Map<number, HotEntry>();
  #keyBytes = 0;

  constructor(seed: number) {
    this.#seed = seed;
  }

  add(
    keyspace: number,
    bytes: Uint8Array,
    start: number,
    end: number,
    writes: boolean,
    weight: number,
  ): void {
    const length = end - start;
    const hash = hashBytes(this.#seed ^ keyspace, bytes, start, end);
    let entry = this.#entries.get(hash);
    if (entry === undefined) {
      while (this.#entries.size >= HOT_ENTRIES_MAX || this.#keyBytes > HOT_KEY_BYTES_MAX) {
        this.#purge();
      }
      entry = { keyspace, key: cloneBytes(bytes, start, end), reads: 0, writes: 0, credit: 0 };
      this.#entries.set(hash, entry);
      this.#keyBytes += length;
    } else if (
      entry.keyspace !== keyspace || entry.key.length !== length ||
      !equalBytes(bytes, start, entry.key, 0, length)
    ) return;
    entry.credit += weight;
    if (writes) entry.writes += weight;
    else entry.reads += weight;
  }

  hottest(count: number): SampledKey[] {
    return [...this.#entries.values()]
      .sort((a, b) => b.reads + b.writes - a.reads - a.writes)
      .slice(0, count)
      .map(({ keyspace, key, reads, writes }) => (
        { keyspace, key: Buffer.from(key).toString("base64"), reads, writes }
      ));
  }

  clear(): void {
    this.#entries.clear();
    this.#keyBytes = 0;
  }

  #purge(): void {
    const credits = Float64Array.from(this.#entries.values(), ({ credit }) => credit).sort();
    const median = credits[credits.length >> 1];
    for (const [hash, entry] of this.#entries) {
      if ((entry.credit -= median) > 0) continue;
      this.#entries.delete(hash);
      this.#keyBytes -= entry.key.length;
    }
  }
}
