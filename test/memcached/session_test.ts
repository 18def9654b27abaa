/** What a real memcached cannot be asked about: time, failures, limits and the stated differences. */
import assert from "node:assert/strict";
import { Cluster } from "../sim/cluster.ts";
import { WALL_ORIGIN_MS } from "../sim/process.ts";
import { SimClient } from "./sim_client.ts";

const set = (key: string, value: string, exptime = 0) =>
  `set ${key} 0 ${exptime} ${value.length}\r\n${value}\r\n`;
const hit = (key: string, value: string) => `VALUE ${key} 0 ${value.length}\r\n${value}\r\n`;
const keysOf = (count: number) => Array.from({ length: count }, (_, index) => `key${index}`);

function start(nodes: number, options = {}) {
  const cluster = new Cluster({ nodes });
  if (nodes >= 3) cluster.waitHealthy();
  return { cluster, client: new SimClient(cluster, options) };
}

function tokenOf(client: SimClient, key: string): string {
  return /^VALUE \S+ \d+ \d+ (\d+)\r\n/.exec(client.ask(`gets ${key}\r\n`))![1];
}

Deno.test("a cas token goes stale on any write, even of the same value", () => {
  const { cluster, client } = start(3);
  const writes = [
    ...[set("k", "1"), "replace k 0 0 1\r\n1\r\n", "append k 0 0 0\r\n\r\n", "incr k 0\r\n"],
    ...["prepend k 0 0 0\r\n\r\n", "decr k 0\r\n", `delete k\r\n${set("k", "1")}`],
    `flush_all\r\n${set("k", "1")}`,
  ].map((text) => () => client.ask(text));
  client.ask(set("k", "1"));
  for (const write of [...writes, () => cluster.put("k", "1")]) {
    const swap = `cas k 0 0 1 ${tokenOf(client, "k")}\r\n1\r\n`;
    write();
    assert.equal(client.ask(swap), "EXISTS\r\n");
    const fresh = `cas k 0 0 1 ${tokenOf(client, "k")}\r\n1\r\n`;
    assert.equal(client.ask(swap + fresh + fresh), "EXISTS\r\nSTORED\r\nEXISTS\r\n");
  }
});

Deno.test("a cas token outlives its primary, and is good on any node", () => {
  const { cluster } = start(4);
  const victim = cluster.primaryOf("k");
  const first = new SimClient(cluster, { via: victim });
  first.ask(set("k", "1"));
  const swap = `cas k 0 0 1 ${tokenOf(first, "k")}\r\n2\r\n`;
  cluster.kill(victim);
  const second = new SimClient(cluster, { via: cluster.live[0].address });
  assert.equal(second.ask(swap + swap), "STORED\r\nEXISTS\r\n");
});

Deno.test("exptime is seconds up to 30 days, and a Unix time beyond", () => {
  const { cluster, client } = start(1);
  const unix = Math.floor((WALL_ORIGIN_MS + cluster.world.nowMs) / 1000);
  client.ask(set("a", "1", 5) + set("b", "1", unix + 15) + set("c", "1", 5) + set("d", "1"));
  client.ask(set("e", "1", 2 ** 31) + set("f", "1", 9e18) + "touch c 0\r\ngat 15 d\r\n");
  const left = () => client.ask("get a b c d e f\r\n").match(/(?<=VALUE )./g)!.join("");
  cluster.run(4000);
  assert.equal(left(), "abcdef");
  cluster.run(2000);
  assert.equal(left(), "bcdef");
  cluster.run(14_000);
  assert.equal(left(), "cef");
});

Deno.test("flush_all takes its place in a pipeline, and stays in its keyspace", () => {
  const { cluster, client: other } = start(3);
  cluster.createKeyspace("cache", { tier: "replicate", partitions: 2 });
  const client = new SimClient(cluster, { keyspace: "cache" });
  const keys = keysOf(3000);
  other.ask(set("key1", "other"));
  const fill = keys.map((key) => `set ${key} 0 0 1 noreply\r\nv\r\n`).join("");
  assert.match(client.ask(`${fill}stats\r\n`), /STAT curr_items 3000\r\n/);
  assert.equal(
    client.ask(`${fill}flush_all noreply\r\n${set("key7", "new")}get ${keys.join(" ")}\r\n`),
    `STORED\r\n${hit("key7", "new")}END\r\n`,
  );
  assert.equal(other.ask("get key1\r\n"), `${hit("key1", "other")}END\r\n`);
});

Deno.test("a delayed flush_all expires the keys that are there", () => {
  const { cluster, client } = start(1);
  client.ask(`${set("old", "1")}flush_all 5\r\n${set("new", "1")}`);
  assert.equal(client.ask("get old\r\n"), `${hit("old", "1")}END\r\n`);
  cluster.run(6000);
  assert.equal(client.ask("get old new\r\n"), `${hit("new", "1")}END\r\n`);
});

Deno.test("a key that cannot be read is an error, never a miss", () => {
  const { cluster, client } = start(3);
  cluster.createKeyspace("bare", { tier: "replicate", tolerate: 0, partitions: 8 });
  cluster.waitHealthy();
  const bare = new SimClient(cluster, { keyspace: "bare" });
  const [lost, kept] = [1, 0].map((index) =>
    keysOf(99).find((key) => cluster.primaryOf(key) === cluster.addresses[index])!
  );
  bare.ask(set(lost, "1") + set(kept, "2"));
  cluster.kill(cluster.addresses[1]);
  cluster.run(10_000);
  assert.match(
    bare.ask(`get ${lost} ${kept}\r\ndelete ${lost} noreply\r\nget ${kept}\r\n`),
    new RegExp(`^${hit(kept, "2")}SERVER_ERROR not applied: .*\r\n${hit(kept, "2")}END\r\n$`),
  );
  assert.doesNotMatch(bare.ask("stats\r\n"), /curr_items/);
  assert.match(client.ask("stats\r\n"), /curr_items 0/);
  assert.match(bare.ask("flush_all\r\n"), /^SERVER_ERROR .*\r\n$/);
});

Deno.test("the keyspace may be created and dropped under a connection", () => {
  const { cluster, client } = start(3, { keyspace: "cache" });
  const refusals = /^(SERVER_ERROR not applied: no such keyspace.*\r\n){3}$/;
  const requests = `${set("k", "v")}get k j\r\nflush_all\r\n`;
  assert.match(client.ask(requests), refusals);
  cluster.createKeyspace("cache", { tier: "replicate" });
  cluster.waitHealthy();
  assert.equal(client.ask(requests), `STORED\r\n${hit("k", "v")}END\r\nOK\r\n`);
  cluster.admin({ command: "drop-keyspace", name: "cache" });
  cluster.waitHealthy();
  assert.match(client.ask(requests), refusals);
});

Deno.test("a retrieval may name more keys than the window holds", () => {
  const { client } = start(3, { limits: { operationsMax: 4 } });
  const keys = keysOf(200);
  client.ask(keys.map((key) => set(key, key)).join(""));
  assert.equal(
    client.ask(`get ${keys.join(" ")}\r\ndelete key199\r\n`),
    `${keys.map((key) => hit(key, key)).join("")}END\r\nDELETED\r\n`,
  );
});

Deno.test("a refused request changes nothing, and the connection goes on", () => {
  const { client } = start(1, { limits: { valueBytesMax: 16 } });
  const badFormat = "CLIENT_ERROR bad command line format\r\n";
  client.ask(set("k", "v"));
  for (
    const [request, reply] of [
      [set("k", "flush_all\r\n".repeat(9)), "SERVER_ERROR object too large for cache\r\n"],
      [set("k".repeat(251), "flush_all"), badFormat],
      [`get k ${"k".repeat(251)}\r\n`, badFormat],
      ["set k 4294967296 0 9\r\nflush_all\r\n", badFormat],
      ["set k -1 0 9\r\nflush_all\r\n", badFormat],
      ["set k 0 soon 9\r\nflush_all\r\n", badFormat],
      ["cas k 0 0 9 -1\r\nflush_all\r\n", badFormat],
      ["cas k 0 0 9 18446744073709551616\r\nflush_all\r\n", badFormat],
      ["watch\r\n", "ERROR\r\n"],
    ]
  ) assert.equal(client.ask(`${request}get k\r\n`), `${reply}${hit("k", "v")}END\r\n`);
});

Deno.test("a connection ends only after its earlier requests are answered", () => {
  const { cluster, client: witness } = start(3);
  for (
    const [ending, reply] of [
      ["quit\r\ndelete k\r\n", /^STORED\r\n$/],
      ["POST / HTTP/1.1\r\n\r\ndelete k\r\n", /^STORED\r\nCLIENT_ERROR .* not HTTP\r\n$/],
      ["set k 0 0 5\r\nab", /^STORED\r\nCLIENT_ERROR the request was cut short\r\n$/],
      ["stats\r\n", /^STORED\r\n(STAT .*\r\n)+END\r\n$/],
    ] as const
  ) {
    const client = new SimClient(cluster);
    client.session.received(new TextEncoder().encode(set("k", "v") + ending));
    client.session.halfClosed();
    assert.match(client.read(), reply);
    assert(client.ended);
    assert.equal(witness.ask("get k\r\n"), `${hit("k", "v")}END\r\n`);
  }
});

Deno.test("stats counts commands until it is reset", () => {
  const { client } = start(1);
  const counts = (text: string) =>
    client.ask(`${text}stats\r\n`).match(/\b(cmd|get)_\w+ \d+/g)!.join(", ");
  assert.equal(
    counts(`flush_all\r\n${set("k", "v")}get k k j\r\ntouch k 0\r\n`),
    "cmd_get 3, cmd_set 1, cmd_touch 1, cmd_flush 1, get_hits 2, get_misses 1",
  );
  assert.doesNotMatch(counts("get k\r\nstats reset\r\n"), /[1-9]/);
  assert.match(client.ask("stats settings\r\n"), /STAT item_size_max 67108864\r\n/);
});

Deno.test("stats has true figures for what Prometheus's exporter reads", () => {
  const { cluster, client } = start(1, { limits: { valueBytesMax: 4, connectionsMax: 9 } });
  client.ask(
    `${set("n", "1")}${set("large", "12345")}add n 0 0 1\r\n1\r\nget n n absent\r\n` +
      "incr n 1\r\nma n\r\nincr absent 1\r\ndecr n 1\r\nma absent MD\r\nma new N0\r\n" +
      "cas n 0 0 1 5\r\n1\r\nms n 1 C5\r\n1\r\ncas absent 0 0 1 5\r\n1\r\n" +
      "touch n 0\r\nmg absent T0\r\ndelete new\r\nmd absent\r\nmd absent\r\n",
  );
  client.ask(`cas n 0 0 1 ${tokenOf(client, "n")}\r\n1\r\n`);
  const lines = client.ask("stats\r\nstats slabs\r\nstats items\r\nstats settings\r\n")
    .split("\r\n").slice(0, -1).filter((line) => line !== "END");
  // It takes a line of any other shape for an error.
  for (const line of lines) assert.match(line, /^STAT \w+ \S+$/);
  const { memoryBytes } = cluster.live[0].machine.stats();
  const expected = {
    ...{ get_hits: 3, get_misses: 1, touch_hits: 1, touch_misses: 1, cmd_flush: 0, cmd_set: 6 },
    ...{ incr_hits: 2, incr_misses: 1, decr_hits: 1, decr_misses: 1 },
    ...{ delete_hits: 1, delete_misses: 2, cas_hits: 1, cas_misses: 1, cas_badval: 2 },
    ...{ curr_items: 1, total_items: 3, store_too_large: 1, store_no_memory: 0 },
    ...{ evictions: 0, reclaimed: 0, bytes: memoryBytes, total_malloced: memoryBytes },
    ...{ rusage_user: "2.500000", rusage_system: "1.000000" },
    ...{ maxconns: 9, curr_connections: 1, accepting_conns: 1, listen_disabled_num: 0 },
  };
  const wanted = Object.entries(expected).map(([name, value]) => `STAT ${name} ${value}`);
  assert.deepEqual(wanted.filter((line) => !lines.includes(line)), []);
});

Deno.test("stats and flush_all take a few round trips, not one for each partition", () => {
  const { cluster } = start(3);
  cluster.createKeyspace("cache", { tier: "replicate", partitions: 64 });
  cluster.waitHealthy();
  const client = new SimClient(cluster, { keyspace: "cache" });
  client.ask(keysOf(500).map((key) => set(key, "v")).join(""));
  cluster.network.latencyMs = 10;
  const startMs = cluster.world.nowMs;
  assert.match(client.ask("stats\r\nflush_all\r\nstats\r\n"), /curr_items 500\r.*curr_items 0\r/s);
  assert(cluster.world.nowMs - startMs < 50 * cluster.network.latencyMs);
});
