/**
 * Takes each operation from a front end to its primary, here or on another node, and sees it through
 * failovers. An operation stays on its partition's route until it is answered. When the term changes
 * or the link breaks, all of them are sent again in order, marked as retries. When a reshape moves their
 * slots, they first change routes.
 */
import type { Reader } from "../../protocol/bytes.ts";
import { beginFrame, Link } from "../../protocol/link.ts";
import { Flag, isError, isInternal, Kind, Status } from "../../protocol/operation.ts";
import { readResult, writeRequest } from "../../protocol/operation_codec.ts";
import type { Operation, OperationBatch } from "../commands/mod.ts";
import { type Context, REQUEST_TIMEOUT_MS } from "../link/context.ts";
import type { Peer } from "../link/peer.ts";
import type { Peers } from "../link/peers.ts";
import type { ScriptExchange } from "../link/script_exchange.ts";
import { Stamps } from "../link/stamps.ts";
import { isVacant } from "../placement/layouts.ts";
import {
  type ClusterMap,
  groupOf,
  type Keyspace,
  levelOf,
  membersOf,
  primaryOf,
} from "../placement/map.ts";
import { partitionOfSlot } from "../placement/slots.ts";
import { type Availability, canRebuild, upIn } from "../placement/tolerance.ts";
import { Run } from "../replication/primary/backlog.ts";
import type { Primary } from "../replication/primary/primary.ts";
import { BATCH_KEYS_MAX, NO_ROW } from "../storage/mod.ts";
import { LevelGate, type LevelGateOwner } from "./level_gate.ts";
import { Lookahead } from "./lookahead.ts";
import { type Route, type RouteTable, RouteTables } from "./routes.ts";
import { Tickets } from "./tickets.ts";
import { TrafficMeter } from "./traffic/meter.ts";
import { KeySamples } from "./traffic/samples.ts";
import { Transactions } from "./transactions/transactions.ts";

/** Leaves time for a tick to notice the deadline and answer. */
const TIMEOUT_MS = REQUEST_TIMEOUT_MS - 200;

/** Exactly 0 if the clock has not been read since the operation was submitted. */
export function elapsedMs({ routing }: Operation, nowMs: number): number {
  return nowMs + TIMEOUT_MS - routing.deadlineMs;
}

export interface Roles {
  primary(keyspace: number, partition: number): Primary | null;
  /** Answers an eventual read from a copy on this node, if there is one. */
  readCopy(layout: number, op: Operation): boolean;
}

export class Router {
  readonly tables: RouteTables = new RouteTables();
  readonly lookahead: Lookahead;
  readonly levelGate: LevelGate;
  readonly transactions: Transactions;
  readonly traffic: TrafficMeter;
  readonly samples: KeySamples;
  readonly #context: Context;
  readonly #peers: Peers;
  readonly #roles: Roles;
  readonly #scripts: ScriptExchange;
  readonly #stamps: Stamps;
  readonly #tickets = new Tickets();
  #map: ClusterMap | null = null;

  constructor(
    context: Context,
    peers: Peers,
    roles: Roles,
    scripts: ScriptExchange,
    admin: LevelGateOwner["admin"],
  ) {
    this.lookahead = new Lookahead(this.tables, context.memory);
    this.levelGate = new LevelGate(context, {
      admin,
      resubmit: (op) => {
        this.lookahead.prepare([op], 0, 1);
        this.#route(op);
      },
      answer: (op) => this.#complete(op),
    });
    this.transactions = new Transactions(context, {
      submit: (op) => this.submitInternal(op),
      answer: (op) => this.#complete(op),
    });
    this.traffic = new TrafficMeter(context);
    this.samples = new KeySamples(context, this.traffic);
    this.#context = context;
    this.#peers = peers;
    this.#roles = roles;
    this.#scripts = scripts;
    this.#stamps = new Stamps(context);
  }

  submit(op: Operation): void {
    this.lookahead.prepare([op], 0, 1);
    if (this.samples.isActive) this.samples.add(op);
    this.#start(op);
  }

  /** For one that no client has asked for. It always has an identity, since its note goes with its outcome. */
  submitInternal(op: Operation): void {
    this.#identify(op);
    this.lookahead.prepare([op], 0, 1);
    this.#send(op);
  }

  submitBatch(batch: OperationBatch): void {
    const { operations } = batch;
    const end = Math.min(batch.end, batch.start + BATCH_KEYS_MAX);
    this.lookahead.prepare(operations, batch.start, end);
    if (this.samples.isActive) return this.#startSampled(batch, end);
    while (batch.start < end && batch.admit(operations[batch.start])) {
      this.#start(operations[batch.start++]);
    }
  }

  /** Takes the answer to an operation that was submitted here. */
  finish(op: Operation): void {
    const table = this.tables.get(op.keyspace, op.routing.slot)!;
    const route = table.routes[op.routing.partition];
    this.#settle(table, route, op);
    if (route.hasUnsent) this.#dispatch(table, route);
  }

  /** Who leads a slot, by this node's map. */
  primaryOfSlot(keyspace: number, slot: number): { term: number; node: number } | null {
    const routes = this.tables.get(keyspace, slot)?.routes;
    const route = routes?.[partitionOfSlot(slot, routes.length)];
    return route ? { term: route.term, node: route.peer?.id ?? this.#context.id } : null;
  }

  result(body: Reader): void {
    const op = this.#tickets.find(body.u32());
    if (op === null) return;
    readResult(body, op.result, op.request);
    this.finish(op);
  }

  /** Points the routes at a new map's primaries. {@link Router.resume} then sends what waits. */
  install(map: ClusterMap | null): void {
    const isUp = map === null ? () => false : upIn(map);
    const displaced: Operation[] = [];
    // Maps share the objects that are equal. A route depends on its group, and on the nodes.
    const before = map?.nodes === this.#map?.nodes ? this.#map : null;
    this.#map = map;
    this.#context.level = levelOf(map);
    this.levelGate.install(map);
    this.transactions.install(map);
    for (const table of this.tables.install(map?.keyspaces ?? [])) {
      table.routes.forEach((_, partition) => this.#displace(table, partition, displaced));
    }
    for (const keyspace of map?.keyspaces ?? []) {
      const known = before?.keyspaces.find(({ id }) => id === keyspace.id);
      if (known !== keyspace) this.#point(keyspace, known, isUp, displaced);
    }
    // Routes that become one must keep the oldest first.
    displaced.sort((a, b) => a.routing.deadlineMs - b.routing.deadlineMs);
    const unroutable = displaced.filter((op) => !this.#reroute(op));
    for (const op of unroutable) {
      this.#fail(op, map === null ? Status.Unavailable : Status.NoKeyspace);
    }
  }

  resume(): void {
    this.levelGate.advance();
    this.#forEachBusy((table, route) => this.#dispatch(table, route));
  }

  linkClosed(peer: Peer): void {
    this.#forEachBusy((_, route) => route.peer === peer && this.#recall(route));
  }

  tick(): void {
    this.#context.latency.tick();
    this.#tickets.tidy();
    this.levelGate.advance();
    this.#forEachBusy((table, route) => {
      const cutoffMs = route.isBlocked ? Infinity : this.#context.nowMs;
      route.primary?.expire(cutoffMs);
      this.#expire(table, route, cutoffMs);
      this.#dispatch(table, route);
    });
  }

  #forEachBusy(visit: (table: RouteTable, route: Route) => void): void {
    for (const table of this.tables.all()) {
      const { areBusy, routes } = table;
      for (let at = areBusy.indexOf(1); at >= 0; at = areBusy.indexOf(1, at + 1)) {
        visit(table, routes[at]);
      }
    }
  }

  /** A partition's slots change only along with its term. */
  #point(
    keyspace: Keyspace,
    known: Keyspace | undefined,
    isUp: Availability,
    displaced: Operation[],
  ): void {
    const table = this.tables.ofLayout(keyspace.id);
    table.routes.forEach((route, partition) => {
      const group = groupOf(keyspace, partition);
      if (known !== undefined && groupOf(known, partition) === group) return;
      const { node, term } = isVacant(group)
        ? { node: 0, term: 0 }
        : primaryOf(keyspace, partition);
      if (route.term !== term) this.#displace(table, partition, displaced);
      route.term = term;
      route.primary = table.primaries[partition] = this.#roles.primary(keyspace.id, partition);
      table.rows[partition] = route.primary?.row ?? NO_ROW;
      route.peer = this.#peers.get(node) ?? null;
      const absent = membersOf(group).filter((id) => !isUp(id));
      const isLost = absent.length > 0 && !canRebuild(keyspace, group, isUp);
      route.awaited = isLost ? absent.flatMap((id) => this.#peers.get(id) ?? []) : null;
    });
    table.hasLostGroups = table.routes.some(({ awaited }) => awaited !== null);
    table.isReplicated = table.primaries.some((primary) => primary?.isAlone === false);
  }

  #displace(table: RouteTable, partition: number, displaced: Operation[]): void {
    const route = table.routes[partition];
    this.#recall(route);
    for (let op; (op = route.first) !== null; route.remove(op)) displaced.push(op);
    table.areBusy[partition] = 0;
  }

  /** False if its keyspace is gone. */
  #reroute(op: Operation): boolean {
    const { routing } = op;
    const table = this.tables.get(op.keyspace, routing.slot);
    if (table === null) return false;
    routing.partition = partitionOfSlot(routing.slot, table.routes.length);
    this.#enqueue(table, op);
    return true;
  }

  /** An operation is sampled only once it is admitted, and may be recycled as soon as it starts. */
  #startSampled(batch: OperationBatch, end: number): void {
    while (batch.start < end && batch.admit(batch.operations[batch.start])) {
      const op = batch.operations[batch.start++];
      this.samples.add(op);
      this.#start(op);
    }
  }

  /** The lookahead has just prepared it. */
  #start(op: Operation): void {
    const { counts, nowMs } = this.#context;
    counts.operations++;
    if (op.handler.writes) counts.writes++;
    else counts.reads++;
    if (op.handler.scope === "keys") this.#scripts.note(op);
    if (op.span === null) return this.#send(op);
    op.routing.deadlineMs = nowMs + TIMEOUT_MS;
    this.transactions.start(op);
  }

  #send(op: Operation): void {
    op.routing.deadlineMs = this.#context.nowMs + TIMEOUT_MS;
    if (this.levelGate.isOpen || this.#map === null || !this.levelGate.holds(op)) this.#route(op);
  }

  #route(op: Operation): void {
    const { request, routing, routing: { partition } } = op;
    const table = this.tables.get(op.keyspace, routing.slot);
    if (table === null) {
      return this.#fail(op, this.#context.id === 0 ? Status.Unavailable : Status.NoKeyspace);
    }
    if (routing.slot < 0) return this.#fail(op, -routing.slot);
    const isEventual = (request.flags & Flag.Eventual) !== 0 && request.kind === Kind.Get;
    if (isEventual && this.#roles.readCopy(table.layout, op)) return this.#complete(op);
    if (table.hasLostGroups && table.routes[partition].isBlocked) {
      return this.#fail(op, Status.Unavailable);
    }
    const primary = table.primaries[partition];
    if (primary === null || table.areBusy[partition] === 1) {
      return this.#dispatch(table, this.#enqueue(table, op));
    }
    // A write that is answered within this call can never be retried.
    if (op.handler.mayWrite && !primary.answersAtOnce) this.#identify(op);
    if (primary.offer(op, routing.entry) === Run.Done) return this.#complete(op);
    this.#enqueue(table, op).takeNext();
  }

  #enqueue(table: RouteTable, op: Operation): Route {
    const { routing } = op;
    const route = table.routes[routing.partition];
    if (op.handler.mayWrite) this.#identify(op);
    route.push(op);
    table.areBusy[routing.partition] = 1;
    return route;
  }

  #identify({ request }: Operation): void {
    if (request.origin !== 0) return;
    request.origin = this.#stamps.origin;
    request.stamp = this.#stamps.next();
  }

  #dispatch(table: RouteTable, route: Route): void {
    if (route.dispatching) return;
    route.dispatching = true;
    // An operation can be taken back at its deadline only while it is on the route.
    while (route.primary !== null || (route.peer?.isOpen && !route.peer.requests.isCongested)) {
      const op = route.takeNext();
      if (op === null) break;
      if (route.peer !== null) this.#forward(route, route.peer, op);
      else if (route.primary?.offer(op) === Run.Done) this.#settle(table, route, op);
    }
    route.dispatching = false;
  }

  #forward(route: Route, peer: Peer, op: Operation): void {
    const { out } = peer.requests;
    this.#context.counts.forwarded++;
    this.#context.requestFlush();
    const frame = beginFrame(out, Link.Forward);
    out.u32(this.#tickets.issue(op));
    out.u32(op.keyspace);
    out.u32(route.term);
    writeRequest(out, op.request);
    out.endLength(frame);
  }

  /** Takes back what was sent: it may or may not have been applied. */
  #recall(route: Route): void {
    for (let op = route.first; op !== null; op = op.routing.next) {
      const { request, routing } = op;
      if (!routing.isSent) continue;
      request.flags |= Flag.Retry;
      this.#tickets.revoke(op);
    }
    route.markAllUnsent();
  }

  /** Those that are with a primary on this node are left for it to expire. */
  #expire(table: RouteTable, route: Route, cutoffMs: number): void {
    for (let op; (op = route.first) !== null;) {
      const { deadlineMs, isSent } = op.routing;
      if (deadlineMs > cutoffMs || (isSent && route.primary !== null)) return;
      op.result.reset(isSent && op.handler.mayWrite ? Status.Unknown : Status.Unavailable);
      this.#settle(table, route, op);
    }
  }

  #settle(table: RouteTable, route: Route, op: Operation): void {
    route.remove(op);
    if (route.first === null) table.areBusy[op.routing.partition] = 0;
    this.#tickets.revoke(op);
    this.#complete(op);
  }

  #fail(op: Operation, status: number): void {
    op.result.reset(status);
    this.#complete(op);
  }

  #complete(op: Operation): void {
    const { latency } = this.#context;
    if (op.result.status === Status.Scattered) return this.transactions.startScattered(op);
    if (latency.isSampled() && !isInternal(op.request)) {
      latency.add(elapsedMs(op, this.#context.env.nowMs()));
    }
    // A wrong type is the primary's answer, like any that depends on what is stored.
    if (isError(op.result.status) && op.result.status !== Status.WrongType) {
      if (!isInternal(op.request)) this.#countError(op);
      if ((op.request.flags & Flag.Retry) !== 0 && op.handler.mayWrite) {
        op.result.reset(Status.Unknown);
      }
    }
    op.owner.complete(op);
  }

  #countError(op: Operation): void {
    this.#context.counts.errors++;
    this.traffic.addError(op, elapsedMs(op, this.#context.nowMs));
  }
}
