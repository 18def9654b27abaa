/**
 * The two moves by which the planner balances. Each comes in a `free` form, which only revises
 * choices that cost a copy anyway, and which the planner exhausts first.
 */
import { type Exchange, NONE } from "./levelling.ts";
import type { Seating } from "./seating.ts";

/** The price of making a replicated group's backup its primary, which copies nothing. */
export const PROMOTION = 1;
/** The price of a copy. */
export const COPY = 4;

/** What it costs for a node to hold a seat, given what it held before. */
export type Price = (seat: number, node: number) => number;

/** Levels roles: a node gives its seat to one outside the group. */
export function replacing(seating: Seating, price: Price, free: boolean): Exchange {
  const { primaries } = seating;
  const shouldGivePrimary = (from: number, to: number) =>
    primaries.pressure(from) > primaries.pressure(to, 1);
  const firstOf = (seats: number[], from: number, to: number) => {
    for (const seat of seats) {
      if (seating.admits(seat, to) && (!free || price(seat, to) <= price(seat, from))) return seat;
    }
    return NONE;
  };
  return {
    loads: seating.roles,
    slack: 0,
    // The choice of giver and of role levels primaries along the way, when that costs nothing.
    eagerness: (from, to) => primaries.pressure(from) * (shouldGivePrimary(from, to) ? 1 : -1),
    seatBetween(from, to) {
      const primary = shouldGivePrimary(from, to);
      const seat = firstOf((primary ? seating.primarySeats : seating.backupSeats)[from], from, to);
      if (seat !== NONE) return seat;
      return firstOf((primary ? seating.backupSeats : seating.primarySeats)[from], from, to);
    },
    apply(chain) {
      // Two steps in one group could together crowd a zone. A shortest chain has no such pair, as
      // the first giver would reach the second taker directly, but that shortcut may not be free.
      const groups = free ? new Set(chain.map((step) => seating.groupOf(step.seat))) : null;
      if (groups !== null && groups.size < chain.length) return false;
      for (const { seat } of chain) seating.vacate(seat);
      for (const { seat, to } of chain) seating.take(seat, to);
      return true;
    },
  };
}

/** Levels primaries: a primary and a backup of one group trade seats. */
export function swapping(seating: Seating, price: Price, free: boolean): Exchange {
  return {
    loads: seating.primaries,
    // In a coded group a swap is two copies, too dear a cure for one primary too many.
    slack: free || seating.data === 1 ? 0 : 1,
    eagerness: () => 0,
    seatBetween(from, to) {
      let best = NONE;
      let bestCost = Infinity;
      for (const seat of seating.primarySeats[from]) {
        const other = seating.seatOf(seating.groupOf(seat), to);
        if (other === NONE || seating.isPrimary(other)) continue;
        const cost = price(seat, to) + price(other, from) - price(seat, from) - price(other, to);
        if (cost <= (free ? 0 : PROMOTION)) return seat;
        if (!free && cost < bestCost) [best, bestCost] = [seat, cost];
      }
      return best;
    },
    apply(chain) {
      for (const { seat, to } of chain) {
        seating.swap(seat, seating.seatOf(seating.groupOf(seat), to));
      }
      return true;
    },
  };
}
