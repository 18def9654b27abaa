/**
 * Takes each operation from a front end to its primary, here or on another node, and sees it through
 * failovers. An operation stays on its partition's route until it is answered. When the term changes
 * or the link breaks, all of them are sent again in order, marked as retries.
 */
import type { Reader } from "../../protocol/bytes.ts";
import { beginFrame, Link } from "../../protocol/link.ts";
import {
  Flag,
  isError,
  KEY_BYTES_MAX,
  Kind,
  type Operation,
  Status,
} from "../../protocol/operation.ts";
import { readResult, writeOperation } from "../../protocol/operation_codec.ts";
import { Queue } from "../base/queue.ts";
import { isKeyless, mayWrite } from "../commands/mod.ts";
import { type Context, REQUEST_TIMEOUT_MS } from "../link/context.ts";
import type { Peer } from "../link/peer.ts";
import type { Peers } from "../link/peers.ts";
import {
  type ClusterMap,
  groupOf,
  membersOf,
  partitionCount,
  primaryOf,
} from "../placement/map.ts";
import { partitionOfSlot, SLOT_COUNT, slotOf } from "../placement/slots.ts";
import { toleranceOf, upIn } from "../placement/tolerance.ts";
import { type Primary, Run } from "../replication/primary/primary.ts";
import { RequestLookahead } from "./lookahead.ts";

/** Leaves time for a tick to notice the deadline and answer. */
const TIMEOUT_MS = REQUEST_TIMEOUT_MS - 200;

export interface Roles {
  primary(keyspace: number, partition: number): Primary | null;
  /** Answers an eventual read from a copy on this node, if there is one. */
  readCopy(op: Operation, partition: number): boolean;
}

class Route {
  readonly ops = new Queue<Operation>();
  /** How many of them, from the first, are with the primary. */
  sent = 0;
  /** How many of those are ordered reads. */
  readsSent = 0;
  term = 0;
  primary: Primary | null = null;
  peer: Peer | null = null;
  /** Members that the map has down, and that the group cannot do without. */
  awaited: Peer[] | null = null;
  dispatching = false;

  get isBlocked(): boolean {
    return this.awaited !== null && this.awaited.some((peer) => peer.isSilent);
  }
}

function isOrderedRead(op: Operation): boolean {
  return op.ordered && !mayWrite(op);
}

/** Chooses the slot of an operation from any origin, or returns why it has none. */
export function locate(op: Operation): number {
  if (op.keyEnd - op.keyStart > KEY_BYTES_MAX) return Status.TooLarge;
  if (!op.isLocated && (op.slot < 0 || !(isKeyless(op) || op.kind === Kind.Barrier))) {
    op.slot = slotOf(op.key, op.keyStart, op.keyEnd);
  }
  op.isLocated = true;
  return op.slot < SLOT_COUNT ? Status.Ok : Status.Invalid;
}

export class Router {
  readonly #context: Context;
  readonly #peers: Peers;
  readonly #roles: Roles;
  readonly #origin: number;
  #stamp = 0.5;
  #routes = new Map<number, Route[]>();
  readonly #forwarded = new Map<number, Operation>();
  #ticket = 0;
  readonly #lookahead = new RequestLookahead();

  constructor(context: Context, peers: Peers, roles: Roles) {
    this.#context = context;
    this.#peers = peers;
    this.#roles = roles;
    this.#origin = 1 + context.randomBits(48);
  }

  submit(op: Operation): void {
    const context = this.#context;
    const routes = this.#routes.get(op.keyspace);
    context.counts.operations++;
    if (mayWrite(op)) context.counts.writes++;
    else context.counts.reads++;
    op.deadlineMs = context.nowMs + TIMEOUT_MS;
    if (routes === undefined) {
      return this.#fail(op, context.id === 0 ? Status.Unavailable : Status.NoKeyspace);
    }
    const fault = locate(op);
    if (fault !== Status.Ok) return this.#fail(op, fault);
    const partition = partitionOfSlot(op.slot, routes.length);
    const route = routes[partition];
    const isEventual = (op.flags & Flag.Eventual) !== 0 && op.kind === Kind.Get;
    if (isEventual && this.#roles.readCopy(op, partition)) return this.#complete(op);
    if (route.isBlocked) return this.#fail(op, Status.Unavailable);
    op.ticket = 0;
    const { primary } = route;
    if (primary === null || route.ops.length > 0) {
      this.#identify(op);
      route.ops.push(op);
      return this.#dispatch(route);
    }
    // A write that is answered within this call can never be retried.
    if (!primary.answersAtOnce) this.#identify(op);
    if (primary.offer(op) === Run.Done) return this.#complete(op);
    this.#identify(op);
    route.ops.push(op);
    this.#markSent(route, op);
  }

  prefetch(ops: readonly Operation[]): void {
    const { keyspace } = ops[0];
    const routes = this.#routes.get(keyspace);
    if (routes === undefined) return;
    // Apart, so that the next loop is short enough for its loads to overlap.
    for (let at = 0; at < ops.length; at++) locate(ops[at]);
    for (let at = 0; at < ops.length; at++) {
      const op = ops[at];
      if (op.keyspace !== keyspace || locate(op) !== Status.Ok) continue;
      const route = routes[partitionOfSlot(op.slot, routes.length)];
      this.#lookahead.sum ^= route.ops.length;
      if (route.primary !== null) this.#lookahead.add(op, route.primary);
    }
    this.#lookahead.run();
  }

  /** Takes the answer to an operation that was submitted here. */
  finish(op: Operation): void {
    const routes = this.#routes.get(op.keyspace) as Route[];
    const route = routes[partitionOfSlot(op.slot, routes.length)];
    this.#settle(route, op);
    if (route.sent < route.ops.length) this.#dispatch(route);
  }

  result(body: Reader): void {
    const op = this.#forwarded.get(body.u32());
    if (op === undefined) return;
    readResult(body, op);
    this.finish(op);
  }

  /** Points the routes at a new map's primaries. {@link Router.resume} then sends what waits. */
  install(map: ClusterMap | null): void {
    const before = this.#routes;
    const isUp = map === null ? () => false : upIn(map);
    this.#routes = new Map();
    for (const keyspace of map?.keyspaces ?? []) {
      const routes = before.get(keyspace.id) ??
        Array.from({ length: partitionCount(keyspace) }, () => new Route());
      before.delete(keyspace.id);
      this.#routes.set(keyspace.id, routes);
      routes.forEach((route, partition) => {
        const { node, term } = primaryOf(keyspace, partition);
        if (route.term !== term) this.#recall(route);
        route.term = term;
        route.primary = this.#roles.primary(keyspace.id, partition);
        route.peer = this.#peers.get(node) ?? null;
        const group = groupOf(keyspace, partition);
        const absent = membersOf(group).filter((id) => !isUp(id));
        const isLost = absent.length > 0 && toleranceOf(keyspace, group, isUp) < 0;
        route.awaited = isLost ? absent.flatMap((id) => this.#peers.get(id) ?? []) : null;
      });
    }
    for (const route of [...before.values()].flat()) {
      this.#recall(route);
      this.#expire(route, Infinity, map === null ? Status.Unavailable : Status.NoKeyspace);
    }
  }

  resume(): void {
    for (const routes of this.#routes.values()) for (const route of routes) this.#dispatch(route);
  }

  linkClosed(peer: Peer): void {
    for (const routes of this.#routes.values()) {
      for (const route of routes) if (route.peer === peer) this.#recall(route);
    }
  }

  tick(): void {
    this.#context.latency.tick();
    for (const routes of this.#routes.values()) {
      for (const route of routes) {
        if (route.ops.length === 0) continue;
        const cutoffMs = route.isBlocked ? Infinity : this.#context.nowMs;
        route.primary?.expire(cutoffMs);
        this.#expire(route, cutoffMs, Status.Unavailable);
        this.#dispatch(route);
      }
    }
  }

  #identify(op: Operation): void {
    if (op.origin !== 0 || !mayWrite(op)) return;
    op.origin = this.#origin;
    op.stamp = this.#stamp = Math.max(Math.floor(this.#stamp) + 1, this.#context.wallMs * 1000);
  }

  #dispatch(route: Route): void {
    if (route.dispatching) return;
    route.dispatching = true;
    while (route.sent < route.ops.length && (route.primary !== null || route.peer?.isOpen)) {
      const op = route.ops.at(route.sent);
      // An operation can be taken back at its deadline only while it is on the route.
      if (route.peer?.requests.isCongested) break;
      if (route.readsSent > 0 && this.#mustFollowRead(route, op)) break;
      this.#markSent(route, op);
      if (route.peer !== null) this.#forward(route, route.peer, op);
      else if (route.primary?.offer(op) === Run.Done) this.#settle(route, op);
    }
    route.dispatching = false;
  }

  /**
   * A retried read runs again, and would see a later write that had been applied. So that write waits
   * for the read's answer.
   */
  #mustFollowRead(route: Route, op: Operation): boolean {
    if (!op.ordered || !mayWrite(op)) return false;
    const isWide = op.steps !== null || op.argument.length > 0 || isKeyless(op);
    for (let index = 0; index < route.sent; index++) {
      const earlier = route.ops.at(index);
      if (earlier.owner !== op.owner || !isOrderedRead(earlier)) continue;
      if (isWide || earlier.slot === op.slot || earlier.steps !== null || isKeyless(earlier)) {
        return true;
      }
    }
    return false;
  }

  #markSent(route: Route, op: Operation): void {
    route.sent++;
    if (isOrderedRead(op)) route.readsSent++;
  }

  #forward(route: Route, peer: Peer, op: Operation): void {
    const { out } = peer.requests;
    op.ticket = this.#ticket = this.#ticket % 0x3fffffff + 1;
    this.#forwarded.set(op.ticket, op);
    this.#context.counts.forwarded++;
    this.#context.requestFlush();
    const frame = beginFrame(out, Link.Forward);
    out.u32(op.ticket);
    out.u32(op.keyspace);
    out.u32(route.term);
    writeOperation(out, op);
    out.endLength(frame);
  }

  /** Takes back what was sent: it may or may not have been applied. */
  #recall(route: Route): void {
    for (let index = 0; index < route.sent; index++) {
      const op = route.ops.at(index);
      op.flags |= Flag.Retry;
      this.#forwarded.delete(op.ticket);
      op.ticket = 0;
    }
    route.sent = route.readsSent = 0;
  }

  /** Those that are with a primary on this node are left for it to expire. */
  #expire(route: Route, cutoffMs: number, status: number): void {
    for (let left = route.ops.length; left > 0 && route.ops.length > 0; left--) {
      const op = route.ops.at(0);
      if (op.deadlineMs > cutoffMs || (route.sent > 0 && route.primary !== null)) return;
      op.clearResult(route.sent > 0 && mayWrite(op) ? Status.Unknown : status);
      this.#settle(route, op);
    }
  }

  #settle(route: Route, op: Operation): void {
    if (route.ops.remove(op) < route.sent) {
      route.sent--;
      if (isOrderedRead(op)) route.readsSent--;
    }
    if (op.ticket !== 0) this.#forwarded.delete(op.ticket);
    this.#complete(op);
  }

  #fail(op: Operation, status: number): void {
    op.clearResult(status);
    this.#complete(op);
  }

  #complete(op: Operation): void {
    const { latency, env } = this.#context;
    if (latency.isSampled()) latency.add(env.nowMs() - op.deadlineMs + TIMEOUT_MS);
    if (isError(op.status)) {
      this.#context.counts.errors++;
      if ((op.flags & Flag.Retry) !== 0 && mayWrite(op)) op.clearResult(Status.Unknown);
    }
    op.owner.complete(op);
  }
}
