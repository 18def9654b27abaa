/** The HTTP port on real sockets, in front of a simulated node whose cluster can be held still. */
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { spawnSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { freePort } from "../../bench/cluster.ts";
import { Exposition } from "../../src/observe/exposition.ts";
import { serveHttp } from "../../src/observe/mod.ts";
import { StatusSource } from "../../src/observe/status_source.ts";
import { Cluster } from "../sim/cluster.ts";
import { lacks } from "../support/peers.ts";

async function observe(cluster, address, change = {}) {
  const source = {
    status() {
      let reply;
      cluster.nodes.get(address).after(
        0,
        () => cluster.node(address).admin({ command: "status" }, (answer) => reply = answer),
      );
      cluster.runUntil(() => reply !== undefined);
      return reply.ok ? Promise.resolve(reply.result) : Promise.reject(new Error(reply.message));
    },
    map: () => cluster.node(address).map,
    node: { address, stats: () => cluster.node(address).stats() },
    connections: { open: 3, accepted: 5, refused: 0, receivedBytes: 7, sentBytes: 9 },
    mayRead: () => true,
    ...change,
  };
  const port = await freePort();
  const server = await serveHttp({ host: "127.0.0.1", port, source });
  const get = async (path, init?) => {
    const response = await fetch(`http://127.0.0.1:${port}${path}`, init);
    return { code: response.status, headers: response.headers, text: await response.text() };
  };
  const metrics = async () =>
    Object.fromEntries(
      (await get("/metrics")).text.match(/^[^#\n].*/gm).map((line) => line.split(" "))
        .map(([series, value]) => [series, Number(value)]),
    );
  return { port, source, get, metrics, [Symbol.dispose]: server.close };
}

function loaded(nodes) {
  const cluster = new Cluster({
    nodes,
    configure: (options) => options.repairBytesPerSecond = 50_000,
  });
  cluster.createKeyspace("media", { tier: "hybrid", partitions: 12 });
  cluster.waitHealthy();
  const via = cluster.addresses[0];
  for (let key = 0; key < 200; key++) cluster.put(`${key + 1000}`, "v".repeat(4000), { via });
  for (let key = 0; key < 30; key++) cluster.get(`${key + 1000}`, { via });
  cluster.run(300);
  return cluster;
}

Deno.test("metrics count what was done, and the manual lists each one", async () => {
  const cluster = loaded(5);
  using http = await observe(cluster, cluster.addresses[0]);
  const metrics = await http.metrics();
  assert.equal(metrics['weft_operations_total{kind="write"}'], 200);
  assert.equal(metrics['weft_operations_total{kind="read"}'], 30);
  assert.equal(metrics['weft_operation_duration_seconds_bucket{le="+Inf"}'], 230);
  assert.equal(metrics.weft_operation_duration_seconds_count, 230);
  assert.equal(metrics['weft_keyspace_payload_bytes{keyspace="media"}'], 200 * 4004);
  assert.equal(metrics.weft_connections, 3);
  const memory = ["data", "parity", "index", "other"].map((purpose) =>
    metrics[`weft_memory_bytes{purpose="${purpose}"}`]
  );
  assert.equal(memory.reduce((a, b) => a + b), http.source.node.stats().memoryBytes);
  const { status } = JSON.parse((await http.get("/status.json")).text);
  assert.equal(status.keyspaces[1].undercounted, false);
  assert.equal(status.nodes.reduce((sum, node) => sum + node.operations, 0), 230);

  const manual = readFileSync(
    new URL("../../docs/operating/monitoring.md", import.meta.url),
    "utf8",
  );
  const served = (await http.get("/metrics")).text.match(/(?<=^# TYPE )\w+/gm);
  const named = manual.match(/\b(weft|process)_[a-z_]+/g).map((one) => one.replace(/_bucket$/, ""));
  assert.deepEqual(new Set(named), new Set(served));
});

Deno.test(
  "Prometheus accepts the metrics",
  { ignore: lacks("promtool", "--version") },
  async () => {
    const cluster = loaded(5);
    using http = await observe(cluster, cluster.addresses[0]);
    const check = (input) =>
      spawnSync("promtool", ["check", "metrics"], { input, encoding: "utf8" });
    const { text } = await http.get("/metrics");
    const { status, stderr } = check(text);
    assert.equal(status, 0, stderr);
    assert.notEqual(check(text.replace('"read"', "read")).status, 0);
  },
);

Deno.test("readiness and metrics follow a failure, its repair and a restart", async () => {
  const cluster = loaded(6);
  const [first, second] = cluster.addresses;
  using http = await observe(cluster, first);
  using restarted = await observe(cluster, second);
  const left = 'weft_keyspace_tolerance_left{keyspace="media"}';
  assert.equal((await http.get("/readyz")).code, 200);

  cluster.kill(second);
  cluster.run(10);
  assert.equal((await http.get("/readyz")).code, 503, "even before the node is declared down");
  cluster.run(300);
  assert.match((await http.get("/readyz")).text, /being rebuilt/);
  assert.equal((await http.get("/livez")).code, 200);
  const during = await http.metrics();
  assert.deepEqual([during[left], during['weft_cluster_nodes{state="down"}']], [1, 1]);
  assert.ok(during.weft_repair_groups_left > 0);
  const { layout, status } = JSON.parse((await http.get("/status.json")).text);
  assert.ok(status.keyspaces[1].undercounted);
  assert.deepEqual(layout.ring.toSorted(), cluster.addresses);
  assert.ok(layout.keyspaces[1].groups.includes("reduced"));

  cluster.waitHealthy();
  const after = await http.metrics();
  assert.deepEqual([after[left], after.weft_repair_groups_left, after.weft_ready], [2, 0, 1]);

  // The cluster is healthy without it, but that is no reason to restart the next.
  cluster.restart(second);
  restarted.source.status = http.source.status;
  const release = cluster.isolate(second);
  assert.match((await restarted.get("/readyz")).text, /has not joined/);
  release();
  cluster.waitHealthy();
  assert.equal((await restarted.get("/readyz")).code, 200);
});

Deno.test("without a coordinator a node is not ready, and omits what it cannot know", async () => {
  const cluster = loaded(5);
  using http = await observe(cluster, cluster.addresses[0]);
  cluster.kill(cluster.coordinators.addresses[0]);
  cluster.run(100);
  assert.match((await http.get("/readyz")).text, /no coordinator/);
  const metrics = await http.metrics();
  assert.equal(metrics.weft_coordinator_reachable, 0);
  assert.equal(metrics['weft_keyspace_tolerance_left{keyspace="media"}'], 2);
  assert.equal(metrics['weft_keyspace_keys{keyspace="media"}'], undefined);

  http.source.status = () => Promise.reject(new Error("none"));
  assert.equal((await http.get("/status.json")).code, 503);
  assert.equal((await http.metrics())['weft_operations_total{kind="write"}'], 200);
});

Deno.test("all but the health checks need a secret, and nothing writes", async () => {
  const cluster = new Cluster({ nodes: 3 });
  cluster.waitHealthy();
  const secret = "sé:same";
  const mayRead = (bytes) => bytes !== null && Buffer.from(secret).equals(bytes);
  using http = await observe(cluster, cluster.addresses[0], { mayRead });
  const code = async (path, authorization?) =>
    (await http.get(path, { headers: authorization ? { authorization } : {} })).code;
  const basic = (pair) => `Basic ${Buffer.from(pair).toString("base64")}`;
  for (const path of ["/", "/main.js", "/metrics", "/status.json", "/other"]) {
    for (const wrong of [undefined, "Bearer no", basic(`${secret}:`), basic("same"), "Basic !"]) {
      assert.equal(await code(path, wrong), 401, `${path} with ${wrong}`);
    }
    assert.equal(await code(path, basic(`anyone:${secret}`)), path === "/other" ? 404 : 200);
  }
  assert.equal(await code("/metrics?x", `bearer ${Buffer.from(secret).toString("latin1")}`), 200);
  assert.deepEqual([await code("/livez"), await code("/readyz")], [200, 200]);
  assert.match((await http.get("/")).headers.get("www-authenticate"), /^Basic /);
  assert.equal((await http.get("/livez", { method: "POST", body: "x" })).code, 405);
  const again = serveHttp({ host: "127.0.0.1", port: http.port, source: http.source });
  await assert.rejects(again, { code: "EADDRINUSE" });
});

Deno.test("many callers share one question, but never one put before they came", async () => {
  let asked = 0;
  const answers = [Promise.withResolvers(), Promise.withResolvers()];
  const statuses = new StatusSource({ status: () => answers[asked++].promise });
  const early = Array.from({ length: 50 }, () => statuses.get());
  await Promise.resolve();
  const late = Array.from({ length: 50 }, () => statuses.get());
  answers.forEach(({ resolve }, at) => resolve(at));
  assert.deepEqual(new Set(await Promise.all(early)), new Set([0]));
  assert.deepEqual(new Set(await Promise.all(late)), new Set([1]));
  assert.equal(asked, 2);
});

Deno.test("a label cannot break out of its quotes", () => {
  const out = new Exposition();
  out.gauge("g", "Help.", [[{ name: 'a"}\\\nb' }, 1]]);
  assert.equal(out.text.split("\n")[2], String.raw`g{name="a\"}\\\nb"} 1`);
});
