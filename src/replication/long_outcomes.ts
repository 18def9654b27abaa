/**
 * The outcomes whose results are long, such as those of large pops, for all of a node's replicas. One busy
 * queue would flush its partition's own small table in a moment, so they share one larger allowance.
 */
import { readF64 } from "../../protocol/bytes.ts";
import { Queue } from "../base/queue.ts";

const BYTES_MIN = 256 * 1024;
/** A partition's go whole into each of its checkpoints and copies, and a retry may search them all. */
const BYTES_MAX = 32 * 1024 * 1024;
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
  #bytesMax = BYTES_MAX;
  /** Since the first `tidy`. A node loads outcomes from its disk before that. */
  #nowMs = 0;
  #startMs: number | null = null;

  /** An outcome stays until newer ones fill the allowance, so even one that is larger than that is kept. */
  add(owner: object, bytes: Uint8Array): void {
    const all = this.#all;
    all.push({ owner, bytes, addedAtMs: this.#nowMs });
    this.#byteCount += ENTRY_BYTES + bytes.length;
    while (this.#byteCount - all.at(0).bytes.length > this.#bytesMax) this.#dropOldest();
  }

  /** An outcome begins with its stamp and its origin. Those that are asked for are among the newest. */
  find(owner: object, stamp: number, origin: number): Uint8Array | null {
    for (let at = this.#all.length - 1; at >= 0; at--) {
      const { owner: its, bytes } = this.#all.at(at);
      if (its === owner && readF64(bytes, 0) === stamp && readF64(bytes, 8) === origin) {
        return bytes;
      }
    }
    return null;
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
    this.#nowMs = nowMs - (this.#startMs ??= nowMs);
    this.#bytesMax = Math.max(BYTES_MIN, Math.min(bytesMax, BYTES_MAX));
    while (this.#all.length > 0 && this.#nowMs - this.#all.at(0).addedAtMs > keptMs) {
      this.#dropOldest();
    }
  }

  #dropOldest(): void {
    this.#byteCount -= ENTRY_BYTES + this.#all.shift().bytes.length;
  }
}
