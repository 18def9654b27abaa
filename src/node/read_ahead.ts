/** Reads on from one update to those that came in the same buffer, and has their bytes prefetched. */
import { FormatError, NO_BYTES, type Reader, readU16, readU32 } from "../../protocol/bytes.ts";
import { HEADER_BYTES, Link, UPDATE_HEADER_BYTES } from "../../protocol/link.ts";
import { changesEnd } from "../replication/replica.ts";
import { Change } from "../storage/memory/update.ts";
import type { Holdings } from "./holdings.ts";
import { UpdateLookahead } from "./lookahead.ts";

export class ReadAhead {
  readonly #holdings: Holdings;
  readonly #lookahead = new UpdateLookahead();
  readonly #change = new Change();
  /** The updates in this buffer up to here have been seen. */
  #bytes = NO_BYTES;
  #end = 0;

  constructor(holdings: Holdings) {
    this.#holdings = holdings;
  }

  /** Leaves `body` where it is. */
  from({ bytes, at, end }: Reader): void {
    if (bytes === this.#bytes && end <= this.#end) return;
    if (updateEnd(bytes, end) < 0) return;
    const lookahead = this.#lookahead;
    for (; end >= 0 && !lookahead.isFull; at = end + HEADER_BYTES, end = updateEnd(bytes, end)) {
      this.#end = end;
      if (end - at < UPDATE_HEADER_BYTES) break;
      const partition = readU16(bytes, at + 4);
      const replica = this.#holdings.replica(readU32(bytes, at), partition);
      this.#change.open(bytes, at + UPDATE_HEADER_BYTES, changesEnd(bytes, end));
      if (replica !== null && hasNext(this.#change)) lookahead.add(replica, this.#change);
    }
    this.#bytes = bytes;
    lookahead.run();
  }
}

/** Where the frame at `at` ends, or -1 unless it is an update and is all there. */
function updateEnd(bytes: Uint8Array, at: number): number {
  if (at + HEADER_BYTES > bytes.length) return -1;
  if (bytes[at] !== Link.ReplicatedPut && bytes[at] !== Link.ReplicatedDelete) return -1;
  const end = at + HEADER_BYTES + readU32(bytes, at + 3);
  return end <= bytes.length ? end : -1;
}

/** A malformed update is refused when its turn comes, after those before it. */
function hasNext(change: Change): boolean {
  try {
    return change.next();
  } catch (error) {
    if (error instanceof FormatError) return false;
    throw error;
  }
}
