/** INFO, CLIENT, CONFIG, SLOWLOG, MONITOR and OBJECT FREQ, against what was really done. */
import assert from "node:assert/strict";
import { COMMANDS } from "../../../src/commands/mod.ts";
import { Access, ALL_RIGHTS, NO_RIGHTS } from "../../../src/frontend/access.ts";
import { SimHost } from "../../frontend/sim_host.ts";
import { SimClient, startCluster, TIERS } from "../../resp/sim_client.ts";
import { CURRENT, posingAs } from "../builds.ts";

const tenant = (id, keyspace) => ({
  id,
  isKnown: true,
  isAdmin: false,
  keyspaces: [keyspace],
  access: (name) => name === keyspace ? Access.Write : Access.None,
});
const LOGINS = { admin: ALL_RIGHTS, ann: tenant(2, "a"), amy: tenant(3, "a"), bob: tenant(4, "b") };
const gate = { anonymous: NO_RIGHTS, login: (secret) => LOGINS[String.fromCharCode(...secret)] };

function logIn(cluster, user, secret) {
  const client = new SimClient(cluster, { gate });
  assert.equal(client.call("AUTH", user, secret), "+OK");
  return client;
}

function infoOf(client, section) {
  const lines = client.call("INFO", section).split("\r\n").filter((line) => line.includes(":"));
  return Object.fromEntries(lines.map((line) => line.split(":")));
}

function listOf(client, ...filter) {
  const lines = client.call("CLIENT", "LIST", ...filter).slice(1).split("\n").slice(0, -1);
  return lines.map((line) => Object.fromEntries(line.split(" ").map((field) => field.split("="))));
}

/** Each entry's words. */
function slowCommands(client) {
  const entries = client.call("SLOWLOG GET -1").slice(1);
  return entries.map((entry) => entry[4].slice(1).map((word) => word.slice(1)).join(" "));
}

/** For a client that is left waiting. */
function leave(cluster, client, ...commands) {
  client.start(...commands);
  cluster.run(50);
  return client;
}

const times = (length, command) => Array.from({ length }, (_, index) => command(index));

for (const [tier, options] of Object.entries(TIERS)) {
  Deno.test(`tools: INFO counts keys and expiries through a failover in ${tier}`, () => {
    const cluster = startCluster({ k: { ...options, partitions: 8 } });
    const { random } = cluster.world;
    const client = new SimClient(cluster, { keyspace: "k" });
    const keys = times(200, (index) => `key${index}`);
    const change = () =>
      client.pipeline(...times(1500, () => {
        const [key, other] = [random.pick(keys), `{${random.pick(keys)}}`];
        return random.pick([
          `SET ${key} ${"v".repeat(random.integer(1, 600))}`,
          `SET ${key} v EX ${random.integer(1000, 9000)}`,
          `EXPIRE ${key} ${random.integer(1000, 9000)}`,
          `PEXPIRE ${key} 1`,
          `RENAME ${other.slice(1, -1)} ${other}`,
          ...["PERSIST", "DEL", "WATCH"].map((name) => `${name} ${key}`),
          ...["APPEND", "RPUSH"].map((name) => `${name} ${key} v`),
        ]);
      }));
    const check = () => {
      cluster.run(1000);
      const names = client.call("KEYS *").slice(1).map((key) => key.slice(1));
      const ttls = client.pipeline(...names.map((key) => `PTTL ${key}`))
        .map((reply) => Number(reply.slice(1))).filter((ms) => ms > 0);
      const [count, expiring, meanMs] = infoOf(client, "keyspace").db1.match(/\d+/g).map(Number);
      assert.deepEqual([count, expiring], [names.length, ttls.length]);
      assert(Math.abs(meanMs - ttls.reduce((a, b) => a + b) / ttls.length) < 1000);
      return count;
    };
    change();
    const count = check();
    const keysNow = () => Number(/\d+/.exec(infoOf(client, "keyspace").db1));
    const setRepairRate = (rate) =>
      cluster.live.forEach(({ machine }) => machine.options.repairBytesPerSecond = rate);
    // So that INFO meets partitions that are only partly decoded.
    setRepairRate(8192);
    cluster.kill(cluster.addresses[1], { silently: true });
    for (let round = 0; round < 40; round++, cluster.run(50)) {
      const startMs = cluster.world.nowMs;
      assert.equal(keysNow(), count);
      assert(cluster.world.nowMs - startMs < (round === 0 ? 300 : 50), `round ${round} waits`);
    }
    setRepairRate(2 ** 27);
    change();
    cluster.heal();
    cluster.waitHealthy();
    check();
  });
}

Deno.test("tools: INFO sees a write that was answered, and lists what DBSIZE and the login would", () => {
  const cluster = startCluster({ a: TIERS.replicate, b: TIERS.replicate });
  const admin = logIn(cluster, "b", "admin");
  const replies = admin.pipeline(...times(50, (index) => `SET k${index} v`), "INFO keyspace");
  assert.equal(replies.at(-1), "$# Keyspace\r\ndb2:keys=50,expires=0,avg_ttl=0\r\n");
  assert.deepEqual(infoOf(logIn(cluster, "a", "ann"), "keyspace"), {});
  for (const via of cluster.addresses) {
    const client = new SimClient(cluster, { via, keyspace: "b", respRedirect: true });
    assert.match(infoOf(client, "keyspace").db2, RegExp(`=${client.call("DBSIZE").slice(1)},`));
  }
});

Deno.test("tools: INFO counts the keys on a node whose link cannot say", () => {
  const older = posingAs({ link: { lowest: 1, highest: 1 } });
  const cluster = startCluster({}, { mix: { older, newer: CURRENT, olderShare: 0 } });
  cluster.restart(cluster.addresses[1], older);
  cluster.run(1000);
  cluster.waitHealthy();
  const client = new SimClient(cluster);
  client.pipeline(...times(100, (index) => `SET k${index} v`));
  cluster.run(300);
  assert.match(infoOf(client, "keyspace").db0, /^keys=100,/);
});

Deno.test("tools: INFO counts commands, errors, hits and misses, wherever the keys lie", () => {
  const cluster = startCluster();
  const client = new SimClient(cluster);
  const keys = times(20, (index) => `k${index}`);
  client.pipeline("GET before", "nosuch", "CONFIG RESETSTAT");
  client.pipeline(
    ...keys.flatMap((key) => [`GET ${key}`, `SET ${key} v`, `GET ${key}`]),
    ...keys.flatMap((key) => [`HGET h${key} f`, `HSET h${key} f v`, `HGET h${key} other`]),
    ["MGET", ...keys, "none"],
    ...["EXISTS {t}a {t}b", "SINTER {t}a {t}b", "GETDEL k0", "GETDEL k0", "BLPOP none 0.01"],
    ...["INCR k1", "GET hk1", "SET a b EX x", "GET", "nosuch", "CLIENT SETNAME a\n", "BLPOP k1 1"],
    ...["MULTI", "SET k1 v", "GET k1", "WAIT x 0", "EXEC", "MULTI", "SET k1 v", "DISCARD"],
    ...["WATCH k1", "SET k1 w", "MULTI", "SET k1 v", "EXEC"],
  );
  client.send("GET k1\r\n").read();
  const commands = Object.entries(infoOf(client, "commandstats")).map(([name, line]) => [
    name.slice("cmdstat_".length),
    line.match(/(?<=calls=)\d+/g).join(),
  ]);
  // Calls, rejections and failures.
  assert.deepEqual(Object.fromEntries(commands), {
    "config|resetstat": "1,0,0",
    "get": "43,1,1",
    "set": "23,0,1",
    "hget": "40,0,0",
    "hset": "20,0,0",
    "mget": "1,0,0",
    "exists": "1,0,0",
    "sinter": "1,0,0",
    "getdel": "2,0,0",
    "blpop": "2,0,1",
    "incr": "1,0,1",
    "client|setname": "1,0,1",
    "multi": "3,0,0",
    "exec": "2,0,0",
    "discard": "1,0,0",
    "watch": "1,0,0",
    "wait": "1,0,0",
  });
  const calls = commands.reduce((sum, [, counts]) => sum + parseInt(counts), 1);
  const stats = infoOf(client, "stats");
  assert.equal(stats.total_commands_processed, `${calls}`);
  assert.deepEqual([stats.keyspace_hits, stats.keyspace_misses], ["64", "46"]);
  assert.equal(stats.total_error_replies, "8");
  assert.deepEqual(infoOf(client, "errorstats"), {
    errorstat_ERR: "count=6",
    errorstat_WRONGTYPE: "count=2",
  });

  for (let round = 0; round < 300; round++, cluster.run(10)) {
    client.start(...times(10, () => "GET k1"));
  }
  client.read();
  assert(Math.abs(infoOf(client, "stats").instantaneous_ops_per_sec - 1000) < 80);
  cluster.run(2000);
  assert.equal(infoOf(client, "stats").instantaneous_ops_per_sec, "0");
});

Deno.test("tools: SLOWLOG and LATENCY name the command that was slow, and not those behind it", () => {
  const cluster = startCluster({ a: TIERS.replicate, b: TIERS.replicate });
  const [admin, ann, bob] = [["a", "admin"], ["a", "ann"], ["b", "bob"]].map((login) =>
    logIn(cluster, ...login)
  );
  admin.call("CONFIG SET latency-monitor-threshold 100");
  ann.pipeline("CLIENT SETNAME worker", "BLPOP none 0.2");
  cluster.run(500);
  const others = cluster.addresses.slice(1);
  const reconnect = cluster.cut(cluster.addresses[0], others);
  const key = times(99, (index) => `k${index}`).find((key) =>
    others.includes(cluster.primaryOf(key, "a"))
  );
  ann.start(`SET ${key} ${"v".repeat(200)}`, `GET ${key}`, "PING");
  cluster.run(150);
  reconnect();
  ann.read();
  const [, [, id, , micros, , address, name]] = admin.call("SLOWLOG GET");
  assert.deepEqual([id, address, name], [":0", "$client:1", "$worker"]);
  assert(Math.abs(micros.slice(1) - 150_000) < 10_000, micros);
  assert.deepEqual(slowCommands(ann), [`SET ${key} ${"v".repeat(128)}... (72 more bytes)`]);
  assert.deepEqual(bob.pipeline("SLOWLOG LEN", "SLOWLOG GET"), [":0", ["*"]]);
  assert.match(infoOf(ann, "commandstats").cmdstat_set, /usec=1[45]\d{4},/);
  const [, [, event, , latest, longest]] = bob.call("LATENCY LATEST");
  assert(event === "$command" && latest === longest && Math.abs(latest.slice(1) - 150) < 10);
  assert.deepEqual(admin.pipeline("LATENCY RESET", "LATENCY LATEST"), [":1", ["*"]]);
  assert.match(ann.call("SLOWLOG RESET"), /^-NOPERM/);

  admin.pipeline("SLOWLOG RESET", "CONFIG SET slowlog-log-slower-than 0 slowlog-max-len 4");
  admin.pipeline("AUTH a admin", "HELLO 2 AUTH admin", ["DEL", ...times(40, () => "k")]);
  admin.send('ECHO "a b"\r\n').read();
  assert.deepEqual(slowCommands(admin), [
    "ECHO a b",
    `DEL ${"k ".repeat(30)}... (10 more arguments)`,
    "HELLO 2 (redacted) (redacted)",
    "AUTH (redacted) (redacted)",
  ]);
});

Deno.test("tools: SLOWLOG finds the words of any command again, wherever its keys lie", () => {
  const cluster = startCluster();
  const { random } = cluster.world;
  const client = new SimClient(cluster);
  const sha = client.call("SCRIPT", "LOAD", "return 1").slice(1);
  client.call("CONFIG SET slowlog-log-slower-than 0 slowlog-max-len 1024");
  const word = () => random.pick(["a", "b", "c", "1", "2"]);
  for (let round = 0; round < 4; round++) {
    const commands = COMMANDS.all.filter(({ blocks, checkSyntax }) => !blocks && !checkSyntax).map((
      { name, arity },
    ) => [name, ...times(Math.abs(arity) - 1 + (arity < 0 ? round : 0), word)].join(" "));
    commands.push(`EVALSHA ${sha} 0`, `EVALSHA ${sha} 1 a`, "BLPOP none 0.01", "OBJECT FREQ a");
    client.pipeline("SLOWLOG RESET", ...commands);
    assert.deepEqual(slowCommands(client).reverse(), ["SLOWLOG RESET", ...commands]);
  }
});

Deno.test("tools: MONITOR shows commands escaped, without secrets, and within the login's rights", () => {
  const cluster = startCluster({ a: TIERS.replicate, b: TIERS.replicate });
  const [all, own] = [["default", "admin"], ["b", "bob"]].map((login) => logIn(cluster, ...login));
  for (const monitor of [own, all]) assert.equal(monitor.call("MONITOR"), "+OK");
  logIn(cluster, "a", "ann").pipeline(
    ["SET", 'a"\\', "\r\n+OK\x00\xff"],
    ...["MULTI", "INCR n", "DISCARD", "MULTI", "INCR m", "EXEC", "nosuch secret"],
    "CONFIG SET requirepass secret",
  );
  logIn(cluster, "b", "bob").call("GET", "k".repeat(1030));
  const lines = (client) => client.read().map((line) => line.replace(/^\+\d+\.\d{6} /, ""));
  const cut = `[2 client:1] "GET" "${"k".repeat(1024)}... (6 more bytes)"`;
  const login = '[0 client:1] "AUTH" "(redacted)" "(redacted)"';
  assert.deepEqual(lines(all), [
    login,
    ...[
      String.raw`"SET" "a\"\\" "\r\n+OK\x00\xff"`,
      ...['"MULTI"', '"DISCARD"', '"MULTI"', '"INCR" "m"', '"EXEC"'],
      '"CONFIG" "SET" "requirepass" "(redacted)"',
    ].map((words) => `[1 client:1] ${words}`),
    login,
    cut,
  ]);
  assert.deepEqual(lines(own), [cut]);
  all.pipeline("RESET", "AUTH admin");
  logIn(cluster, "a", "ann").call("PING");
  assert.deepEqual(lines(all), []);
});

Deno.test("tools: a monitor that does not read is cut off, and the others go on", () => {
  const cluster = startCluster();
  const host = new SimHost(cluster, { limits: { totalBytesMax: 8 * 2 ** 20 } });
  const monitor = host.connect("resp").send("MONITOR\r\n");
  cluster.run(10);
  const request = `EXISTS ${`${"\x80".repeat(1000)} `.repeat(20)}\r\n`;
  const client = host.connect("resp").read().send(request.repeat(500));
  cluster.runUntil(() => client.output.length === 500 * ":0\r\n".length);
  assert(monitor.isDropped);
  assert(host.peakBytes < 20 * 2 ** 20, `${host.peakBytes}`);
});

Deno.test("tools: CLIENT lists, unblocks and kills connections within the login's rights", () => {
  const cluster = startCluster({ a: TIERS.replicate, b: TIERS.replicate });
  const logins = [["a", "admin"], ["a", "ann"], ["a", "ann"], ["a", "amy"], ["b", "bob"]];
  const clients = logins.map((login) => logIn(cluster, ...login));
  const [admin, ann, worker, amy, bob] = clients;
  const ids = clients.map((client) => client.call("CLIENT ID").slice(1));
  clients.forEach((client, index) => client.remoteAddress = `client:${index}`);
  leave(cluster, worker, "CLIENT SETNAME worker", "BLPOP q 0");
  amy.pipeline("MULTI", "GET a", "GET b");
  bob.call("SUBSCRIBE news");
  cluster.run(2000);
  const brief = ({ id, addr, name, idle, flags, db, sub, multi, cmd, user }) =>
    [ids.indexOf(id), addr, name, idle, flags, db, sub, multi, cmd, user].join(" ");
  const lines = [
    "0 client:0  0 N 1 0 -1 client|list a",
    "1 client:1  2 N 1 0 -1 client|id a",
    "2 client:2 worker 2 b 1 0 -1 blpop a",
    "3 client:3  2 x 1 0 2 get a",
    "4 client:4  2 P 2 1 -1 subscribe b",
  ];
  assert.deepEqual(listOf(admin).map(brief), lines);
  assert.deepEqual(listOf(admin, "TYPE", "pubsub").map(brief), [lines[4]]);
  assert.deepEqual(listOf(admin, "ID", ids[2], 0).map(brief), [lines[2]]);
  assert.deepEqual(listOf(ann).map(({ id }) => id), ids.slice(0, 4));
  assert.equal(infoOf(admin, "clients").blocked_clients, "1");

  assert.deepEqual(
    ann.pipeline(`CLIENT UNBLOCK ${ids[3]}`, `CLIENT UNBLOCK ${ids[2]} ERROR`),
    [":0", ":1"],
  );
  assert.match(worker.read()[1], /^-UNBLOCKED/);
  leave(cluster, worker, "BLPOP q 0");
  assert.equal(ann.call("CLIENT KILL client:0"), "-ERR No such client");
  assert.deepEqual(ann.pipeline("CLIENT KILL USER a", "RPUSH q job", "LLEN q"), [":1", ":1", ":1"]);
  assert.deepEqual(clients.map(({ ended }) => ended), [false, false, true, false, false]);
  assert.deepEqual(
    admin.pipeline(
      `CLIENT KILL TYPE normal ID ${ids[4]}`,
      "CLIENT KILL TYPE pubsub",
      "CLIENT KILL client:3",
      "CLIENT KILL ADDR client:1 LADDR elsewhere",
      `CLIENT KILL LADDR ${admin.localAddress} SKIPME no`,
      "PING",
    ),
    [":0", ":1", "+OK", ":0", ":2"],
  );
  assert(clients.every(({ ended }) => ended));
  admin.drop();
  assert.equal(listOf(new SimClient(cluster)).length, 1);
});

Deno.test("tools: CLIENT PAUSE holds commands in their order, until its time or UNPAUSE", () => {
  const cluster = startCluster({ a: TIERS.replicate });
  const [admin, ann] = ["admin", "ann"].map((secret) => logIn(cluster, "a", secret));
  assert.match(ann.call("CLIENT PAUSE 100"), /^-NOPERM/);
  admin.pipeline("GET n", "SLOWLOG RESET", "CLIENT PAUSE 2500 WRITE");
  const startMs = cluster.world.nowMs;
  assert.deepEqual(leave(cluster, ann, "GET n", "INCR n", "GET n").takeReplies(), ["$-1"]);
  assert.deepEqual(ann.read(), [":1", "$1"]);
  assert(Math.abs(cluster.world.nowMs - startMs - 2500) < 20);
  admin.call("CLIENT PAUSE 1000000");
  const late = leave(cluster, logIn(cluster, "a", "ann"), "PING");
  assert.deepEqual(late.takeReplies(), []);
  admin.call("CLIENT UNPAUSE");
  assert.deepEqual(late.read(), ["+PONG"]);
  assert.deepEqual(slowCommands(admin), []);
});

Deno.test("tools: CLIENT REPLY drops exactly the replies that it should", () => {
  const cluster = startCluster();
  const big = "v".repeat(300_000);
  const replies = new SimClient(cluster).pipeline(
    ...["INCR a", "CLIENT REPLY SKIP", "INCR a", "INCR a", "CLIENT REPLY OFF", `RPUSH l ${big}`],
    ...["LRANGE l 0 0", "nosuch", "CLIENT REPLY SKIP", "INCR a", "KEYS *", "CLIENT REPLY ON"],
    ...["GET a", "CLIENT REPLY SKIP", "DBSIZE", "CLIENT REPLY OFF", "RESET", "PING"],
  );
  assert.deepEqual(replies, [":1", ":3", "+OK", "$4", "+RESET", "+PONG"]);
});

Deno.test("tools: CONFIG SET changes a keyspace on every node, all or nothing, or says what to use", () => {
  const cluster = startCluster({ a: TIERS.replicate });
  const [admin, ann] = ["admin", "ann"].map((secret) => logIn(cluster, "a", secret));
  const far = new SimClient(cluster, { via: cluster.addresses[1], keyspace: "a" });
  const change = "CONFIG SET maxmemory-policy allkeys-lru min-replicas-to-write 1";
  assert.match(ann.call(change), /^-NOPERM/);
  assert.equal(ann.call("CONFIG SET maxmemory-policy noeviction appendonly no"), "+OK");
  assert.match(admin.call(`${change} maxmemory 1`), /'maxmemory'.*--max-memory$/);
  assert.match(admin.call("CONFIG SET requirepass x"), /--admin-secret-file/);
  assert.match(admin.call("CONFIG SET maxclients 999999"), /--max-connections/);
  assert.match(admin.call("CONFIG SET constructor x"), /^-ERR Unknown option .*weft serve --help/);
  assert.equal(cluster.keyspace("a").evict, "none");
  assert.equal(admin.call(`${change} maxclients 5`), "+OK");
  assert.deepEqual(far.call("CONFIG GET *-policy min-*").filter((_, at) => at % 2 === 0), [
    "*",
    "$allkeys-lru",
    "$1",
  ]);
  assert.equal(infoOf(admin, "clients").maxclients, "5");
  assert.deepEqual(admin.pipeline("SELECT 5", "CONFIG SET notify-keyspace-events KEA"), [
    "+OK",
    "+OK",
  ]);
  assert.deepEqual([cluster.keyspace("db5").notify, cluster.keyspace("default").notify], [
    "AKE",
    undefined,
  ]);
  cluster.kill(cluster.coordinators.leader.address);
  assert.match(admin.call(`${change} slowlog-max-len 1`), /^-ERR CONFIG SET failed/);
  assert.equal(admin.call("CONFIG GET slowlog-max-len")[2], "$128");
});

Deno.test("tools: OBJECT FREQ finds the hot keys, also from a sample, and forgets them", () => {
  const cluster = startCluster({ k: { ...TIERS.replicate, partitions: 1 } });
  const client = new SimClient(cluster, { keyspace: "k" });
  const frequency = (key) => Number(client.call(`OBJECT FREQ ${key}`).slice(1));
  client.pipeline("SET hot v", "SET warm v", "SET cold v", ...times(99, () => "GET warm"));
  assert.deepEqual(["warm", "cold", "cold"].map(frequency), [100, 1, 1]);
  client.pipeline(...times(40_000, (index) => index % 2 ? "GET hot" : `GET other${index}`));
  const hot = frequency("hot");
  assert(Math.abs(hot - 20_000) < 4000, `${hot}`);
  assert(frequency("cold") < 100);
  cluster.run(61_000);
  assert.equal(frequency("hot"), hot >> 1);
});

Deno.test("tools: a standalone node refuses CLUSTER as a lone Redis does", () => {
  const client = new SimClient(startCluster(), { respStandalone: true });
  for (const reply of client.pipeline("CLUSTER NODES", "CLUSTER SLOTS", "CLUSTER KEYSLOT a")) {
    assert.equal(reply, "-ERR This instance has cluster support disabled");
  }
});
