/** A short chaos run, and proof that its parts do their jobs. */
import assert from "node:assert/strict";
import { until } from "../../bench/cluster.ts";
import { TIERS, type VerifyResult } from "../../protocol/admin.ts";
import { connect } from "../../src/client/mod.ts";
import { weft } from "../cli/weft.ts";
import { Random } from "../sim/random.ts";
import { Rig } from "./rig.ts";
import { runChaos } from "./run.ts";
import { replayStaleAnswers } from "./stale_answers.ts";
import { Workload } from "./workload.ts";

Deno.test("histories stay linearizable through faults, and the cluster heals", async () => {
  const lines: string[] = [];
  const { faults, reshapes, calls, verifiedChunks } = await runChaos({
    seconds: 12,
    seed: 1,
    say: (line) => lines.push(line),
  }).catch((error) => assert.fail([...lines, error.message].join("\n")));
  assert(faults.size > 0 && reshapes > 0 && verifiedChunks > 0);
  assert.equal(calls.size, 3);
  for (const [keyspace, counts] of calls) {
    for (
      const kind of [
        "get",
        "cached get",
        "put",
        "cas",
        "add",
        "fast put",
        "lpop",
        "blocking pop",
        "transfer",
        "spanning command",
        "keys checked",
      ]
    ) {
      assert(counts.has(kind), `${keyspace} saw no ${kind}`);
    }
  }
});

Deno.test("the proxies", async (t) => {
  await using rig = new Rig();
  await rig.start(5);
  const addresses = rig.nodes.map(({ address }) => address);

  for (const [name, parties] of [["peers", addresses], ["the coordinator", null]] as const) {
    await t.step(`know a node's links to ${name}, and cut them`, async () => {
      const others = parties ?? [rig.coordinator.address];
      const heal = rig.network.impair({
        affects: (from, to) => from === addresses[0] && others.includes(to),
        delayMs: Infinity,
      });
      await until("a degraded cluster", async () => (await rig.status())?.health === "degraded");
      heal();
      await rig.whole();
    });
  }

  await t.step("flip a byte in each tier, which weft verify finds and mends", async () => {
    const text = "a value that one backup gets wrong";
    for (const tier of TIERS) {
      await rig.admin.send("create-keyspace", { name: tier, options: { tier, partitions: 3 } });
      await rig.whole();
      await using client = await connect({ servers: addresses, keyspace: tier });
      rig.network.textToDamage = text;
      await client.put("key", text.repeat(40));
      assert.equal(rig.network.textToDamage, null);
    }
    const found = await weft("verify --json", addresses[0]);
    assert.equal(found.code, 1, found.stdout + found.stderr);
    const { mismatches }: VerifyResult = JSON.parse(found.stdout);
    assert.deepEqual(
      mismatches.map(({ keyspace, role }) => `${keyspace} ${role}`).sort(),
      TIERS.map((tier) => `${tier} backup`).sort(),
    );
    assert.equal((await weft("verify --repair", addresses[0])).code, 0);
    assert.match((await weft("verify", addresses[0])).stdout, /no mismatch/);
  });

  await t.step("fail the check when they replay stale answers", async () => {
    rig.network.meddler = replayStaleAnswers;
    await using workload = new Workload("default", new Random(1));
    await workload.start(addresses);
    await until("a stale read by the weak writer", () => workload.findings.length > 0);
    await workload.finish();
    assert.match(workload.findings.join("\n"), /weak0 holds \d+, with \d+ flushed/);
    assert.match(workload.findings.join("\n"), /is not linearizable/);
  });
});
