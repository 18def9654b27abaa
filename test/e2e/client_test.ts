/** The client library against real processes. */
import assert from "node:assert/strict";
import { connect } from "../../src/client/mod.ts";
import { runExamples } from "../client/examples.ts";
import { until } from "../client/mock_cluster.ts";
import { startCluster } from "../cli/processes.ts";

Deno.test("the examples of docs/client.md run", async () => {
  await using cluster = await startCluster(3);
  await runExamples(cluster.servers[0]);
});

for (const signal of ["SIGKILL", "SIGSTOP"]) {
  Deno.test(`unawaited adds count once and in call order through ${signal}`, async () => {
    await using cluster = await startCluster(4);
    await using db = await connect({ servers: [cluster.servers[0]] });
    const rounds = new Array(40).fill(0);
    let roundsMax = Infinity;
    const counting = Promise.all(rounds.map(async (_, index) => {
      for (let sum = 0n; rounds[index] < roundsMax; sum += 3n, rounds[index]++) {
        const key = `counter${index}`;
        const sums = await Promise.all([db.add(key), db.add(key), db.add(key)]);
        assert.deepEqual(sums, [sum + 1n, sum + 2n, sum + 3n]);
      }
    }));
    try {
      await Promise.race([counting, until(() => Math.min(...rounds) >= 5)]);
      cluster.signal(0, signal);
    } finally {
      roundsMax = Math.max(...rounds) + 20;
    }
    await counting;
  });
}
