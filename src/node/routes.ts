/** Where each partition's operations go, and those that are on their way there. */
import { LAYOUT_ADDRESS } from "../../protocol/load.ts";
import type { Operation } from "../commands/mod.ts";
import type { Peer } from "../link/peer.ts";
import { publicIdOf } from "../placement/layouts.ts";
import { type Keyspace, partitionCount } from "../placement/map.ts";
import type { Primary } from "../replication/primary/primary.ts";
import { ANY_SLOT, isOrderedRead, ReadOrder, soleSlotOf } from "./read_order.ts";

/**
 * It lists the operations that have not been answered, oldest first. They link to each other, since an
 * array for each partition would cost two more cache misses.
 */
export class Route {
  first: Operation | null = null;
  #last: Operation | null = null;
  /** Those before it are with the primary, or parked. */
  #firstUnsent: Operation | null = null;
  /** How many of those that are with the primary are ordered reads, and a bit for their slots. */
  #readCount = 0;
  #readSlotBits = 0;
  /** Made only once a write meets one of those bits. */
  #order: ReadOrder | null = null;
  term = 0;
  primary: Primary | null = null;
  peer: Peer | null = null;
  /** Members that the map has down, and that the group cannot do without. */
  awaited: Peer[] | null = null;
  dispatching = false;

  get isBlocked(): boolean {
    return this.awaited !== null && this.awaited.some((peer) => peer.isSilent);
  }

  /** Whether `takeNext` may have anything to give. */
  get hasUnsent(): boolean {
    return this.#firstUnsent !== null || this.#order?.hasDue === true;
  }

  push(op: Operation): void {
    op.routing.isSent = false;
    op.routing.previous = this.#last;
    if (this.#last === null) this.first = op;
    else this.#last.routing.next = op;
    this.#last = op;
    this.#firstUnsent ??= op;
  }

  /** The next that may go to the primary, or null. It counts as sent. */
  takeNext(): Operation | null {
    let op = this.#order?.unpark() ?? null;
    while (op === null) {
      if ((op = this.#firstUnsent) === null) return null;
      this.#firstUnsent = op.routing.next;
      if (op.ordered && this.#park(op)) op = null;
    }
    op.routing.isSent = true;
    if (isOrderedRead(op)) {
      this.#readCount++;
      this.#readSlotBits |= slotBitsOf(op);
      this.#order?.readSent(op);
    }
    return op;
  }

  markAllUnsent(): void {
    for (let op = this.first; op !== null; op = op.routing.next) op.routing.isSent = false;
    this.#firstUnsent = this.first;
    this.#readCount = this.#readSlotBits = 0;
    this.#order = null;
  }

  /** It must be sent, or the first. */
  remove(op: Operation): void {
    const { routing, routing: { previous, next } } = op;
    if (previous === null) this.first = next;
    else previous.routing.next = next;
    if (next === null) this.#last = previous;
    else next.routing.previous = previous;
    routing.previous = routing.next = null;
    if (this.#firstUnsent === op) this.#firstUnsent = next;
    if (routing.isSent && isOrderedRead(op) && --this.#readCount === 0) this.#readSlotBits = 0;
    if (this.#order === null || !op.ordered) return;
    this.#order.left(op);
    if (this.#order.isEmpty) this.#order = null;
  }

  #park(op: Operation): boolean {
    if (this.#order === null) {
      if (!op.handler.mayWrite || (this.#readSlotBits & slotBitsOf(op)) === 0) return false;
      this.#order = new ReadOrder();
      for (let earlier = this.first!; earlier !== op; earlier = earlier.routing.next!) {
        if (isOrderedRead(earlier)) this.#order.readSent(earlier);
      }
    }
    return this.#order.park(op);
  }
}

function slotBitsOf(op: Operation): number {
  const slot = soleSlotOf(op);
  return slot === ANY_SLOT ? -1 : 1 << slot;
}

/**
 * One layout's routes, by partition. An operation that is answered at once by a primary on this
 * node reads only the flat arrays, and never visits its route.
 */
export class RouteTable {
  readonly layout: number;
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

  constructor(layout: number, partitionCount: number) {
    this.layout = layout;
    this.routes = Array.from({ length: partitionCount }, () => new Route());
    this.primaries = new Array(partitionCount).fill(null);
    this.rows = new Int32Array(partitionCount);
    this.areBusy = new Uint8Array(partitionCount);
  }
}

/** What an operation's `keyspace` names: the tables for the slots below a boundary, and for the rest. */
interface Destination {
  readonly boundary: number;
  readonly lower: RouteTable;
  readonly upper: RouteTable;
}

export class RouteTables {
  #byLayout = new Map<number, RouteTable>();
  #destinations = new Map<number, Destination>();
  /** Requests come in runs for one keyspace. */
  #lastKeyspace = 0;
  #last: Destination | null = null;

  all(): Iterable<RouteTable> {
    return this.#byLayout.values();
  }

  get(keyspace: number, slot: number): RouteTable | null {
    if (keyspace !== this.#lastKeyspace || this.#last === null) {
      this.#lastKeyspace = keyspace;
      this.#last = this.#destinations.get(keyspace) ?? null;
    }
    const found = this.#last;
    return found === null ? null : slot < found.boundary ? found.lower : found.upper;
  }

  ofLayout(id: number): RouteTable {
    return this.#byLayout.get(id)!;
  }

  /** Returns the tables of the layouts that are gone. */
  install(layouts: readonly Keyspace[]): RouteTable[] {
    const before = this.#byLayout;
    this.#byLayout = new Map();
    this.#destinations = new Map();
    this.#last = null;
    for (const layout of layouts) {
      const { id, reshape } = layout;
      const table = before.get(id) ?? new RouteTable(id, partitionCount(layout));
      const whole = { boundary: 0, lower: table, upper: table };
      const older = this.#destinations.get(publicIdOf(layout));
      this.#byLayout.set(id, table);
      this.#destinations.set(
        publicIdOf(layout),
        older && reshape ? { ...older, boundary: reshape.boundary, lower: table } : whole,
      );
      // A load may still be on its way once the reshape has ended.
      this.#destinations.set(LAYOUT_ADDRESS + id, whole);
    }
    return [...before.values()].filter(({ layout }) => !this.#byLayout.has(layout));
  }
}
