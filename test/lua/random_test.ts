/** The simulator's random runs, with most commands on collections sent in scripts that do not declare their keys. */
import assert from "node:assert/strict";
import { passSeed } from "../sim/random_run.ts";
import { SLOW } from "../support/quick.ts";

const RARE = [
  "script retried",
  "script on an undecoded tree",
  "script refused for memory",
  "eviction",
  "power cut",
];

/** They cover each tier, and short memory. */
const SEEDS = [7, 11, 15, 17, 20, 22];

Deno.test("scripts keep every promise in random runs, which reach the rare events", SLOW, () => {
  const coverage: Record<string, number> = {};
  const unreached = () => RARE.filter((what) => !coverage[what]);
  const pass = (seed: number) => passSeed(seed, coverage, { scripts: true });
  SEEDS.forEach(pass);
  // Any change of timing moves the events among so few seeds.
  for (let seed = 100; seed < 200 && unreached().length > 0; seed++) pass(seed);
  assert.deepEqual(unreached(), []);
});
