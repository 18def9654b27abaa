/** One client's wait for one key, as the client's own node knows it. */
import { Reader } from "../../../protocol/bytes.ts";
import { isError, Kind, type Result } from "../../../protocol/operation.ts";
import {
  type Demand,
  encodeWaiterName,
  encodeWaitRequest,
  readWaitAnswer,
} from "../../../protocol/wait.ts";
import { Operation, type OperationOwner } from "../../commands/mod.ts";

/** The term of a partition, and the node that leads it. */
export interface SlotPrimary {
  readonly term: number;
  readonly node: number;
}

export interface KeyWaitHost {
  readonly nodeId: number;
  submit(op: Operation): void;
  /** Null if the keyspace is gone. */
  primaryOfSlot(keyspace: number, slot: number): SlotPrimary | null;
  /** It could not join, and should be asked to again in a while. */
  failed(wait: KeyWait): void;
  /** It has left, and has no operation outstanding. */
  ended(wait: KeyWait): void;
}

export class KeyWait implements OperationOwner {
  /** Null until the primary has answered, and after a failure. */
  verdict: number | null = null;
  /** The answer to its last attempt at joining, if that was an error. */
  failure: Result | null = null;
  /** Where it last joined, or tried to. */
  primary: SlotPrimary | null = null;
  slot = 0;
  #place = 0;
  #isAsking = false;
  #isReturning = false;
  #hasLeft = false;
  /** A wake-up can overtake the answer, which waits for a commit. */
  #earlyVerdict: number | null = null;
  readonly #host: KeyWaitHost;
  readonly #changed: () => void;

  /** `changed` tells of a new `verdict` or `failure`. It must not call the node. */
  constructor(
    host: KeyWaitHost,
    readonly ticket: number,
    readonly keyspace: number,
    readonly key: Uint8Array,
    readonly demand: Demand,
    changed: () => void,
    /** What its node has counted for it. */
    readonly byteCount: number,
  ) {
    this.#host = host;
    this.#changed = changed;
  }

  /** A command that bears this leaves the line as soon as it has taken something. */
  get name(): Uint8Array {
    return encodeWaiterName({ node: this.#host.nodeId, ticket: this.ticket });
  }

  /** Joins the line, or takes its old place there again. */
  join(): void {
    if (this.#isAsking || this.#hasLeft) return;
    const op = new Operation();
    op.request.reset(Kind.Wait).setKey(this.key).argument = encodeWaitRequest({
      node: this.#host.nodeId,
      ticket: this.ticket,
      place: this.#place,
      isReturning: this.#isReturning,
      demand: this.demand,
    });
    this.#isAsking = true;
    this.verdict = this.#earlyVerdict = null;
    this.#host.submit(op.prepare(this.keyspace, this));
  }

  /** Its primary may have forgotten it. Says whether it must `join` for that. */
  displace(): boolean {
    if (this.#isAsking || this.verdict === null) return false;
    this.#isReturning = true;
    this.verdict = null;
    return true;
  }

  leave(): void {
    if (this.#hasLeft) return;
    this.#hasLeft = true;
    if (!this.#isAsking) this.#host.ended(this);
  }

  woken(verdict: number): void {
    if (this.#isAsking) this.#earlyVerdict = verdict;
    else if (this.verdict !== null) {
      this.verdict = verdict;
      this.notify();
    }
  }

  complete({ result, routing }: Operation): void {
    this.#isAsking = false;
    this.primary = this.#host.primaryOfSlot(this.keyspace, this.slot = routing.slot);
    if (this.#hasLeft) return this.#host.ended(this);
    if (isError(result.status)) {
      this.failure = result;
      this.#host.failed(this);
    } else {
      const answer = readWaitAnswer(new Reader(result.value, result.valueStart, result.valueEnd));
      this.verdict = this.#earlyVerdict ?? answer.verdict;
      this.demand.afterId = answer.afterId;
      this.failure = null;
      this.#place = answer.place;
      this.#isReturning = false;
    }
    this.notify();
  }

  notify(): void {
    this.#changed();
  }
}
