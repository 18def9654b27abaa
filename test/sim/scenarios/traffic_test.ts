/** The failures, hits and slow commands in the status, against requests that are known. */
import assert from "node:assert/strict";
import { SimHost } from "../../frontend/sim_host.ts";
import { SimClient, startCluster } from "../../resp/sim_client.ts";
import { call, get, join, put } from "../../support/x253.ts";

function trafficOf(cluster, via = cluster.addresses[0]) {
  cluster.run(1200);
  return cluster.admin({ command: "status" }).nodes.find(({ address }) => address === via).traffic;
}

function lookupsIn(client) {
  const info = client.call("INFO stats");
  return ["hits", "misses"].map((name) => Number(info.match(`keyspace_${name}:(\\d+)`)[1]));
}

Deno.test("traffic: every protocol's reads count once, at the node that was asked", () => {
  const cluster = startCluster({ other: { tier: "replicate" } });
  const client = new SimClient(cluster);
  const host = new SimHost(cluster);
  client.pipeline("SET k v", "HSET h f v", "GET k", "GET no", "MGET k no no2", "HGETALL h");
  client.pipeline("MULTI", "GET k", "HGET no f", "EXEC", "SELECT other", "GET k");
  host.connect("memcached").read().send("get k no\r\nmg k v\r\ngat 0 k\r\nset n 0 0 1\r\nv\r\n");
  host.connect("x253").read().send(get(1, "k", "no")).send(call(2, "HLEN h")).send(
    put(3, ["n", "v"]),
  );
  host.sendDatagram("client:2", get(1, "k", "no"), () => {});
  const { hits, misses, keyspaces, failures, recent } = trafficOf(cluster);
  assert.deepEqual([hits, misses, recent.hits, recent.misses, failures], [10, 8, 10, 8, {}]);
  assert.deepEqual(keyspaces, [
    { name: "default", hits: 10, misses: 7, failed: 0 },
    { name: "other", hits: 0, misses: 1, failed: 0 },
  ]);
  assert.deepEqual(lookupsIn(client), [10, 8]);
  for (const via of cluster.addresses.slice(1)) assert.equal(trafficOf(cluster, via).hits, 0);

  // Neither makes the node's counters go back.
  client.pipeline("SELECT 0", "CONFIG RESETSTAT", "GET k");
  cluster.admin({ command: "drop-keyspace", name: "other" });
  cluster.run(12_000);
  const later = trafficOf(cluster);
  assert.deepEqual([later.hits, later.misses, later.keyspaces.length], [11, 8, 1]);
  assert.deepEqual([later.recent.operations, later.recent.hits], [0, 0]);
  assert.deepEqual(lookupsIn(client), [1, 0]);
});

Deno.test("traffic: failures count by their cause, and a client's mistakes do not", () => {
  const cluster = startCluster({ lone: { tier: "replicate", tolerate: 0 } });
  const victim = cluster.primaryOf("k", "lone");
  const via = cluster.addresses.find((address) => address !== victim);
  const client = new SimClient(cluster, { via });
  const failures = () => trafficOf(cluster, via).failures;
  const errorOf = (command) => client.call(command).split(" ")[0];
  client.pipeline("HSET h f v", "GET h", "INCR h", "GET", "NOSUCH", `GET ${"k".repeat(70_000)}`);
  assert.deepEqual(failures(), {});

  const limits = cluster.live.map(({ machine }) => machine.options.identity);
  const { maxMemoryBytes } = limits[0];
  for (let index = 0; index < 8; index++) client.call("SET", `big${index}`, "v".repeat(300_000));
  for (const { machine } of cluster.live) {
    machine.options.identity.maxMemoryBytes = machine.memoryBytes / 0.93;
  }
  cluster.run(500);
  assert.deepEqual(["SET a", "RPUSH l"].map((start) => errorOf(`${start} ${"v".repeat(9000)}`)), [
    "-OOM",
    "-OOM",
  ]);
  assert.deepEqual(failures(), { outOfMemory: 2 });
  for (const limit of limits) limit.maxMemoryBytes = maxMemoryBytes;

  client.call("SELECT lone");
  const release = cluster.hold(via, victim);
  cluster.coordinators.leader.pause();
  assert.equal(errorOf("GET k"), "-TRYAGAIN");
  release();
  cluster.heal();
  cluster.waitHealthy();
  assert.deepEqual(failures(), { outOfMemory: 2, timedOut: 1 });

  cluster.kill(victim);
  cluster.run(3000);
  assert.equal(errorOf("GET k"), "-TRYAGAIN");
  const traffic = trafficOf(cluster, via);
  assert.deepEqual(traffic.failures, { outOfMemory: 2, timedOut: 1, unavailable: 1 });
  assert.equal(traffic.recent.failures.outOfMemory, undefined);
  assert.deepEqual(traffic.keyspaces.map(({ failed }) => failed), [2, 2]);
});

Deno.test("traffic: failures in the front ends count too", () => {
  const cluster = startCluster();
  new SimClient(cluster).call("SET", "big", "v".repeat(300_000));
  const cramped = new SimClient(cluster, { limits: { frameBytesMax: 1000, windowBytes: 1000 } });
  assert.match(cramped.call("GETDEL big"), /^-/);
  assert.deepEqual(trafficOf(cluster).failures, { bufferFull: 1 });

  const via = cluster.addNode();
  cluster.isolate(via);
  assert.match(new SimClient(cluster, { via }).call("GET k"), /^-LOADING/);
  new SimHost(cluster, { via }).connect("x253").read().send(get(1, "k"));
  cluster.run(50);
  const { reads, errors, traffic } = cluster.node(via).stats();
  assert.deepEqual([reads, errors, traffic.failures], [2, 2, { unavailable: 2 }]);
});

Deno.test("traffic: the slowest commands are recent, and name no key", () => {
  const cluster = startCluster();
  const via = cluster.backupsOf("private", "default")[0];
  const client = new SimClient(cluster, { via });
  client.pipeline("GET private", "PING");
  const release = cluster.hold(via, cluster.primaryOf("private", "default"));
  const host = new SimHost(cluster, { via });
  // The commands behind the slow ones only wait.
  client.start("RPUSH private private", "PING", "STRLEN private");
  host.connect("memcached").read().send("delete {private}1\r\nget {private}1\r\n");
  host.connect("x253").read().send(join(put(1, ["{private}2", "v"]), get(2, "{private}2")));
  cluster.run(200);
  release();
  const traffic = trafficOf(cluster, via);
  const slow = traffic.slowestCommands.filter(({ longestUs }) => longestUs > 100_000);
  assert.deepEqual(slow, traffic.slowestCommands.slice(0, 3));
  assert.deepEqual(
    slow.map(({ protocol, name, calls }) => `${protocol} ${name} ${calls}`).sort(),
    ["memcached delete 1", "resp rpush 1", "x253 put 1"],
  );
  for (const { totalUs } of slow) assert(totalUs > 195_000 && totalUs < 250_000, `${totalUs} µs`);
  assert.doesNotMatch(JSON.stringify(traffic), /private/);
  cluster.run(60_000);
  assert.deepEqual(trafficOf(cluster, via).slowestCommands, []);
});

Deno.test("traffic: counters that have started again say so", () => {
  const cluster = startCluster();
  const [first, second] = [trafficOf(cluster), trafficOf(cluster)];
  assert.equal(second.startedAtMs, first.startedAtMs);
  assert(Math.abs(second.countedMs - first.countedMs - 1200) < 250);
  cluster.restart(cluster.addresses[0]);
  cluster.waitHealthy();
  assert.notEqual(trafficOf(cluster).startedAtMs, first.startedAtMs);
});
