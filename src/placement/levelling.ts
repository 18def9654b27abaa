/**
 * Evens out a load, such as roles or primaries, over nodes of unequal capacity.
 *
 * A node's k-th unit presses on it with (k - 1/2) / capacity. A unit passes from one node to another,
 * through a chain of others if need be, only when it then presses strictly less. So levelling ends,
 * it leaves a level load alone, and a node that can take no more needs no special case.
 */

/** Nodes are indexes into the capacities. */
export class NodeLoads {
  readonly units: number[];
  readonly #capacities: readonly number[];

  constructor(capacities: readonly number[]) {
    this.#capacities = capacities;
    this.units = capacities.map(() => 0);
  }

  /** The pressure that the node would have with `extra` more units. */
  pressure(node: number, extra = 0): number {
    return (this.units[node] + extra - 0.5) / this.#capacities[node];
  }
}

export const NONE = -1;

export interface SeatMove {
  seat: number;
  to: number;
}

/** One way for nodes to pass load to each other. */
export interface Exchange {
  readonly loads: NodeLoads;
  /** Units by which a node may be too heavy before it is worth a move. */
  readonly slack: number;
  /** A seat by which `from` can pass one unit to `to`, or `NONE`. */
  seatBetween(from: number, to: number): number;
  /** Among equally heavy nodes, the one that scores highest gives first. */
  eagerness(from: number, to: number): number;
  /** Takes all the steps, or refuses and takes none. */
  apply(chain: SeatMove[]): boolean;
}

/** Moves load among `nodes` until no chain helps. Returns whether any moved. */
export function level(exchange: Exchange, nodes: readonly number[]): boolean {
  const { loads, slack } = exchange;
  let moved = false;
  while (nodes.length > 1) {
    const lightest = lightestOf(loads, nodes);
    const heaviest = heaviestOf(exchange, nodes, lightest);
    const goal = loads.pressure(lightest, 1);
    if (loads.pressure(heaviest, -slack) <= goal) break;
    const { chain, reached } = search(exchange, heaviest, nodes, goal);
    // Load cannot leave the nodes reached. If they are level among themselves they are finished,
    // since no node left is heavier than the heaviest of them.
    if (chain === null ? level(exchange, reached) : exchange.apply(chain)) moved = true;
    else nodes = nodes.filter((node) => chain ? node !== heaviest : !reached.includes(node));
  }
  return moved;
}

function lightestOf(loads: NodeLoads, nodes: readonly number[]): number {
  let best = nodes[0];
  for (const node of nodes) if (loads.pressure(node, 1) < loads.pressure(best, 1)) best = node;
  return best;
}

function heaviestOf(exchange: Exchange, nodes: readonly number[], to: number): number {
  const { loads, slack } = exchange;
  let best = nodes[0];
  for (const node of nodes) {
    const lead = loads.pressure(node, -slack) - loads.pressure(best, -slack) ||
      exchange.eagerness(node, to) - exchange.eagerness(best, to);
    if (lead > 0) best = node;
  }
  return best;
}

/** Breadth first, for a shortest chain to a node where one more unit would press with `goal`. */
function search(
  exchange: Exchange,
  source: number,
  nodes: readonly number[],
  goal: number,
): { chain: SeatMove[] | null; reached: number[] } {
  const sinks = nodes.filter((node) => exchange.loads.pressure(node, 1) === goal);
  const reached = [source];
  const chains: SeatMove[][] = [[]];
  const finish = (index: number): SeatMove[] | null => {
    for (const to of sinks) {
      const seat = exchange.seatBetween(reached[index], to);
      if (seat !== NONE) return [...chains[index], { seat, to }];
    }
    return null;
  };
  let chain = finish(0);
  if (chain !== null) return { chain, reached };

  let unreached = nodes.filter((node) => node !== source && !sinks.includes(node));
  for (let index = 0; index < reached.length; index++) {
    const left = [];
    for (const to of unreached) {
      const seat = exchange.seatBetween(reached[index], to);
      if (seat === NONE) {
        left.push(to);
        continue;
      }
      chains.push([...chains[index], { seat, to }]);
      chain = finish(reached.push(to) - 1);
      if (chain !== null) return { chain, reached };
    }
    unreached = left;
  }
  return { chain: null, reached };
}
