/**
 * Paces a read of many keys whose values make one reply: X253's Get, and an MGET across partitions.
 *
 * An error replaces the whole reply, so values are gathered until the last has come. A reply that
 * grows long is streamed instead, as fast as the client reads it. First the other keys' lengths are
 * read, which finds what would be an error: a key that is unavailable, or a reply over the limit.
 * Should a key fail after that, the connection ends. No later request has been parsed by then.
 */
import { Step } from "./pipelined_session.ts";

const GATHERED_BYTES_MAX = 1024 * 1024;

/** What an operation is for. The reply ends with the result of a `LastValue`. */
export const Part = { Value: 0, LastValue: 1, Length: 2 } as const;
export type Part = typeof Part[keyof typeof Part];

/** The reply at the head of the connection's queue, which is this read's once all is answered. */
export interface ValueList {
  readonly heldBytes: number;
  readonly hasFailed: boolean;
}

/** A position is the protocol's own way to point at a key in the request. */
export interface MultiReader {
  readonly list: ValueList;
  /** Whether every operation so far has been answered. */
  isAnswered(): boolean;
  /** What the unanswered operations may yet add. */
  expectedBytes(): number;
  /** Submits the read of one key, and returns the next key's position. */
  start(position: number, part: Part): number;
  /** Sends the reply's head and then each value as it comes, or returns false if it cannot. */
  stream(keyCount: number): boolean;
  /** Ends a reply that has failed or was streamed. If both, it ends the connection. */
  end(wasStreamed: boolean): void;
}

const Phase = { Idle: 0, Gathering: 1, Measuring: 2, Streaming: 3, GatheringAll: 4 } as const;

export class MultiRead {
  readonly #reader: MultiReader;
  #phase: number = Phase.Idle;
  #keyCount = 0;
  /** The keys whose values are still to be read, and the same for their lengths. */
  #position = 0;
  #keysLeft = 0;
  #lengthPosition = 0;
  #lengthsLeft = 0;

  constructor(reader: MultiReader) {
    this.#reader = reader;
  }

  /** While it is, the session's steps are this one's. */
  get isActive(): boolean {
    return this.#phase !== Phase.Idle;
  }

  get isStreaming(): boolean {
    return this.#phase === Phase.Streaming;
  }

  begin(position: number, keyCount: number): void {
    this.#phase = Phase.Gathering;
    this.#position = position;
    this.#keysLeft = this.#keyCount = keyCount;
  }

  step(): Step {
    const reader = this.#reader;
    if (reader.list.hasFailed || this.#keysLeft === 0) return this.#end();
    if (this.#phase === Phase.Measuring) return this.#measure();
    const { heldBytes } = reader.list;
    const mayBeLong = this.#phase === Phase.Gathering &&
      heldBytes + reader.expectedBytes() >= GATHERED_BYTES_MAX;
    if (mayBeLong && !reader.isAnswered()) return Step.Wait;
    if (mayBeLong && heldBytes >= GATHERED_BYTES_MAX) {
      this.#phase = Phase.Measuring;
      this.#lengthPosition = this.#position;
      this.#lengthsLeft = this.#keysLeft;
      return Step.Progress;
    }
    const isLast = --this.#keysLeft === 0 && !this.isStreaming;
    if (isLast) this.#phase = Phase.Idle;
    this.#position = reader.start(this.#position, isLast ? Part.LastValue : Part.Value);
    return Step.Progress;
  }

  #measure(): Step {
    const reader = this.#reader;
    if (this.#lengthsLeft > 0) {
      this.#lengthsLeft--;
      this.#lengthPosition = reader.start(this.#lengthPosition, Part.Length);
    } else if (!reader.isAnswered()) return Step.Wait;
    else this.#phase = reader.stream(this.#keyCount) ? Phase.Streaming : Phase.GatheringAll;
    return Step.Progress;
  }

  #end(): Step {
    if (!this.#reader.isAnswered()) return Step.Wait;
    this.#reader.end(this.isStreaming);
    this.#phase = Phase.Idle;
    return Step.Progress;
  }
}
