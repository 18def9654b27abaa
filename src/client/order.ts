/**
 * Keeps the calls on one key in order. A slot's requests are never on two links at once, and those that
 * wait keep the order of their calls. A node applies what one connection sends for a key in order.
 */
import { Flag } from "../../protocol/operation.ts";
import { SLOT_COUNT } from "../placement/slots.ts";
import type { ClientRequest } from "./request.ts";

export function keepsOrder(request: ClientRequest): boolean {
  return (request.flags & Flag.Eventual) === 0;
}

export class Order {
  /** Requests that no link has, and for each slot how many there are. */
  readonly waiting: ClientRequest[] = [];
  readonly #waitingIn = new Uint32Array(SLOT_COUNT);
  /** For each slot, how many requests a link has, and which link that is. */
  readonly #carriedIn = new Uint32Array(SLOT_COUNT);
  readonly #carrierOf = new Uint32Array(SLOT_COUNT);

  /** Whether the request may go on this link now. If so it must, and is `unloaded` later. */
  load(request: ClientRequest, linkId: number): boolean {
    const { slot } = request;
    if (!keepsOrder(request)) return true;
    const isElsewhere = this.#carriedIn[slot] > 0 && this.#carrierOf[slot] !== linkId;
    if (isElsewhere || this.#waitingIn[slot] > 0) return false;
    this.#carriedIn[slot]++;
    this.#carrierOf[slot] = linkId;
    return true;
  }

  /** Says whether that frees a slot for which others wait. */
  unloaded(request: ClientRequest): boolean {
    const { slot } = request;
    return keepsOrder(request) && --this.#carriedIn[slot] === 0 && this.#waitingIn[slot] > 0;
  }

  hold(request: ClientRequest): void {
    this.waiting.push(request);
    if (keepsOrder(request)) this.#waitingIn[request.slot]++;
  }

  /** In the order of their calls. */
  takeWaiting(): ClientRequest[] {
    this.#waitingIn.fill(0);
    return this.waiting.splice(0).sort((a, b) => a.sequence - b.sequence);
  }
}
