/** The simulator's random runs, with half of the processes running the released code itself. */
import assert from "node:assert/strict";
import process from "node:process";
import { releaseOf } from "../../protocol/first_release.ts";
import { addCoverage, runSeed } from "../sim/random_run.ts";
import { lacksRelease, releasedBuild } from "../support/release.ts";
import { releasedNode } from "./released_node.ts";

const SEEDS = Number(process.env.SIM_SEEDS ?? 80);

Deno.test(
  "a mix of the release and today's code keeps every promise",
  { ignore: lacksRelease() },
  async () => {
    const { source } = await releasedBuild();
    const Node = await releasedNode(source);
    const { Coordinator } = await import(`${source}/coordinator/mod.ts`);
    const released = { release: releaseOf({}), Node, Coordinator };
    const coverage: Record<string, number> = {};
    for (let seed = 1; seed <= SEEDS; seed++) {
      const result = runSeed(seed, { released, collections: seed % 4 === 0 });
      if (result.failure) assert.fail(`seed ${seed} ${result.shape}\n${result.failure}`);
      addCoverage(coverage, result);
    }
    const reached = ["promotion", "double decode", "hand-over", "add", "return", "leader change"];
    assert.deepEqual(reached.filter((what) => !coverage[what]), []);
  },
);
