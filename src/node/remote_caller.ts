/** The owner of operations that another node has forwarded to a primary here. */
import type { Reader } from "../../protocol/bytes.ts";
import { beginFrame, Link } from "../../protocol/link.ts";
import { Operation, type OperationOwner } from "../../protocol/operation.ts";
import { readOperation, writeResult } from "../../protocol/operation_codec.ts";
import { type Context, REQUEST_TIMEOUT_MS } from "../link/context.ts";
import type { Peer } from "../link/peer.ts";

/** Shorter than the origin's, so that our answer, which knows more, arrives before its own. */
const TIMEOUT_MS = REQUEST_TIMEOUT_MS - 1000;
const POOL_MAX = 1024;

export class RemoteCaller implements OperationOwner {
  readonly peer: Peer;
  readonly #context: Context;
  readonly #pool: Operation[] = [];

  constructor(context: Context, peer: Peer) {
    this.#context = context;
    this.peer = peer;
  }

  read(body: Reader, ticket: number, keyspace: number): Operation {
    const op = readOperation(body, this.#pool.pop() ?? new Operation(), keyspace, this);
    op.tag = ticket;
    op.deadlineMs = this.#context.nowMs + TIMEOUT_MS;
    this.#context.counts.operations++;
    return op;
  }

  complete(op: Operation): void {
    if (this.peer.isOpen) {
      const { out } = this.peer.requests;
      const frame = beginFrame(out, Link.Result);
      out.u32(op.tag);
      writeResult(out, op);
      out.endLength(frame);
      this.#context.requestFlush();
    }
    if (this.#pool.length < POOL_MAX) this.#pool.push(op.reset(0, 0, this));
  }
}
