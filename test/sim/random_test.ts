import assert from "node:assert/strict";
import process from "node:process";
import type { HistoryEntry } from "../check/history.ts";
import { SLOW } from "../support/quick.ts";
import { Cluster } from "./cluster.ts";
import { passSeed, runSeed } from "./random_run.ts";
import { findDisorder, Workload } from "./workload.ts";

const RARE = [
  "promotion",
  "double decode",
  "decoder lost",
  "promotion during an add",
  "add",
  "hand-over",
  "return",
  "set aside",
  "slow node needed",
  "client retry",
  "failed save",
  "deposed save",
  "blank coordinator",
  "beyond the tolerance",
  "cache hit",
  "hit ahead of a commit",
  "miss ahead of a commit",
  "command by its row",
  "fast write lost",
  "eventual read",
  "power cut",
  "torn write",
  "full disk",
  "damage found",
  "log trimmed",
  "spool file replaced",
  "addresses swapped",
  "feature refused",
  "level raised",
  "older node refused",
  "older folder refused",
  "node full",
  "eviction",
  "write refused for memory",
  "spare parity dropped",
  "hand-over while decoding",
  "repair waits for memory",
  "problem partitions-lost",
  "problem partitions-waiting",
  "problem no-coordinator",
];

const RARE_WITH_COLLECTIONS = [
  "tree of three levels",
  "tree packed again",
  "del of a tree",
  "set of a tree",
  "rename of a tree",
  "restore of a tree",
  "tree expired",
  "tree evicted or expired",
  "read on an undecoded tree",
  "write on an undecoded tree",
  "transaction on an undecoded tree",
  "crash during a split",
  "crash during freeing",
  "crash during decoding trees",
  "crash during a survey of trees",
  "long outcome retried",
  "collection refused for memory",
  "power cut",
  "spool file replaced",
];

/** They cost four times as much. These few cover each tier and way of persisting, and short memory. */
const COLLECTION_SEEDS = [20, 21, 22, 24, 34, 35, 44, 46, 55, 56, 59, 60, 62, 79];

/** A planted bug ends the test when it is caught, so it can be looked for in more seeds. */
const SEED_COUNT = process.env.PLANTED_IMPORT_MAP === undefined ? 100 : 500;
/** The first loses partitions, which few others do. */
const SEEDS = [172, ...Array.from({ length: SEED_COUNT }, (_, index) => index + 1)];

/** Each reaches a race that is rare among the others. */
const RACES = {
  "a copy of parity for a shrunken cache": 1225,
  "a gather that ends after its room has gone": 4229,
  "an older node that returns from a drain to a higher level": 5772,
  "a coordinator that dies while it gives way to an older cluster": 8312,
  "a restart on the folder of a cluster that has given way": 9024,
};

for (const [race, seed] of Object.entries(RACES)) {
  Deno.test(`a seed gets through ${race}`, SLOW, () => assert.equal(runSeed(seed).failure, null));
}

Deno.test("random seeds keep every promise and reach the rare events", SLOW, () => {
  const coverage: Record<string, number> = {};
  const unreached = () => RARE.filter((what) => !coverage[what]);
  for (const seed of SEEDS) passSeed(seed, coverage);
  // Any change of timing moves the rarest events to other seeds.
  for (let seed = 501; seed < 1000 && unreached().length > 0; seed++) passSeed(seed, coverage);
  assert.deepEqual(unreached(), []);
});

Deno.test(
  "collections keep every promise in random runs, which reach the rare events",
  SLOW,
  () => {
    const coverage: Record<string, number> = {};
    const unreached = () => RARE_WITH_COLLECTIONS.filter((what) => !coverage[what]);
    for (const seed of COLLECTION_SEEDS) passSeed(seed, coverage, { collections: true });
    // Any change of timing moves the events among so few seeds.
    for (let seed = 100; seed < 200 && unreached().length > 0; seed++) {
      passSeed(seed, coverage, { collections: true });
    }
    assert.deepEqual(unreached(), []);
  },
);

Deno.test("the same seed gives the same trace", SLOW, () => {
  const traceOf = (seed: number) => {
    const lines: string[] = [];
    runSeed(seed, { trace: (line) => lines.push(line), collections: seed === 3 });
    return lines;
  };
  const traces = [1, 2, 3].map(traceOf);
  assert.deepEqual([1, 2, 3].map(traceOf), traces);
  assert.notDeepEqual(traces[0], traces[1]);
});

for (const [tier, data] of [["replicate", undefined], ["all-encoding", 2]] as const) {
  Deno.test(`the checks find a damaged backup and a lost write in ${tier}`, () => {
    const cluster = new Cluster({ nodes: 4 });
    cluster.createKeyspace("test", { tier, data, partitions: 2 });
    cluster.waitHealthy();
    const workload = new Workload(cluster);
    workload.writeColdKeys(40);
    cluster.checkRedundancy();
    workload.check();

    cluster.delete("cold0");
    workload.sweep(true);
    assert.throws(() => workload.check(), /cold0/);

    const { id, groups } = cluster.keyspace();
    const { backup: { parity }, replicas } = cluster.processOf(groups[0].backups[0].node)!.machine
      .held(id, 0)!;
    const { store } = replicas[0]!;
    const arena = store.arenas.findIndex(({ coded, chunkCount }) =>
      chunkCount > 0 && (coded || parity === null)
    );
    (parity ?? store).mend(arena, 0, new Uint8Array(4096).fill(1), 0);
    assert.throws(() => cluster.checkRedundancy(), /differs in chunk 0/);
  });
}

Deno.test("the order check finds a read that is early or late", () => {
  const entry = (kind: "put" | "get", value: string): HistoryEntry => (
    { key: "k", kind, value, startMs: 0, endMs: 1, outcome: "ok" }
  );
  assert.equal(findDisorder([entry("put", "a"), entry("get", "a"), entry("put", "b")]), null);
  assert.ok(findDisorder([entry("put", "a"), entry("get", "b"), entry("put", "b")]));
  assert.ok(findDisorder([entry("put", "a"), entry("put", "b"), entry("get", "a")]));
});
