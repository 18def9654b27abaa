import assert from "node:assert/strict";
import { SLOW } from "../../support/quick.ts";
import { passSeed } from "../random_run.ts";

const SEEDS_MIN = 8;
const SEEDS_MAX = 100;
const RARE = [
  "waiter served in a later term",
  "waiter timed out",
  "waiter left",
  "sleeper checked",
  "node full",
  "eviction",
  "double decode",
  "reset",
];

Deno.test(
  "blocking consumers get each element once in random runs, and none oversleeps",
  SLOW,
  () => {
    const coverage: Record<string, number> = {};
    const unreached = () => RARE.filter((what) => !coverage[what]);
    for (let seed = 1; seed <= (unreached().length > 0 ? SEEDS_MAX : SEEDS_MIN); seed++) {
      passSeed(seed, coverage, { blocking: true });
    }
    assert.deepEqual(unreached(), []);
  },
);
