/** Redis's database numbers: keyspaces that are made by their first write. */
import assert from "node:assert/strict";
import { Access, ALL_RIGHTS, NO_RIGHTS } from "../../../src/frontend/access.ts";
import { SimClient, startCluster, TIERS } from "../../resp/sim_client.ts";
import { SLOW } from "../../support/quick.ts";
import { passSeed } from "../random_run.ts";

const numbersOf = (cluster) =>
  Object.fromEntries(cluster.map.keyspaces.map(({ name, number }) => [name, number]));
const create = (cluster, name, number) =>
  cluster.tryAdmin({ command: "create-numbered-keyspace", name, number, options: TIERS.replicate });
const drop = (cluster, name) => cluster.admin({ command: "drop-keyspace", name });

Deno.test("databases: one that does not exist reads as empty, and stays unmade", () => {
  const cluster = startCluster();
  new SimClient(cluster).pipeline("SET a 1", "HSET h f v");
  const script = [
    ["SELECT 15", "+OK"],
    ["GET a", "$-1"],
    ["MGET a b", ["*", "$-1", "$-1"]],
    ["EXISTS a b", ":0"],
    ["TTL a", ":-2"],
    ["HGETALL h", ["*"]],
    ["SINTER a b", ["*"]],
    ["DBSIZE", ":0"],
    ["SCAN 0", ["*", "$0", ["*"]]],
    ["KEYS *", ["*"]],
    ["RANDOMKEY", "$-1"],
    ["FLUSHDB", "+OK"],
    ["WATCH a", "+OK"],
    ["MULTI", "+OK"],
    ["GET a", "+QUEUED"],
    ["EXEC", ["*", "$-1"]],
    ["CONFIG GET databases", ["*", "$databases", "$16"]],
    ["SELECT 0", "+OK"],
    ["GET a", "$1"],
    ["SELECT 15", "+OK"],
    ["FLUSHALL", "+OK"],
    ["SELECT 0", "+OK"],
    ["DBSIZE", ":0"],
  ];
  const replies = new SimClient(cluster).pipeline(...script.map(([command]) => command));
  assert.deepEqual(replies, script.map(([, reply]) => reply));
  assert.deepEqual(numbersOf(cluster), { default: 0 });
  for (const number of [16, -1]) {
    assert.match(new SimClient(cluster).call("SELECT", number), /^-ERR DB index is out of range/);
  }
});

Deno.test("databases: the first write makes one with default's settings, in its connection's order", () => {
  const cluster = startCluster();
  const settings = { tolerate: 1, minBackups: 1, evict: "lru" };
  cluster.admin({ command: "set-keyspace", name: "default", settings });
  const client = new SimClient(cluster);
  assert.deepEqual(
    client.pipeline("SELECT 3", "GET a", "INCR a", "INCR a", "GET a", "SELECT 0", "GET a"),
    ["+OK", "$-1", ":1", ":2", "$2", "+OK", "$-1"],
  );
  const shapeOf = ({ id: _id, name: _name, number: _number, groups, ...rest }) => [
    groups.length,
    rest,
  ];
  assert.deepEqual(shapeOf(cluster.keyspace("db3")), shapeOf(cluster.keyspace("default")));
  assert.deepEqual(
    client.pipeline("SELECT 4", "MULTI", "GET a", "SET a 1", "GET a", "EXEC").at(-1),
    ["*", "$-1", "+OK", "$1"],
  );
  assert.deepEqual(
    client.pipeline("MULTI", "SELECT 5", "GET a", "SELECT 6", "INCR a", "SELECT 4", "EXEC").at(-1),
    ["*", "+OK", "$-1", "+OK", ":1", "+OK"],
  );
  assert.deepEqual(numbersOf(cluster), { default: 0, db3: 3, db4: 4, db6: 6 });
  assert.deepEqual(client.pipeline("FLUSHALL", "DBSIZE", "SELECT 3", "DBSIZE"), [
    "+OK",
    ":0",
    "+OK",
    ":0",
  ]);
  drop(cluster, "db3");
  assert.deepEqual(client.pipeline("GET a", "INCR a"), ["$-1", ":1"]);
});

Deno.test("databases: a watch outlasts the making of its database", () => {
  const cluster = startCluster();
  const [spared, hit, writer] = cluster.addresses.map((via) =>
    new SimClient(cluster, { via, keyspace: 1 })
  );
  spared.call("WATCH b");
  hit.call("WATCH a");
  writer.call("SET a 1");
  assert.deepEqual(spared.pipeline("MULTI", "SET b 2", "EXEC")[2], ["*", "+OK"]);
  assert.equal(hit.pipeline("MULTI", "SET a 2", "EXEC")[2], "*-1");
});

Deno.test("databases: first writes race through every node, also as the coordinator fails", () => {
  for (let seed = 1; seed <= 6; seed++) {
    const cluster = startCluster({}, { seed, coordinators: 2 });
    const clients = [...cluster.addresses, ...cluster.addresses].map((via, at) =>
      new SimClient(cluster, { via }).start(`SELECT ${1 + at % 2}`, "INCR n", "INCR n")
    );
    if (seed > 1) {
      cluster.run(cluster.world.random.scaled(0.1, 5));
      cluster.kill(cluster.coordinators.leader.address);
      cluster.run(500);
      cluster.heal();
    }
    const counts = clients.map((client) => client.read().slice(1).map((n) => Number(n.slice(1))));
    assert(counts.every(([first, second]) => first < second), `seed ${seed}: ${counts}`);
    assert.deepEqual(counts.flat().sort().join(""), "1122334455667788", `seed ${seed}`);
    assert.deepEqual(numbersOf(cluster), { default: 0, db1: 1, db2: 2 });
    cluster.admin({ command: "open-database", number: 1 });
  }
});

Deno.test("databases: nodes that are cut off together do not read a new one as empty", () => {
  const cluster = startCluster();
  const { addresses, coordinators: { leader } } = cluster;
  const reader = new SimClient(cluster, { keyspace: 1 });
  assert.equal(reader.call("GET a"), "$-1");
  cluster.cut(leader.address, addresses);
  cluster.runUntil(() => cluster.map.nodes.every(({ state }) => state === "down"));
  const newcomer = cluster.addNode();
  cluster.cut(newcomer, addresses);
  cluster.run(1000);
  assert.equal(new SimClient(cluster, { via: newcomer, keyspace: 1 }).call("SET a 1"), "+OK");
  assert.match(reader.call("GET a"), /^-TRYAGAIN/);
  cluster.heal();
  cluster.run(1000);
  assert.equal(reader.call("GET a"), "$1");
});

Deno.test("databases: a node that has missed the making of one does not read it as empty", () => {
  const cluster = startCluster();
  const [behind, other] = cluster.addresses;
  const reader = new SimClient(cluster, { via: behind, keyspace: 1 });
  const queued = new SimClient(cluster, { via: behind, keyspace: 1 });
  assert.equal(reader.call("GET a"), "$-1");
  queued.pipeline("MULTI", "GET a", "SELECT 0");
  const reconnect = cluster.isolate(behind);
  // As a coordinator would answer that has been deposed and does not know it yet.
  cluster.node(behind).admin = (_, answer) => answer({ ok: true, result: { epoch: 0 } });
  assert.equal(new SimClient(cluster, { via: other, keyspace: 1 }).call("SET a 1"), "+OK");
  assert.match(queued.call("EXEC"), /^-EXECABORT .* cannot reach all the others/);
  const startMs = cluster.world.nowMs;
  for (const reply of reader.pipeline("GET a", "DBSIZE", "GET a")) {
    assert.match(reply, /^-TRYAGAIN/);
  }
  assert(cluster.world.nowMs - startMs < 10_000);
  cluster.run(1000);
  reader.start("GET a");
  cluster.run(100);
  reconnect();
  assert.deepEqual(reader.read(), ["$1"]);
});

Deno.test("databases: without a coordinator, one that does not exist is refused", () => {
  const cluster = startCluster();
  cluster.kill(cluster.coordinators.leader.address);
  const client = new SimClient(cluster, { keyspace: 1 });
  const [first, second, read] = client.pipeline("SET a 1", "SET b 1", "GET a");
  assert.match(first, /^-TRYAGAIN not applied: database 1 cannot be made: no coordinator answers/);
  assert.equal(second, first);
  assert.match(read, /^-TRYAGAIN .* and a coordinator/);
  cluster.heal();
  cluster.waitHealthy();
  cluster.run(1000);
  assert.equal(client.call("SET a 1"), "+OK");
});

Deno.test("databases: only a login that may write every keyspace makes one", () => {
  const logins = {
    admin: ALL_RIGHTS,
    all: { isKnown: true, access: () => Access.Write },
    reader: { isKnown: true, access: () => Access.Read },
    narrow: { isKnown: true, access: (name) => /^db[12]$/.test(name) ? Access.Write : Access.None },
  };
  const gate = { anonymous: NO_RIGHTS, login: (secret) => logins[String.fromCharCode(...secret)] };
  const cluster = startCluster();
  const as = (login, ...commands) =>
    new SimClient(cluster, { gate }).pipeline(`AUTH ${login}`, ...commands).slice(1);
  for (const login of ["reader", "narrow"]) {
    const [selected, read, written] = as(login, "SELECT 1", "GET a", "SET a 1");
    assert.deepEqual([selected, read], ["+OK", "$-1"]);
    assert.match(written, /^-NOPERM/);
  }
  assert.match(as("narrow", "SELECT 3")[0], /^-NOPERM/);
  assert.deepEqual(numbersOf(cluster), { default: 0 });
  assert.deepEqual(as("all", "SELECT 1", "INCR a"), ["+OK", ":1"]);
  assert.deepEqual(as("narrow", "SELECT 1", "INCR a"), ["+OK", ":2"]);

  // The number goes to a keyspace that is closed to these connections.
  const [early, queued] = [0, 1].map(() => new SimClient(cluster, { gate }));
  early.pipeline("AUTH narrow", "SELECT 2");
  queued.pipeline("AUTH narrow", "SELECT 2", "MULTI", "GET a");
  create(cluster, "secret", 2);
  as("admin", "SELECT 2", "SET a hidden");
  assert.match(early.call("GET a"), /^-NOPERM/);
  assert.match(queued.call("EXEC"), /^-EXECABORT/);
});

Deno.test("databases: a dropped number goes to no keyspace unasked, across a restart too", () => {
  const cluster = startCluster({ a: TIERS.replicate, b: TIERS.replicate }, { disks: true });
  assert.deepEqual(numbersOf(cluster), { default: 0, a: 1, b: 2 });
  new SimClient(cluster, { keyspace: 7 }).call("SET a 1");
  drop(cluster, "b");
  for (const address of [...cluster.addresses, cluster.coordinators.leader.address]) {
    cluster.kill(address);
  }
  cluster.heal();
  cluster.runUntil(() => cluster.live.every(({ machine }) => machine.id !== 0));
  cluster.createKeyspace("c", TIERS.replicate);
  cluster.createKeyspace("db5", TIERS.replicate);
  assert(create(cluster, "asked", 2).ok && create(cluster, "db6", 4).ok);
  assert.match(create(cluster, "late", 4).message, /keyspace db6 has the number 4 already/);
  for (const number of [-1, 1.5, 1024, undefined]) {
    assert.match(create(cluster, "odd", number).message, /--db must be a whole number/);
  }
  assert.equal(new SimClient(cluster, { keyspace: 6 }).call("SET a 1"), "+OK");
  cluster.createKeyspace("d", TIERS.replicate);
  assert.deepEqual(
    numbersOf(cluster),
    { default: 0, a: 1, db7: 7, c: 3, db5: 5, asked: 2, db6: 4, db6_: 6, d: 8 },
  );
});

Deno.test("databases: every kind of command works in one that does not exist yet", () => {
  const cluster = startCluster();
  const open = (keyspace, node = 0) =>
    new SimClient(cluster, { keyspace, via: cluster.addresses[node] });
  const read = "return redis.call('GET', KEYS[1])";
  assert.equal(open(1).call("EVAL_RO", read, 1, "a"), "$-1");
  assert.equal(open(1).call("XREAD STREAMS s 0"), "*-1");
  const subscriber = open(1);
  subscriber.call("SUBSCRIBE news");
  assert.equal(open(1, 1).call("PUBLISH news early"), ":1");
  assert.deepEqual(numbersOf(cluster), { default: 0 });

  assert.equal(open(1).call("EVAL", "return redis.call('INCR', KEYS[1])", 1, "a"), ":1");
  assert.equal(open(1, 1).call("PUBLISH news late"), ":1");
  assert.deepEqual(subscriber.read().map((message) => message[3]), ["$early", "$late"]);

  const popper = open(2).start("BLPOP q 0");
  const reader = open(3).start("XREAD BLOCK 0 STREAMS s 0");
  cluster.run(1000);
  open(2, 1).call("RPUSH q job");
  open(3, 1).call("XADD s 1-1 f v");
  assert.deepEqual(popper.read(), [["*", "$q", "$job"]]);
  assert(reader.read().flat(Infinity).includes("$1-1"));
});

Deno.test("databases: random runs make them under faults, and INFO counts their keys", SLOW, () => {
  const coverage = {};
  for (let seed = 1; seed <= 6; seed++) {
    passSeed(seed, coverage, { databases: true });
  }
  assert(coverage["database made"] >= 6);
});
