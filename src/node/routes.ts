/** Where each partition's operations go, and those that are on their way there. */
import type { Operation } from "../commands/mod.ts";
import type { Peer } from "../link/peer.ts";
import type { Primary } from "../replication/primary/primary.ts";

export function isOrderedRead(op: Operation): boolean {
  return op.ordered && !op.handler.writes;
}

/**
 * It lists the operations that have not been answered, oldest first. They link to each other, since an
 * array for each partition would cost two more cache misses.
 */
export class Route {
  first: Operation | null = null;
  /** Those before it are with the primary. */
  firstUnsent: Operation | null = null;
  #last: Operation | null = null;
  /** How many of those that are with the primary are ordered reads. */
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

  push(op: Operation): void {
    op.routing.isSent = false;
    if (this.#last === null) this.first = op;
    else this.#last.routing.next = op;
    this.#last = op;
    this.firstUnsent ??= op;
  }

  /** Says that the first unsent operation goes to the primary now. */
  markSent(): void {
    const op = this.firstUnsent!;
    this.firstUnsent = op.routing.next;
    op.routing.isSent = true;
    if (isOrderedRead(op)) this.readsSent++;
  }

  markAllUnsent(): void {
    for (let op = this.first; op !== null; op = op.routing.next) op.routing.isSent = false;
    this.firstUnsent = this.first;
    this.readsSent = 0;
  }

  /** It must be on this route. Cheap near the head. */
  remove(op: Operation): void {
    const { routing, routing: { next } } = op;
    let before: Operation | null = null;
    for (let other = this.first!; other !== op; other = other.routing.next!) before = other;
    if (before === null) this.first = next;
    else before.routing.next = next;
    if (next === null) this.#last = before;
    if (this.firstUnsent === op) this.firstUnsent = next;
    if (routing.isSent && isOrderedRead(op)) this.readsSent--;
    routing.next = null;
  }
}

/**
 * One keyspace's routes, by partition. An operation that is answered at once by a primary on this
 * node reads only the flat arrays, and never visits its route.
 */
export class RouteTable {
  readonly routes: Route[];
  readonly primaries: (Primary | null)[];
  /** The row of the primary's store, or `NO_ROW`. */
  readonly rows: Int32Array;
  /** 1 where the route holds operations, which a new one must follow. */
  readonly areBusy: Uint8Array;
  /** Whether any route has `awaited` members. */
  hasLostGroups = false;
  /** Whether any primary here has to send or log its updates. Only prefetching goes by it. */
  isReplicated = false;

  constructor(partitionCount: number) {
    this.routes = Array.from({ length: partitionCount }, () => new Route());
    this.primaries = new Array(partitionCount).fill(null);
    this.rows = new Int32Array(partitionCount);
    this.areBusy = new Uint8Array(partitionCount);
  }
}

export class RouteTables {
  #byKeyspace = new Map<number, RouteTable>();
  /** Requests come in runs for one keyspace. */
  #lastKeyspace = 0;
  #last: RouteTable | null = null;

  all(): Iterable<RouteTable> {
    return this.#byKeyspace.values();
  }

  get(keyspace: number): RouteTable | null {
    if (keyspace === this.#lastKeyspace && this.#last !== null) return this.#last;
    this.#lastKeyspace = keyspace;
    return this.#last = this.#byKeyspace.get(keyspace) ?? null;
  }

  /** Returns the tables of the keyspaces that are gone. */
  replace(byKeyspace: Map<number, RouteTable>): RouteTable[] {
    const dropped = [...this.#byKeyspace].filter(([keyspace]) => !byKeyspace.has(keyspace));
    this.#byKeyspace = byKeyspace;
    this.#last = null;
    return dropped.map(([, table]) => table);
  }
}
