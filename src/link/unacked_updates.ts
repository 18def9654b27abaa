/** The updates that have been sent on one connection and not yet acknowledged, oldest first. */
import { FormatError } from "../../protocol/bytes.ts";

/** Frames and Acks count updates modulo 2^16. */
const ID_MASK = 0xffff;
const FIRST_CAPACITY = 16;

/** One follower of one partition, as the link sees it. */
export interface Acknowledged {
  /** It has applied one more update. */
  acked: number;
  /** For prefetching: loads what `acksArrived` will read. */
  touch(): number;
  acksArrived(): void;
}

export class UnackedUpdates {
  byteCount = 0;
  /** What prefetching has loaded, so that the compiler cannot leave the loads out. */
  touched = 0;
  /** A ring: whose each update is, and its size. */
  #followers: (Acknowledged | null)[] = new Array(FIRST_CAPACITY).fill(null);
  #sizes = new Int32Array(FIRST_CAPACITY);
  #mask = FIRST_CAPACITY - 1;
  #head = 0;
  #length = 0;
  #newestId = 0;

  /** Returns the id of the update's frame. */
  add(follower: Acknowledged, byteCount: number): number {
    if (this.#length > this.#mask) this.#grow();
    const at = this.#head + this.#length++ & this.#mask;
    this.#followers[at] = follower;
    this.#sizes[at] = byteCount;
    this.byteCount += byteCount;
    return this.#newestId = this.#newestId + 1 & ID_MASK;
  }

  /** Takes an Ack, and tells the followers whose updates it covers. */
  acknowledge(id: number): void {
    const count = id - this.#newestId + this.#length & ID_MASK;
    if (count > this.#length) throw new FormatError("an Ack covers updates never sent");
    this.#credit(count);
    // A reply may bring the next update at once, and that may grow the ring.
    for (let left = count; left > 0; left--) {
      const follower = this.#followers[this.#head]!;
      this.#followers[this.#head] = null;
      this.#head = this.#head + 1 & this.#mask;
      this.#length--;
      follower.acksArrived();
    }
  }

  #credit(count: number): void {
    const followers = this.#followers;
    const sizes = this.#sizes;
    const mask = this.#mask;
    const end = this.#head + count;
    for (let at = this.#head; at < end; at++) {
      followers[at & mask]!.acked++;
      this.byteCount -= sizes[at & mask];
    }
    for (let at = this.#head; at < end; at++) this.touched ^= followers[at & mask]!.touch();
  }

  #grow(): void {
    const followers = new Array(2 * this.#length).fill(null);
    const sizes = new Int32Array(2 * this.#length);
    for (let index = 0; index < this.#length; index++) {
      followers[index] = this.#followers[this.#head + index & this.#mask];
      sizes[index] = this.#sizes[this.#head + index & this.#mask];
    }
    this.#followers = followers;
    this.#sizes = sizes;
    this.#mask = sizes.length - 1;
    this.#head = 0;
  }
}
