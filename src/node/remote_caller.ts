/** Operations that other nodes have forwarded to primaries here. They run in batches too. */
import { FormatError, type Reader } from "../../protocol/bytes.ts";
import { beginFrame, Link } from "../../protocol/link.ts";
import { Kind } from "../../protocol/operation.ts";
import { readRequest, writeResult } from "../../protocol/operation_codec.ts";
import { Operation, type OperationOwner } from "../commands/mod.ts";
import { type Context, REQUEST_TIMEOUT_MS } from "../link/context.ts";
import type { Peer } from "../link/peer.ts";
import { Run } from "../replication/primary/backlog.ts";
import { BATCH_KEYS_MAX } from "../storage/mod.ts";
import { slotFor } from "./lookahead.ts";
import type { Router } from "./router.ts";

/** Shorter than the origin's, so that our answer, which knows more, arrives before its own. */
const TIMEOUT_MS = REQUEST_TIMEOUT_MS - 1000;
const POOL_MAX = 4096;

/** The owner of one node's. */
export class RemoteCaller implements OperationOwner {
  readonly peer: Peer;
  readonly #context: Context;
  readonly #pool: Operation[];

  constructor(context: Context, peer: Peer, pool: Operation[]) {
    this.#context = context;
    this.peer = peer;
    this.#pool = pool;
  }

  get isCongested(): boolean {
    return this.peer.requests.isCongested;
  }

  complete(op: Operation): void {
    if (this.peer.isOpen) {
      const { out } = this.peer.requests;
      const frame = beginFrame(out, Link.Result);
      out.u32(op.routing.ticket);
      writeResult(out, op.result, op.request);
      out.endLength(frame);
      this.#context.requestFlush();
    }
    op.reset();
    if (this.#pool.length < POOL_MAX) this.#pool.push(op);
  }
}

export class RemoteCalls {
  readonly #context: Context;
  readonly #router: Router;
  readonly #callers = new WeakMap<Peer, RemoteCaller>();
  #lastCaller: RemoteCaller | null = null;
  readonly #pool: Operation[] = [];
  readonly #batch: Operation[] = [];

  constructor(context: Context, router: Router) {
    this.#context = context;
    this.#router = router;
  }

  /** Takes the body of a Forward frame. It runs by the end of the turn. */
  add(peer: Peer, body: Reader): void {
    const op = this.#pool.pop() ?? new Operation();
    const { request, routing } = op;
    routing.ticket = body.u32();
    const keyspace = body.u32();
    routing.term = body.u32();
    routing.deadlineMs = this.#context.nowMs + TIMEOUT_MS;
    readRequest(body, request);
    op.prepare(keyspace, this.#callerFor(peer));
    if (request.slot >= 0 && slotFor(op) < 0) {
      throw new FormatError("a forwarded operation has no slot");
    }
    if (request.kind !== Kind.Load) this.#context.counts.operations++;
    if (this.#batch.push(op) === BATCH_KEYS_MAX) this.run();
  }

  /** One for an old term needs no answer: its origin sends it again when it gets the map. */
  run(): void {
    const batch = this.#batch;
    const { tables, lookahead } = this.#router;
    if (batch.length === 0) return;
    lookahead.prepare(batch, 0, batch.length);
    for (const op of batch) {
      const { slot, partition, term, entry } = op.routing;
      const primary = tables.get(op.keyspace, slot)?.primaries[partition];
      if (primary?.term === term && primary.offer(op, entry) === Run.Done) op.owner.complete(op);
    }
    // Setting the length to 0 would give up the array's room.
    while (batch.length > 0) batch.pop();
  }

  #callerFor(peer: Peer): RemoteCaller {
    if (this.#lastCaller?.peer === peer) return this.#lastCaller;
    const caller = this.#callers.get(peer) ?? new RemoteCaller(this.#context, peer, this.#pool);
    this.#callers.set(peer, caller);
    return this.#lastCaller = caller;
  }
}
