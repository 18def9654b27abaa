/**
 * The fast writes that `flush` has yet to confirm. A failover loses only the end of a partition's
 * term, so a barrier for the write that was applied last speaks for all before it. Where a reshape has
 * divided a virtual partition, the nodes give its parts different terms.
 *
 * The client knows that one write was applied before another if it was answered before the other
 * was sent, or if one connection carried both for the first time. Where it cannot tell, as over UDP,
 * it keeps both.
 */
import { Flag, Kind, Status } from "../../protocol/operation.ts";
import { partitionOfSlot, SLOT_COUNT } from "../placement/slots.ts";
import { OutcomeUnknownError } from "./errors.ts";
import { ClientRequest } from "./request.ts";
import type { ServerClock } from "./server_clock.ts";

/** Pairs of a partition and a term. Beyond this many, the oldest can no longer be confirmed. */
const TERMS_MAX = 2 * SLOT_COUNT;

interface FastWrite {
  origin: number;
  stamp: number;
  slot: number;
  wire: number;
  /** Writes with later stamps were first sent after this one's answer. */
  answeredStamp: number;
}

interface Flush {
  /** How many fast writes called before it are pending. */
  left: number;
  sequence: number;
  begin(): void;
}

export class FastWrites {
  readonly #clock: ServerClock;
  /** By term and partition, each list in the order of the answers. */
  readonly #unconfirmed = new Map<number, FastWrite[]>();
  #hasForgotten = false;
  #pendingCount = 0;
  #flushes: Flush[] = [];

  constructor(clock: ServerClock) {
    this.#clock = clock;
  }

  called(): void {
    this.#pendingCount++;
  }

  /** The fast write will not be sent again. If it was acknowledged, it has its term. */
  finished(request: ClientRequest, partitionCount: number): void {
    if (request.result.term > 0) this.#record(request, partitionCount);
    this.#pendingCount--;
    if (this.#flushes.length === 0) return;
    for (const flush of this.#flushes) if (request.sequence < flush.sequence) flush.left--;
    while (this.#flushes[0]?.left === 0) this.#flushes.shift()!.begin();
  }

  /** Calls `begin` once the fast writes before `sequence`, which is the next one, have finished. */
  afterPending(sequence: number, begin: () => void): void {
    if (this.#pendingCount === 0) begin();
    else this.#flushes.push({ left: this.#pendingCount, sequence, begin });
  }

  barriers(): ClientRequest[] {
    return [...this.#unconfirmed].flatMap(([place, writes]) =>
      writes.map(({ origin, stamp, slot }) => {
        const term = Math.floor(place / SLOT_COUNT);
        return Object.assign(new ClientRequest(Kind.Barrier, 0), { origin, stamp, slot, term });
      })
    );
  }

  /** Takes the answered barriers of one flush. A possible loss is reported once. */
  confirm(barriers: ClientRequest[]): void {
    const stamps = new Set(barriers.map(({ stamp }) => stamp));
    for (const [place, writes] of this.#unconfirmed) {
      const left = writes.filter(({ stamp }) => !stamps.has(stamp));
      if (left.length === 0) this.#unconfirmed.delete(place);
      else this.#unconfirmed.set(place, left);
    }
    const isDoubtful = this.#hasForgotten ||
      barriers.some(({ result }) => result.status !== Status.Ok);
    this.#hasForgotten = false;
    if (isDoubtful) {
      const reason = "a primary has changed, and fast writes since the last flush may be lost";
      throw new OutcomeUnknownError("unconfirmed", reason);
    }
  }

  #record(
    { origin, stamp, slot, wire, result }: ClientRequest,
    partitionCount: number,
  ): void {
    const place = result.term * SLOT_COUNT + partitionOfSlot(slot, partitionCount);
    const writes = this.#unconfirmed.get(place) ?? this.#open(place);
    const last = writes.at(-1);
    if (wire !== 0 && last?.wire === wire) {
      if (last.stamp > stamp) return;
      writes.pop();
    }
    let earlier = 0;
    while (earlier < writes.length && writes[earlier].answeredStamp < stamp) earlier++;
    if (earlier > 0) writes.splice(0, earlier);
    writes.push({ origin, stamp, slot, wire, answeredStamp: this.#clock.lastStamp });
  }

  #open(place: number): FastWrite[] {
    if (this.#unconfirmed.size === TERMS_MAX) {
      this.#unconfirmed.delete(this.#unconfirmed.keys().next().value!);
      this.#hasForgotten = true;
    }
    const writes: FastWrite[] = [];
    this.#unconfirmed.set(place, writes);
    return writes;
  }
}

export function isFast(request: ClientRequest): boolean {
  return (request.flags & Flag.Fast) !== 0;
}
