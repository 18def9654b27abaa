/**
 * The outcomes whose results are long, such as those of large pops, for all of a node's replicas. One busy
 * queue would flush its partition's own small table in a moment, so they share one larger allowance.
 */
import { readF64 } from "../../protocol/bytes.ts";
import { Queue } from "../base/queue.ts";

const BYTES_MIN = 256 * 1024;
/** What an entry takes besides its bytes. */
const ENTRY_BYTES = 160;

interface LongOutcome {
  readonly owner: object;
  readonly bytes: Uint8Array;
  readonly addedAtMs: number;
}

export class LongOutcomes {
  /** Oldest first. */
  readonly #all = new Queue<LongOutcome>();
  #byteCount = 0;
  #bytesMax = BYTES_MIN;
  #nowMs = 0;

  /** An outcome stays until newer ones fill the allowance, so even one that is larger than that is kept. */
  add(owner: object, bytes: Uint8Array): void {
    const all = this.#all;
    all.push({ owner, bytes, addedAtMs: this.#nowMs });
    this.#byteCount += ENTRY_BYTES + bytes.length;
    while (this.#byteCount - all.at(0).bytes.length > this.#bytesMax) this.#dropOldest();
  }

  /** An outcome begins with its stamp and its origin. */
  find(owner: object, stamp: number, origin: number): Uint8Array | null {
    return this.of(owner).find((bytes) =>
      readF64(bytes, 0) === stamp && readF64(bytes, 8) === origin
    ) ??
      null;
  }

  /** Oldest first. */
  of(owner: object): Uint8Array[] {
    const found = [];
    for (let at = 0; at < this.#all.length; at++) {
      if (this.#all.at(at).owner === owner) found.push(this.#all.at(at).bytes);
    }
    return found;
  }

  /** For a replica that takes another's outcomes, since a failover may have lost some of its own. */
  forget(owner: object): void {
    for (const { bytes } of this.#all.extract((outcome) => outcome.owner === owner)) {
      this.#byteCount -= ENTRY_BYTES + bytes.length;
    }
  }

  tidy(nowMs: number, keptMs: number, bytesMax: number): void {
    this.#nowMs = nowMs;
    this.#bytesMax = Math.max(BYTES_MIN, bytesMax);
    while (this.#all.length > 0 && nowMs - this.#all.at(0).addedAtMs > keptMs) this.#dropOldest();
  }

  #dropOldest(): void {
    this.#byteCount -= ENTRY_BYTES + this.#all.shift().bytes.length;
  }
}
