/** CLIENT REPLY. Replies are composed as ever, and then thrown away. */
import type { Writer } from "../../../../protocol/bytes.ts";
import type { HeldOutput } from "./held_output.ts";

export class ReplyMute {
  readonly #out: Writer;
  readonly #connection: HeldOutput;
  /** Those that are still to go unanswered, or -1 if it is not muted. */
  #requestsLeft = -1;

  constructor(out: Writer, connection: HeldOutput) {
    this.#out = out;
    this.#connection = connection;
  }

  /** For the request in hand, and so many after it. All before it must have been answered. */
  mute(requestCount: number): void {
    if (this.#out.length > 0) this.#out.sendTo(this.#connection);
    this.#connection.isMuted = true;
    this.#requestsLeft = Math.max(this.#requestsLeft, requestCount);
  }

  /** Counts a request. If it says so, `unmute` once those before that one have been answered. */
  endsBeforeNext(): boolean {
    return this.#requestsLeft >= 0 && this.#requestsLeft-- === 0;
  }

  readonly unmute = (): void => {
    if (this.#connection.isMuted) this.#out.length = 0;
    this.#connection.isMuted = false;
    this.#requestsLeft = -1;
  };
}
