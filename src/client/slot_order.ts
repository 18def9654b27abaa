/**
 * Keeps the calls on one key in order. A slot's requests are never on two links at once, and those that
 * wait keep the order of their calls. A node applies what one connection sends for a key in order.
 *
 * A command whose keys have several slots goes where the first is, so it travels only while no other
 * request for any of them does.
 */
import { Flag } from "../../protocol/operation.ts";
import { SLOT_COUNT } from "../placement/slots.ts";
import type { ClientRequest } from "./request.ts";

/** No link has this id. */
const EXCLUSIVE = 0;

export function keepsOrder(request: ClientRequest): boolean {
  return (request.flags & Flag.Eventual) === 0;
}

export class SlotOrder {
  /** Requests that no link has, and for each slot how many there are. */
  readonly waiting: ClientRequest[] = [];
  readonly #waitingIn = new Uint32Array(SLOT_COUNT);
  /** For each slot, how many requests a link has, and which link that is. */
  readonly #carriedIn = new Uint32Array(SLOT_COUNT);
  readonly #carrierOf = new Uint32Array(SLOT_COUNT);

  /** Whether the request may go on this link now. If so it must, and is `unloaded` later. */
  load(request: ClientRequest, linkId: number): boolean {
    const { slot, slots } = request;
    if (!keepsOrder(request)) return true;
    if (slots !== null) return this.#loadAlone(slots);
    const isElsewhere = this.#carriedIn[slot] > 0 && this.#carrierOf[slot] !== linkId;
    if (isElsewhere || this.#waitingIn[slot] > 0) return false;
    this.#carriedIn[slot]++;
    this.#carrierOf[slot] = linkId;
    return true;
  }

  /** Says whether that frees a slot for which others wait. */
  unloaded(request: ClientRequest): boolean {
    if (request.slots === null) return keepsOrder(request) && this.#unload(request.slot);
    return request.slots.filter((slot) => this.#unload(slot)).length > 0;
  }

  hold(request: ClientRequest): void {
    this.waiting.push(request);
    if (request.slots !== null) { for (const slot of request.slots) this.#waitingIn[slot]++; }
    else if (keepsOrder(request)) this.#waitingIn[request.slot]++;
  }

  /** In the order of their calls. */
  takeWaiting(): ClientRequest[] {
    this.#waitingIn.fill(0);
    return this.waiting.splice(0).sort((a, b) => a.sequence - b.sequence);
  }

  #loadAlone(slots: number[]): boolean {
    if (slots.some((slot) => this.#carriedIn[slot] + this.#waitingIn[slot] > 0)) return false;
    for (const slot of slots) {
      this.#carriedIn[slot]++;
      this.#carrierOf[slot] = EXCLUSIVE;
    }
    return true;
  }

  #unload(slot: number): boolean {
    return --this.#carriedIn[slot] === 0 && this.#waitingIn[slot] > 0;
  }
}
