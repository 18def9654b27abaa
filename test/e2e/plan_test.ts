/** `weft plan --from`, against a real Redis and a real cluster. */
import assert from "node:assert/strict";
import { readFileSync, writeFileSync } from "node:fs";
import { Cluster, freePort, until } from "../../bench/cluster.ts";
import { DATA_KINDS, fillRedis } from "../../bench/plan_data.ts";
import { isLacking } from "../../src/plan/sources/lacking_commands.ts";
import { weft } from "../cli/weft.ts";
import { Scratch } from "../disk/real_cluster.ts";
import { makeCertificates } from "../support/certificates.ts";
import { lacks, startRedis, Wire } from "../support/peers.ts";
import { SETUP } from "../transfer/redis_contents.ts";

const ignore = lacks("redis-server", "--version");
const SECRET = "hunter2";
const CLUSTER = "--nodes 3 --tolerate 1 --partitions 12";

async function plan(line) {
  const { code, stdout, stderr } = await weft(`plan --json --from ${line}`);
  assert.equal(code, 0, stderr);
  return { ...JSON.parse(stdout), stderr };
}

function assertNear(actual, expected, share) {
  assert.ok(Math.abs(actual / expected - 1) < share, `${actual} in place of ${expected}`);
}

async function commandsRun(wire) {
  const stats = await wire.call("INFO", "commandstats");
  return [...stats.matchAll(/^cmdstat_([^:]+):calls=[1-9]/gm)].map(([, name]) => name);
}

Deno.test("a plan from a Redis or its dump comes true", { ignore }, async (t) => {
  using scratch = new Scratch();
  await using redis = await startRedis("--dir", scratch.root);
  using wire = await Wire.open(redis.port);
  const url = `redis://${redis.address}`;
  await fillRedis(redis.port, DATA_KINDS["A little of everything"], 2);
  await wire.pipeline([["SAVE"], ["CONFIG", "RESETSTAT"]]);
  const [live, dump] = await Promise.all([
    plan(`${url} --sample 1500 ${CLUSTER}`),
    plan(`${scratch.path("dump.rdb")} ${CLUSTER}`),
  ]);
  const tiers = live.estimates.map((
    { tier, data },
  ) => [tier, { tier, data, tolerate: 1, partitions: 12 }]);
  await using cluster = await Cluster.start({
    nodes: 3,
    embedded: true,
    ports: ["--resp-port"],
    keyspaces: Object.fromEntries(tiers),
  });

  await t.step("it only reads, and fetches no string and no collection whole", async () => {
    const expected =
      `config|resetstat hlen hscan info llen lrange memory|usage ping pttl scan scard sscan
      strlen type xinfo|groups xlen xrange xrevrange zcard zscan`;
    assert.deepEqual((await commandsRun(wire)).sort(), expected.split(/\s+/));
    const sentBytes = Number(
      /total_net_output_bytes:(\d+)/.exec(await wire.call("INFO", "stats"))[1],
    );
    assert.ok(sentBytes < dump.payloadBytes, `${sentBytes} bytes were sent`);
    assert.ok(live.accuracy.measuredKeys <= 1500);
  });

  await t.step(
    "each tier stores what was planned, and the nodes stay under their limit",
    async () => {
      const imports = tiers.map(([tier]) =>
        weft(`import --from ${url} --keyspace ${tier}`, cluster.servers[0])
      );
      for (const { code, stderr } of await Promise.all(imports)) assert.equal(code, 0, stderr);
      const { keyspaces: [, ...keyspaces], nodes } = await cluster.status(({ keyspaces }) =>
        keyspaces.slice(1).every(({ keys }) => keys === dump.keys)
      );
      for (const { estimates } of [live, dump]) {
        for (const { tier, storedBytes } of estimates) {
          assertNear(storedBytes, keyspaces.find(({ name }) => name === tier).storedBytes, 0.1);
        }
      }
      const limitBytes = live.estimates.reduce(
        (sum, { maxMemoryBytes }) => sum + maxMemoryBytes,
        0,
      );
      for (const { memoryBytes } of nodes) assert.ok(memoryBytes < 0.9 * limitBytes);
      assertNear(live.usedBytes, dump.usedBytes, 0.1);
    },
  );

  await t.step("a command is listed as lacking just if a node says that it is", async () => {
    const names = (await wire.call("COMMAND", "LIST")).slice(1).map((name) => name.slice(1));
    // With no more words, most commands fail on their arity and do nothing.
    const words = {
      "client|tracking": ["on"],
      "client|no-evict": ["on"],
      "object|idletime": ["k"],
      "latency|graph": ["command"],
    };
    for (const name of names) {
      using node = await Wire.open(cluster.nodes[0].portOf("--resp-port"));
      await node.call("SET", "k", "v");
      const reply = `${await node.call(...name.split("|"), ...words[name] ?? [])}`;
      const isRefused = /^-ERR.*(unknown (sub)?command|not supported|not tracked|never writes)/
        .test(
          reply,
        );
      assert.equal(isLacking(name), isRefused, `${name}: ${reply}`);
    }
  });
});

Deno.test(
  "the report names databases, commands and data that do not move",
  { ignore },
  async () => {
    using scratch = new Scratch();
    await using redis = await startRedis(
      "--dir",
      scratch.root,
      "--maxmemory",
      "1gb",
      "--maxmemory-policy",
      "allkeys-lru",
    );
    using wire = await Wire.open(redis.port);
    await wire.pipeline([
      ["FUNCTION", "LOAD", "#!lua name=l\nredis.register_function('f', function() return 1 end)"],
      ["FCALL", "f", 0],
      ["FCALL", "f", 0],
      ["REPLCONF", "listening-port", 1],
      ["SET", "k".repeat(65_536), "v"],
      ["SELECT", 2],
      ["SETRANGE", "\x1b[2Jhuge", 64 * 2 ** 20, "v"],
      ["SAVE"],
    ]);
    const { stdout } = await weft(`plan --from redis://${redis.address}`);
    for (
      const pattern of [
        /^Redis 7\.\S+ has 2 keys.*\nOne copy takes \d+\.\d MiB there/,
        /keyspace: 0 \(1 key\), 2 \(1 key\)/,
        /VS 3 REDIS.*\nreplicate x3 +19[23]\.\d MiB/,
        /weft keyspace set default --tier replicate/,
        /lacks:\n {2}FCALL \(2 calls\)\n( {2}(SAVE|FUNCTION LOAD) \(1 call\)\n){2}Data/,
        /1 key of over 65,535 bytes, such as "kkk/,
        /1 key with a value over the default --max-value-size, such as "\\u001b\[2Jhuge"/,
        /1 library of functions/,
        /allkeys-lru.*--evict lru/,
      ]
    ) assert.match(stdout, pattern);
    assert.deepEqual((await plan(`redis://${redis.address}/2`)).databases, [{
      number: 2,
      keys: 1,
    }]);

    writeFileSync(scratch.path("cut"), readFileSync(scratch.path("dump.rdb")).subarray(0, 300));
    const mistakes = [
      [`--from ${scratch.path("cut")}`, 2, /cannot read the dump .*at byte \d+/],
      ["--from localhost:6379", 2, /no file localhost:6379.*redis:\/\//],
      [`--from redis:/:${SECRET}@host`, 2, /takes a URL such as/],
      [`--from redis://${redis.address} --count 5`, 2, /--count.*cannot be used with/],
      ["--value-size 5", 2, /give --count and --value-size, or else --from/],
      [
        `--from redis://127.0.0.1:${await freePort()}`,
        3,
        /cannot read from Redis at.*ECONNREFUSED/,
      ],
    ];
    await Promise.all(mistakes.map(async ([flags, exitCode, pattern]) => {
      const { code, stderr } = await weft(`plan ${flags}`);
      assert.match(stderr, pattern);
      assert.deepEqual([code, stderr.includes(SECRET)], [exitCode, false]);
    }));
  },
);

Deno.test("a managed service needs only TLS and a login that reads", {
  ignore: ignore || lacks("openssl", "version"),
}, async () => {
  using scratch = new Scratch();
  const { ca, cert, key } = makeCertificates(scratch.root, "redis");
  const port = await freePort();
  await using redis = await startRedis(
    ...["--tls-port", `${port}`, "--tls-auth-clients", "no", "--tls-ca-cert-file", ca],
    ...["--tls-cert-file", cert, "--tls-key-file", key],
    ...["CLIENT", "CLUSTER", "CONFIG"].flatMap((name) => ["--rename-command", name, ""]),
  );
  using wire = await Wire.open(redis.port);
  await wire.pipeline([["SELECT", 5], ...SETUP]);
  await fillRedis(redis.port, DATA_KINDS["A little of everything"], 1);
  const open = await plan(`redis://${redis.address}`);
  await wire.pipeline([
    ["ACL", "SETUSER", "reader", "on", `>${SECRET}`, "~*", "+@read", "+select", "-memory"],
    ["ACL", "SETUSER", "default", "off"],
  ]);
  const managed = await plan(`rediss://reader:${SECRET}@127.0.0.1:${port} --from-tls-ca ${ca}`);
  assert.deepEqual([managed.usedBytes, managed.lackingCommands], [null, null]);
  assert.deepEqual(managed.databases, open.databases);
  assertNear(managed.estimates[2].storedBytes, open.estimates[2].storedBytes, 0.1);
  assert.match((await weft(`plan --from redis://${redis.address}`)).stderr, /needs a password/);
});

Deno.test("any node of a Redis Cluster gives the plan for all of it", { ignore }, async () => {
  using scratch = new Scratch();
  const busPort = await freePort(2);
  const startNode = (index) =>
    startRedis(
      "--cluster-enabled",
      "yes",
      "--cluster-port",
      `${busPort + index}`,
      "--cluster-config-file",
      scratch.path(index),
    );
  await using first = await startNode(0);
  await using second = await startNode(1);
  using toFirst = await Wire.open(first.port);
  using toSecond = await Wire.open(second.port);
  await toSecond.call("CLUSTER", "ADDSLOTSRANGE", 8192, 16383);
  await toFirst.call("CLUSTER", "ADDSLOTSRANGE", 0, 8191);
  await toFirst.call("CLUSTER", "MEET", "127.0.0.1", second.port, busPort + 1);
  await until(
    "the cluster to form",
    async () =>
      await toFirst.call("SET", "b", "v") === "+OK" &&
      await toSecond.call("SADD", "a", "m") === ":1",
  );
  const { keys, primaries, lackingCommands } = await plan(`redis://${second.address}`);
  assert.deepEqual({ keys, primaries, lackingCommands }, {
    keys: 2,
    primaries: 2,
    lackingCommands: [],
  });
});
