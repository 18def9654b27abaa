import assert from "node:assert/strict";
import { once } from "node:events";
import { until } from "../../bench/cluster.ts";
import { spawnWeft, weft } from "../cli/weft.ts";
import { MockCluster } from "../client/mock_cluster.ts";
import { Cluster } from "../sim/cluster.ts";

/** A simulated cluster's status, given by servers with real sockets. */
async function serve(change = {}) {
  const status = { ...new Cluster({ nodes: 2 }).admin({ command: "status" }), ...change };
  const servers = await MockCluster.start(2);
  status.nodes.forEach((node, at) => node.address = servers.nodes[at].address);
  servers.admin = () => ({ ok: true, result: status });
  return { servers, status };
}

Deno.test("status --watch turns to another node when its server dies", async () => {
  const { servers, status } = await serve();
  await using _ = servers;
  const child = spawnWeft(["status", "--watch", "--json", "--server", servers.servers[0]]);
  const closed = once(child, "close");
  const output = { stdout: "", stderr: "" };
  for (const name in output) child[name].on("data", (text) => output[name] += text);
  const epochs = () => output.stdout.split("\n").slice(0, -1).map((one) => JSON.parse(one).epoch);
  try {
    await until("a first status", () => epochs().length > 0);
    await servers.nodes[0].kill();
    status.epoch = 1234;
    await until("a status from the other node", () => epochs().includes(1234));
    assert.match(output.stderr, /^weft: .*127\.0\.0\.1/);
  } finally {
    child.kill();
    await closed;
  }
});

Deno.test("status shows no sizes when no coordinator has told them", async () => {
  const { servers } = await serve({ coordinator: null });
  await using _ = servers;
  const { stdout } = await weft("status", servers.servers[0]);
  assert.match(stdout, /coordinator unreachable/);
  assert.match(stdout, /^default .* - +- +- +-$/m);
  assert.doesNotMatch(stdout, /\b0 B/);
});
