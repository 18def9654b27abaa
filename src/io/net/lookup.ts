/**
 * Looks up the names that Weft dials, with one lookup of a name under way at a time.
 *
 * The system's resolver can take longer than a dial is given, and cannot be interrupted. If each dial
 * asked anew, none would last until its answer, and their lookups would queue up without bound.
 */
import { lookup } from "node:dns";
import type { LookupFunction } from "node:net";

type LookupCallback = Parameters<LookupFunction>[2];

/** Beyond these, the oldest fails. Its dial has most likely been given up. */
const WAITERS_MAX = 1024;

const underWay = new Map<string, LookupCallback[]>();

/** For the `lookup` option of a connection. */
export const sharedLookup: LookupFunction = (name, options, waiter) => {
  const question = JSON.stringify([name, options]);
  const waiters = underWay.get(question) ?? [];
  if (waiters.push(waiter) > WAITERS_MAX) {
    waiters.shift()?.(new Error(`the lookup of ${name} takes too long`), []);
  }
  if (underWay.has(question)) return;
  underWay.set(question, waiters);
  lookup(name, options, (...answer) => {
    underWay.delete(question);
    for (const one of waiters) one(...answer);
  });
};
