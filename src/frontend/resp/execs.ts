/** A connection's EXECs, from their submission to their replies. */
import type { Result } from "../../../protocol/operation.ts";
import type { Transaction, TransactionHost } from "./client/transaction.ts";

export interface ExecsHost extends TransactionHost {
  isClosed(): boolean;
  /** Runs `compose` once all earlier requests have been answered. */
  reply(compose: () => void): void;
  /** A reply that took several turns has ended. */
  replied(): void;
}

export class Execs {
  /** Oldest first. */
  readonly #running: Transaction[] = [];
  readonly #host: ExecsHost;

  constructor(host: ExecsHost) {
    this.#host = host;
  }

  get heldBytes(): number {
    return this.#running.reduce((sum, { heldBytes }) => sum + heldBytes, 0);
  }

  get isReplying(): boolean {
    return this.#running[0]?.isReplying === true;
  }

  /** Unless it is pipelined, the session must run what this returns, with no other request under way. */
  start(transaction: Transaction): Iterator<void> | null {
    const host = this.#host;
    if (!transaction.isPipelined) return this.#runAlone(transaction);
    if (transaction.parts.length === 0) host.reply(() => transaction.compose(host).next());
    else this.#running.push(transaction);
    for (const part of transaction.parts) host.submit(part);
    return null;
  }

  /** Takes the result of the next part, also after the connection has closed. */
  take(result: Result): void {
    const transaction = this.#running[0];
    if (!transaction.take(result)) return;
    if (this.#host.isClosed()) this.close();
    else if (transaction.isPipelined) this.#running.shift()!.compose(this.#host).next();
  }

  close(): void {
    if (this.#running[0]?.isAnswered) this.#running.shift()!.publishAll(this.#host);
  }

  *#runAlone(transaction: Transaction): Generator<void> {
    this.#running.push(transaction);
    yield* transaction.run(this.#host);
    this.#running.shift();
    this.#host.replied();
  }
}
