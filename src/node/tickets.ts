/**
 * The operations that have been forwarded and not answered, by the ticket that their result will name.
 * A `Map` would do, but one that gains and loses an entry for each request keeps rebuilding itself,
 * and its old tables bring on full collections.
 */
import type { Operation } from "../commands/mod.ts";

/** Tickets count up to this and start again, long after any result could come. 0 is no ticket. */
const TICKET_MAX = 0x3fffffff;
const FIRST_CAPACITY = 4096;

export class Tickets {
  /** By the ticket's low bits, and at most half full. */
  #operations = emptyTable(FIRST_CAPACITY);
  #count = 0;
  #last = 0;

  /** It passes over tickets whose place is taken. */
  issue(op: Operation): number {
    if (2 * ++this.#count > this.#operations.length) this.#grow();
    const operations = this.#operations;
    const mask = operations.length - 1;
    let ticket = this.#last;
    do ticket = ticket === TICKET_MAX ? 1 : ticket + 1; while (operations[ticket & mask] !== null);
    operations[ticket & mask] = op;
    return this.#last = op.routing.ticket = ticket;
  }

  /** Null if that ticket has been revoked. */
  find(ticket: number): Operation | null {
    const op = this.#operations[ticket & this.#operations.length - 1];
    return op !== null && op.routing.ticket === ticket ? op : null;
  }

  /** Does nothing if it has no ticket. */
  revoke({ routing }: Operation): void {
    if (routing.ticket === 0) return;
    this.#operations[routing.ticket & this.#operations.length - 1] = null;
    routing.ticket = 0;
    this.#count--;
  }

  /** Gives back what a burst took. */
  tidy(): void {
    if (this.#count > 0 || this.#operations.length === FIRST_CAPACITY) return;
    this.#operations = emptyTable(FIRST_CAPACITY);
  }

  #grow(): void {
    const grown = emptyTable(2 * this.#operations.length);
    for (const op of this.#operations) {
      if (op !== null) grown[op.routing.ticket & grown.length - 1] = op;
    }
    this.#operations = grown;
  }
}

function emptyTable(length: number): (Operation | null)[] {
  return new Array(length).fill(null);
}
