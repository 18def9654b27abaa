/** `weft top`, against keys and requests that are known. */
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { Writer } from "../../../protocol/bytes.ts";
import { ErrorCode, Opcode, writeError } from "../../../protocol/x253.ts";
import { Access, ALL_RIGHTS, NO_RIGHTS } from "../../../src/frontend/access.ts";
import { HotKeyTable } from "../../../src/node/traffic/hot_keys.ts";
import { SAMPLES_MAX } from "../../../src/node/traffic/samples.ts";
import { SimHost } from "../../frontend/sim_host.ts";
import { SimClient, startCluster } from "../../resp/sim_client.ts";
import { SLOW } from "../../support/quick.ts";
import { call, compose, get, parse, put } from "../../support/x253.ts";
import { Random } from "../random.ts";
import { passSeed } from "../random_run.ts";
import { namesOf, TopRun } from "../top_clients.ts";
import { CODED, REPLICATE, scenario, SLOW_REPAIR } from "./stage.ts";

const times = (length, make) => Array.from({ length }, (_, index) => make(index));
const isSampling = (cluster) => cluster.live.map(({ machine }) => machine.samples.isActive);
const bigKeysOf = (cluster, options = {}) => new TopRun(cluster, { sampleMs: 0, ...options });

/** Writes small keys, and big ones of every type. Returns those, the biggest first. */
function fill(stage, smallCount = 300) {
  const client = new SimClient(stage, { via: stage.spare, keyspace: "test" });
  const long = (index) => `${index}`.padEnd(40, ".");
  client.pipeline(
    ...times(smallCount, (index) => `SET small${index} ${"v".repeat(1 + index % 200)}`),
    ["SET", "string\xff", "v".repeat(200_000)],
    ["ZADD", "zset", ...times(1000, (index) => [`${index}`, long(index)]).flat()],
    ["HSET", "hash", ...times(700, (index) => [long(index), long(index)]).flat()],
    ["RPUSH", "list", ...times(900, long)],
    ["SADD", "set", ...times(400, long)],
    ...times(100, (index) => ["XADD", "stream", "*", "field", long(index)]),
  );
  const counts = { "string\xff": null, zset: 1000, hash: 700, list: 900, set: 400, stream: 100 };
  return Object.entries(counts).map(([key, elements]) => ({
    key,
    bytes: Number(client.call("MEMORY", "USAGE", key).slice(1)),
    type: client.call("TYPE", key).slice(1),
    elements,
  })).sort((a, b) => b.bytes - a.bytes);
}

function assertFound({ keys }, expected) {
  const names = namesOf(keys);
  const found = keys.map(({ bytes, type, elements }, at) => (
    { key: names[at], bytes, type, elements }
  ));
  assert.deepEqual(found.slice(0, expected.length), expected);
  assert.equal(new Set(names).size, names.length);
}

/** Runs `send` while the nodes sample, and returns how often each key was read and written. */
function sample(cluster, send, options = {}) {
  const run = new TopRun(cluster, { findsBigKeys: false, count: 50, sampleMs: 2000, ...options });
  cluster.runUntil(() => isSampling(cluster).every(Boolean));
  send();
  const { hot } = run.finish();
  const uses = hot.keys.map(({ keyspace, readsPerSecond, writesPerSecond }, at) => [
    `${keyspace} ${namesOf(hot.keys)[at]}`,
    [Math.round(2 * readsPerSecond), Math.round(2 * writesPerSecond)],
  ]);
  return { hot, uses: Object.fromEntries(uses) };
}

scenario("top: the biggest keys are found as they are, and nothing is used", {}, (stage) => {
  const expected = fill(stage);
  const client = new SimClient(stage, { keyspace: "test" });
  const counters = () =>
    stage.live.map(({ machine }) => machine.stats()).map((stats) =>
      [stats.operations, stats.traffic.hits, stats.traffic.misses].join()
    );
  const frequency = client.call("OBJECT FREQ list");
  const before = counters();
  const { big } = bigKeysOf(stage, { count: 6 }).finish();
  assertFound(big, expected);
  assert.deepEqual([big.keys.length, big.scannedKeys, big.skipped], [6, 306, []]);
  const list = big.keys.find(({ type }) => type === "list");
  assert.deepEqual([list.keyspace, list.node], ["test", stage.primaryOf("list")]);
  assert.deepEqual(counters(), before);
  assert.equal(client.call("OBJECT FREQ list"), frequency);
});

scenario("top: a search goes in slices, and sends few keys", { tiers: REPLICATE }, (stage) => {
  const expected = fill(stage, 10_000);
  const run = bigKeysOf(stage, { keyspace: "test", count: 6 });
  assertFound(run.finish().big, expected);
  const slices = run.exchanges.filter(({ answer }) => answer.opcode === Opcode.InspectReply)
    .map(({ answer }) => JSON.parse(Buffer.from(answer.body).toString()));
  assert.equal(run.report.big.scannedKeys, 10_006);
  assert(slices.every(({ scanned, keys }) => scanned < 4200 && keys.length <= 6));
});

scenario("top: a key that has expired is not listed", { tiers: REPLICATE }, (stage) => {
  new SimClient(stage, { keyspace: "test" }).call("SET k v PX 5");
  stage.run(5);
  assert.deepEqual(bigKeysOf(stage).finish().big.keys, []);
});

scenario("top: a failover in the middle of a search loses no key", {}, (stage) => {
  const expected = fill(stage, 13_000);
  const victim = stage.primaryOf("list");
  const run = bigKeysOf(stage, { server: victim, keyspace: "test" });
  stage.runUntil(() =>
    run.exchanges.some(({ question, answer }) =>
      question.address === victim && answer.opcode === Opcode.InspectReply
    )
  );
  stage.kill(victim);
  const { big } = run.finish();
  assertFound(big, expected);
  assert.deepEqual([big.scannedKeys, big.skipped], [13_006, []]);
  assert.equal(big.keys.find(({ type }) => type === "list").node, stage.primaryOf("list"));
});

scenario("top: what is being rebuilt is named", { tiers: CODED, ...SLOW_REPAIR }, (stage) => {
  stage.fill(100, 100_000);
  const victim = stage.primary;
  stage.kill(victim);
  const { hot, big } = new TopRun(stage, { keyspace: "test", sampleMs: 100 }).finish();
  assert.deepEqual(hot.leftOut.map(({ node }) => node), [victim]);
  assert.deepEqual(
    big.skipped.map(({ share, ...rest }) => ({ ...rest, thirds: Math.round(3 * share) })),
    [{ keyspace: "test", node: stage.primary, reason: "is rebuilding them", thirds: 1 }],
  );
  assert(big.keys.length > 0);
});

/** Its groups end inside the new partitions, which then hold keys that they do not serve yet. */
const THREE_GROUPS = { tiers: REPLICATE, groups: 3, ...SLOW_REPAIR };

scenario("top: each key counts once during a reshape", THREE_GROUPS, (stage) => {
  const expected = fill(stage, 3000).map(({ key }) => key).sort();
  const shape = { tier: "hybrid", data: 2, partitions: 10 };
  stage.admin({ command: "reshape-keyspace", name: "test", shape, settings: {} });
  let runs = 0;
  for (; stage.map.keyspaces.length > 2; runs++) {
    const { big } = bigKeysOf(stage, { keyspace: "test", count: 6 }).finish();
    assert.deepEqual([namesOf(big.keys).sort(), big.scannedKeys, big.skipped], [
      expected,
      3006,
      [],
    ]);
  }
  assert(runs > 3);
});

Deno.test("top: every protocol's uses of a key are added up, each once", () => {
  const cluster = startCluster({ other: { tier: "replicate" } });
  const [a, b] = cluster.addresses.map((via) => new SimClient(cluster, { via }));
  const host = new SimHost(cluster, { via: cluster.addresses[2] });
  const { hot, uses } = sample(cluster, () => {
    a.pipeline(...times(7, () => "GET k"), "SET k v", "MGET k m1 m2", "HSET h f v", "HGETALL h");
    b.pipeline("GET k", "WATCH w", "MULTI", "INCR t", "GET k", "EXEC", "SUNION s1 s2", "DBSIZE");
    b.pipeline(["EVAL", "return 1", "2", "{e}1", "{e}2"], ["EVAL_RO", "return 1", "1", "{e}1"]);
    b.pipeline(["EVAL", "return 1", "0"], "SELECT other", "SET k v");
    host.connect("memcached").read().send("get k\r\nset k 0 0 1\r\nv\r\n");
    host.connect("x253").read().send(get(1, "k")).send(call(2, "RPUSH l v"));
    host.sendDatagram("client:2", put(1, ["k", "v"]), () => {});
  });
  assert.deepEqual(uses, {
    "default k": [12, 3],
    "default m1": [1, 0],
    "default m2": [1, 0],
    "default h": [1, 1],
    "default w": [1, 0],
    "default t": [0, 1],
    "default s1": [1, 0],
    "default s2": [1, 0],
    "default {e}1": [1, 1],
    "default {e}2": [0, 1],
    "default l": [0, 1],
    "other k": [0, 1],
  });
  assert.deepEqual([namesOf(hot.keys)[0], hot.keys[0].node], [
    "k",
    cluster.primaryOf("k", "default"),
  ]);
  assert.deepEqual([hot.sampledNodes, hot.leftOut, hot.traffic.errorRate], [4, [], 0]);
  const protocols = new Set(hot.slowestCommands.map(({ protocol }) => protocol));
  assert.deepEqual(protocols, new Set(["resp", "memcached", "x253"]));
  assert.deepEqual(isSampling(cluster), [false, false, false, false]);
});

Deno.test("top: a busy node counts a share of its keys, and scales it up", () => {
  const cluster = startCluster({}, { nodes: 3 });
  const client = new SimClient(cluster);
  const { hot, uses } = sample(cluster, () => {
    for (let round = 0; round < 10; round++) {
      client.pipeline(...times(2000, (at) => at % 4 === 0 ? "GET hot" : `GET ${round}:${at}`));
    }
  });
  const [reads] = uses["default hot"];
  assert(reads !== 5000 && Math.abs(reads - 5000) < 1500, `${reads} reads`);
  assert(Math.abs(hot.traffic.operationsPerSecond - 10_000) < 100);
  assert.equal(hot.traffic.hitRate, 0);
});

Deno.test("top: the table keeps a key that is barely hot, and stays small", () => {
  const random = new Random(1);
  for (const padding of [0, 20_000]) {
    const table = new HotKeyTable(1);
    const add = (text) => table.add(1, Buffer.from(text), 0, text.length, false, 1);
    const [count, every] = padding > 0 ? [1000, 10] : [50_000, 500];
    for (let at = 0; at < count; at++) {
      add(at % every === 0 ? "hot" : `${random.bits()}`.padEnd(padding));
    }
    const all = table.hottest(Infinity);
    assert.deepEqual([atob(all[0].key), all[0].reads], ["hot", 100]);
    assert(all.length <= (padding > 0 ? 55 : 2048));
  }
});

Deno.test("top: sampling ends by itself, and only so many may sample", () => {
  const cluster = startCluster();
  const start = () => {
    const run = new TopRun(cluster, { sampleMs: 5000 });
    cluster.run(100);
    return run;
  };
  start().end();
  cluster.run(1);
  assert.deepEqual(isSampling(cluster), [false, false, false, false]);
  const gate = { anonymous: { ...ALL_RIGHTS, isAdmin: false, access: () => Access.None } };
  const stranger = new TopRun(cluster, { gate });
  cluster.runUntil(() => stranger.exchanges.length === 1 + 4, "each node is asked to sample");
  assert.deepEqual(isSampling(cluster), [false, false, false, false]);
  times(SAMPLES_MAX, () => start().end({ silently: true }));
  const { hot } = start().finish();
  assert.equal(hot.leftOut.filter(({ reason }) => reason.includes("too many")).length, 4);
  cluster.run(20_000);
  assert.deepEqual(isSampling(cluster), [false, false, false, false]);
});

Deno.test("top: a node that dies, hangs or is too old is named", () => {
  const cluster = startCluster({}, { nodes: 5 });
  const [, dead, hung, old] = cluster.addresses;
  const run = new TopRun(cluster);
  const refusal = compose((out) => writeError(out, 1, ErrorCode.UnknownOpcode, "")).subarray(3);
  run.intercept = ({ address, opcode }) =>
    address === old && opcode === Opcode.Inspect ? { opcode: Opcode.Error, body: refusal } : null;
  cluster.run(500);
  cluster.kill(dead);
  cluster.pause(hung);
  const { hot, big } = run.finish();
  const reasons = Object.fromEntries(hot.leftOut.map(({ node, reason }) => [node, reason]));
  assert.match(reasons[dead], /connection refused/);
  assert.match(reasons[hung], /not answering/);
  assert.match(reasons[old], /too old/);
  assert.equal(hot.sampledNodes, 2);
  assert.deepEqual(big.skipped.map(({ node }) => node), [old]);
});

Deno.test("top: no key is shown of a keyspace that may not be read", () => {
  const cluster = startCluster({ mine: { tier: "replicate" } });
  const client = new SimClient(cluster);
  const write = () => client.pipeline("SELECT 0", "SET secret v", "SELECT mine", "SET own v");
  const access = (name) => name === "mine" ? Access.Read : Access.None;
  const gate = { anonymous: { ...ALL_RIGHTS, isAdmin: false, access } };
  assert.deepEqual(sample(cluster, write, { gate }).uses, { "mine own": [0, 1] });
  const { big, denied } = bigKeysOf(cluster, { gate }).finish();
  assert.deepEqual([namesOf(big.keys), big.skipped, denied], [["own"], [], ["default"]]);
  for (const options of [{ gate, keyspace: "default" }, { gate: { anonymous: NO_RIGHTS } }]) {
    assert.throws(() => new TopRun(cluster, options).finish(), { code: "denied" });
  }
  assert.throws(() => new TopRun(cluster, { keyspace: "none" }).finish(), { code: "no-keyspace" });
});

Deno.test("top: a wrong Inspect frame gets an error, and the connection goes on", () => {
  const cluster = startCluster({ mine: { tier: "replicate" } });
  const host = new SimHost(cluster, { via: cluster.primaryOf("k", "default") });
  const frame = (json) => {
    const out = new Writer();
    out.raw(Uint8Array.of(Opcode.Inspect, 0, 1));
    out.text32(JSON.stringify(json));
    return out.take();
  };
  const { id } = cluster.keyspace("default");
  const find = { command: "find-big-keys", keyspace: id, layout: id, first: 0, end: 1 };
  const query = { ...find, cursor: 0, count: 1, aboveBytes: 0 };
  const wire = host.connect("x253").read();
  const wrong = [{}, find, { ...query, count: 101 }, { ...query, end: 0 }, { ...query, end: 1e5 }];
  for (const json of wrong) wire.send(frame(json));
  wire.send(frame({ command: "end-sample", count: 1 })).send(frame({ ...query, keyspace: 0 }));
  wire.send(frame({ ...query, cursor: 2 ** 32 - 1 }));
  let datagram;
  host.sendDatagram("client:2", frame(query), (bytes) => datagram = bytes);
  cluster.run(50);
  const { Malformed, Refused, NoKeyspace, UseTcp } = ErrorCode;
  assert.deepEqual(
    [...parse(wire.output), ...parse(datagram)].map(({ code, opcode }) => code ?? opcode),
    [...wrong.map(() => Malformed), Refused, NoKeyspace, Opcode.InspectReply, UseTcp],
  );
});

Deno.test("top: random runs list every big key, or say what they have skipped", SLOW, () => {
  const coverage = {};
  const rare = ["top", "top skips slots", "top finds hot keys", "top leaves a node out"];
  const unreached = () => rare.filter((what) => !coverage[what]);
  for (let seed = 11; seed <= 12 || seed < 60 && unreached().length > 0; seed++) {
    passSeed(seed, coverage, { top: true, reshapes: seed === 12 });
  }
  assert.deepEqual(unreached(), []);
});
