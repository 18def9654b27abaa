/** A request on its way through a node, with its result and the notes of those who carry it. */
import { NO_BYTES } from "../../protocol/bytes.ts";
import { Request, Result } from "../../protocol/operation.ts";
import { IndexCursor } from "../storage/mod.ts";
import type { CacheHolder } from "./cache_holder.ts";
import { handlerOf } from "./execute.ts";
import type { Handler } from "./rows/handler.ts";
import type { Progress } from "./rows/progress.ts";

export interface OperationOwner {
  /** The same for all owners that serve one connection. */
  readonly connection?: object;
  /** The way back to the operation's origin is backed up. */
  readonly isCongested?: boolean;
  /**
   * Called exactly once for each submission, perhaps before that returns. The result's value is a
   * store's, until its next call: use it now, or call {@link Result.keep}.
   */
  complete(operation: Operation): void;
}

/** The node's notes, between submission and completion. */
export class Routing {
  slot = 0;
  partition = 0;
  /** If its primary is here, its batch's lookahead sends this out for the key. */
  readonly entry: IndexCursor = new IndexCursor();
  deadlineMs = 0.5;
  /** Names it on the link over which it was forwarded, at both ends. */
  ticket = 0;
  /** The term for which another node has forwarded it here. */
  term = 0;
  /** Its primary has found that no earlier attempt at this write was applied. */
  isKnownFresh = false;
  progress: Progress | null = null;
  /** Its reply waits for the commit of this update. */
  awaitedPosition = 0;
  /** Its neighbours on its route, and the next among its primary's held replies. */
  previous: Operation | null = null;
  next: Operation | null = null;
  nextHeld: Operation | null = null;
  /** It is on its route, and with the primary. */
  isSent = false;
}

const NO_OWNER: OperationOwner = { complete() {} };

/** Reusable: fill in the request, `prepare`, and submit. */
export class Operation {
  readonly request: Request = new Request();
  readonly result: Result = new Result();
  readonly routing: Routing = new Routing();
  handler: Handler = handlerOf(this.request);
  /** The keyspace's id in the map. */
  keyspace = 0;
  owner: OperationOwner = NO_OWNER;
  /** Operations of one owner with this set take effect on a key in the order of submission. */
  ordered = false;
  /**
   * Set if its keys lie in several partitions: the keyspace of each step, or just its own. It is atomic all the
   * same, but keeps no order with other operations.
   */
  span: readonly number[] | null = null;
  /** Set by the front end along with `Flag.Cache`. It is not forwarded. */
  holder: CacheHolder | null = null;

  /** A caller that has just looked up a call's row may spare it a second search. */
  prepare(keyspace: number, owner: OperationOwner, handler = handlerOf(this.request)): this {
    this.handler = handler;
    this.keyspace = keyspace;
    this.owner = owner;
    return this;
  }

  /** Lets go of every buffer, and leaves its request ready to be filled in again. */
  reset(): void {
    this.request.reset(0);
    this.result.value = NO_BYTES;
    this.result.steps = null;
    this.ordered = false;
    this.holder = this.span = this.routing.progress = null;
  }
}

/** Operations that arrived together, and so can be looked up together. */
export interface OperationBatch<T extends Operation = Operation> {
  readonly operations: readonly T[];
  /** Those from `start` up to `end` are to be submitted. The node advances `start`. */
  start: number;
  readonly end: number;
  /** Asked before each is submitted. If it says no, that one and the rest stay in the batch. */
  admit(operation: T): boolean;
}
