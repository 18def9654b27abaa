import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { once } from "node:events";
import { text } from "node:stream/consumers";
import manifest from "../../package.json" with { type: "json" };
import { forTerminal } from "../../src/cli/keys.ts";
import { MockCluster } from "../client/mock_cluster.ts";
import { spawnWeft, weft } from "./weft.ts";

const STATUS = {
  epoch: 7,
  health: "degraded",
  level: 1,
  coordinator: "127.0.0.1:1599",
  coordinators: [{ address: "127.0.0.1:1599", version: "0.2.0" }, {
    address: "b:1",
    version: null,
  }],
  nodes: ["up", "down"].map((state, index) => ({
    address: `127.0.0.1:${index + 1}`,
    version: `0.${index + 1}.0`,
    state,
    pid: 40 + index,
    zone: "east\x1b[2J",
    primaries: 5,
    backups: 9,
    memoryBytes: 3 << 20,
    maxMemoryBytes: 1 << 30,
  })),
  keyspaces: [{
    name: "media",
    number: 1,
    tier: "hybrid",
    persist: "sync",
    data: 3,
    tolerate: 2,
    tolerates: 1,
    minBackups: 0,
    evict: "none",
    multiPerKey: false,
    partitions: 255,
    unavailablePartitions: 0,
    keys: 1234,
    payloadBytes: 10 << 20,
    storedBytes: 18 << 20,
  }],
  repair: { groupsLeft: 10, groupsTotal: 40, bytesPerSecond: 5 << 20, secondsLeft: 75 },
  problems: [{
    kind: "node-down",
    severity: "warning",
    subject: { type: "node", name: "127.0.0.1:2" },
    cause: "node 127.0.0.1:2 is down",
    advice: "remove it with",
    command: "weft drain 127.0.0.1:2",
  }],
};

function assertFailure({ code, stderr }, expectedCode, pattern) {
  assert.match(stderr, /^weft: [^\n]+\n$/);
  assert.match(stderr, pattern);
  assert.equal(code, expectedCode);
}

/** Answers admin requests with `results` in turn, and returns the list of the requests. */
function script(cluster, ...results) {
  const requests = [];
  cluster.admin = (request) => (requests.push(request), { ok: true, result: results.shift() });
  return requests;
}

Deno.test("the version, and help with examples for every command", async () => {
  assert.equal((await weft("--version")).stdout, `${manifest.version}\n`);
  const commands = async (parent) => {
    const { stdout, code } = await weft(`${parent} --help`.trim());
    assert.equal(code, 0);
    assert.match(stdout, /^Examples?:\n {2}weft /m, parent);
    const names = stdout.split("Commands:")[1]?.split("\n\n")[0].match(/(?<=^ {2})[a-z-]+/gm) ?? [];
    let count = 1;
    for (const name of names) if (name !== "help") count += await commands(`${parent} ${name}`);
    return count;
  };
  assert.ok(await commands("") >= 20);
});

Deno.test("wrong usage gives one line and exit code 2", async () => {
  const cases = [
    ["stauts", /unknown command 'stauts' \(Did you mean status\?\)/],
    ["get", /missing required argument 'key'; see `weft get --help`/],
    ["get k --server localhost", /HOST:PORT/],
    ["put k v --ttl 0s", /--ttl/],
    ["keyspace create x --tier gold", /replicate, hybrid.*`weft keyspace create --help`/],
    ["keyspace set x", /nothing to change/],
    ["bench --key-size 3", /--key-size must be from 6/],
    ["bench --protocol resp --ack fast", /--ack needs --protocol x253/],
    ["get k --secret-file /no/such/file", /cannot read --secret-file .*no such file/],
    ["get k --tls-key key.pem", /--tls-cert and --tls-key together/],
  ];
  for (const [line, pattern] of cases) assertFailure(await weft(line), 2, pattern);
});

Deno.test("the cluster's refusals and its absence give the cause and the fix", async () => {
  await using cluster = await MockCluster.start(1);
  const [server] = cluster.servers;
  assertFailure(await weft("get k --keyspace nope", server), 2, /no keyspace "nope".*default/);
  assertFailure(await weft("get \x1b[2J\n", server), 1, /key "\\x1b\[2J\\x0a" not found/);
  cluster.admin = () => ({ ok: false, blame: "usage", message: "bad name" });
  assertFailure(await weft("keyspace drop x", server), 2, /bad name/);
  cluster.admin = () => ({ ok: false, blame: "cluster", message: "no coordinator" });
  assertFailure(await weft("keyspace drop x", server), 3, /no coordinator/);
  await cluster.nodes[0].kill();
  for (const line of ["status", "get k", "bench"]) {
    assertFailure(await weft(line, server), 3, /connection refused.*weft dev.*--server/);
  }
});

Deno.test("bytes pass through pipes whole, and a closed pipe is no error", async () => {
  await using cluster = await MockCluster.start(1);
  const [server] = cluster.servers;
  const bytes = Buffer.from(Uint8Array.from({ length: 5 << 20 }, (_, at) => at * 7 + (at >> 9)));
  assert.equal((await weft("put k", server, bytes)).code, 0);
  assert.ok((await weft("get k", server)).bytes.equals(bytes));

  const child = spawnWeft(["get", "k", "--server", server]);
  child.stdin.end();
  child.stdout.once("data", () => child.stdout.destroy());
  const [stderr, [code]] = await Promise.all([text(child.stderr), once(child, "close")]);
  assert.deepEqual({ stderr, code }, { stderr: "", code: 0 });
});

Deno.test("a terminal never gets a value's control characters", () => {
  assert.equal(forTerminal(Buffer.from("a\tb\n\x1b[2Jé\u202e")), "a\tb\n\\x1b[2Jé\\u202e\n");
  assert.match(forTerminal(Buffer.of(0xff, 0)), /^\(2 bytes of binary data/);
});

Deno.test("status shows the health, the problems with their commands, and the tables", async () => {
  await using cluster = await MockCluster.start(1);
  const [server] = cluster.servers;
  script(cluster, STATUS, STATUS, STATUS);
  assert.deepEqual((await weft("status", server)).stdout.split("\n"), [
    "degraded: 1 of 2 nodes up, survives 1 node failure",
    "map 7, coordinator 127.0.0.1:1599; feature level 1; the coordinator runs 0.2.0; " +
    "standby b:1 runs an unknown version",
    "repair: 30 of 40 groups done, 5.0 MiB/s, 1 min 15 s left",
    "",
    "warning: node 127.0.0.1:2 is down",
    "  remove it with",
    `    weft drain 127.0.0.1:2 --server ${server}`,
    "",
    "NODE         STATE  ZONE         PID  PRIMARIES  BACKUPS              MEMORY  VERSION",
    "127.0.0.1:1  up     east\\x1b[2J   40          5        9  3.0 MiB of 1.0 GiB  0.1.0",
    "127.0.0.1:2  down   east\\x1b[2J   41          5        9                   -  0.2.0",
    "",
    "KEYSPACE  TIER        PERSIST  TOLERATES   KEYS   PAYLOAD    STORED  VS COPIES",
    "media     hybrid 3+2  sync     1 of 2     1,234  10.0 MiB  18.0 MiB          -",
    "",
  ]);
  assert.deepEqual(JSON.parse((await weft("status --json", server)).stdout), STATUS);
  assert.match((await weft("keyspace list", server)).stdout, /^media +1 +hybrid +3 +2 +0 +255/m);
});

Deno.test("keyspace commands send only the flags that were given", async () => {
  await using cluster = await MockCluster.start(1);
  const [server] = cluster.servers;
  const requests = script(cluster, null, null, null, [{ partition: 3, firstSlot: 8, lastSlot: 9 }]);
  await weft("keyspace create m --tier hybrid --data 4 --min-backups 1 --multi-per-key", server);
  await weft("keyspace set m --tolerate 0", server);
  await weft("keyspace set m --no-multi-per-key", server);
  assert.match((await weft("keyspace accept-loss m", server)).stdout, /1 partition:.*3 +8-9/s);
  const options = { tier: "hybrid", data: 4, minBackups: 1, multiPerKey: true };
  assert.deepEqual(requests, [
    { command: "create-keyspace", name: "m", options },
    { command: "set-keyspace", name: "m", settings: { tolerate: 0 } },
    { command: "set-keyspace", name: "m", settings: { multiPerKey: false } },
    { command: "accept-loss", name: "m" },
  ]);
});

Deno.test("drain waits for the roles to move, and fails if stopping would lose data", async () => {
  await using cluster = await MockCluster.start(1);
  const [server] = cluster.servers;
  const step = (roles, stuck, tolerates) => ({
    roles,
    stuck,
    tolerance: [{ keyspace: "media", tolerates, tolerate: 2 }],
  });
  script(cluster, step(4, false, 0), step(2, true, 1), step(2, true, -1));
  const drained = await weft("drain 127.0.0.1:1", server);
  assert.match(drained.stdout, /keeps 2 roles.*media tolerates 1 failure instead of 2/s);
  assert.equal(drained.code, 0);
  assertFailure(await weft("drain 127.0.0.1:1", server), 3, /would lose data/);
});

Deno.test("verify exits 1 only for a mismatch left, and tells of skipped groups", async () => {
  await using cluster = await MockCluster.start(1);
  const [server] = cluster.servers;
  const where = { keyspace: "m", group: 2, address: "a:1", role: "backup", arena: 0, chunk: 5 };
  const found = (repaired) => ({
    chunks: 90,
    mismatchCount: 1,
    mismatches: [{ ...where, repaired }],
    skippedGroups: 3,
  });
  script(cluster, found(false), found(true));
  assertFailure(await weft("verify", server), 1, /weft verify --repair/);
  const repaired = await weft("verify --repair", server);
  assert.match(repaired.stdout, /Checked 90 chunks: 1 mismatch.\nSkipped 3 groups/);
  assert.equal(repaired.code, 0);
});
