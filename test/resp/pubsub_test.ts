/** Publish and subscribe, against a real redis-server and where Weft has rules of its own. */
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import process from "node:process";
import { createGate } from "../../src/io/credentials.ts";
import { Random } from "../sim/random.ts";
import { encodeCommand, lacks, startRedis, Wire } from "../support/peers.ts";
import { inAnyOrder } from "./differential.ts";
import { drain } from "./notifications.ts";
import { SimClient, startCluster } from "./sim_client.ts";

const SEED = Number(process.env.SEED ?? 1);
const ROUNDS = 20 * Number(process.env.PIPELINES ?? 60);
const CHANNELS = ["a", "ab", "b", "a*", "\xff\r\n", "{a}b"];
const PATTERNS = ["*", "a*", "?", "[a-b]b", "a\\*", "*b", "\xff*"];

const codeOf = (reply) => `${reply}`.split(/[ ,]/)[0];
/** The last word of each message. */
const payloadsOf = (client) => client.read().map((push) => push.at(-1).slice(1));

function randomCommands(random: Random): unknown[][] {
  const some = (names) => Array.from({ length: random.integer(0, 3) }, () => random.pick(names));
  const prefix = random.pick(["", "", "P", "S"]);
  const names = some(prefix === "P" ? PATTERNS : CHANNELS);
  const publish =
    () => [random.pick(["PUBLISH", "SPUBLISH"]), random.pick(CHANNELS), random.bits()];
  return random.pick([
    [[`${prefix}SUBSCRIBE`, ...names]],
    [[`${prefix}UNSUBSCRIBE`, ...names]],
    [[`${prefix}UNSUBSCRIBE`, ...names]],
    [publish()],
    [publish(), publish(), publish()],
    [["PUBLISH", ...some(["a", "x"])]],
    [["PUBSUB", random.pick(["CHANNELS", "SHARDCHANNELS"]), ...some(PATTERNS)]],
    [["PUBSUB", random.pick(["NUMSUB", "SHARDNUMSUB", "NUMPAT", "other"]), ...some(CHANNELS)]],
    [["PING", ...some(["", "x"])]],
    [random.pick([["GET", "k"], ["SET", "k", "v"], ["SELECT", 0], ["PUBSUB"], ["RESET"]])],
    [["RESET"], ["HELLO", 3], [`${prefix}SUBSCRIBE`, ...names]],
    [[`${prefix}SUBSCRIBE`, ...names]],
    [["PSUBSCRIBE", random.pick(PATTERNS)]],
    [publish(), publish()],
    [["RESET"], ["MULTI"], publish(), ["SET", "k", "v"], ["PUBSUB", "NUMPAT"], publish(), ["EXEC"]],
    [["RESET"], ["MULTI"], publish(), ["DISCARD"]],
    [["RESET"], ["HELLO", 2], ["MULTI"], ["SUBSCRIBE", random.pick(CHANNELS)], ["EXEC"], [
      "GET",
      "k",
    ]],
    [["EVAL", "return redis.call(unpack(ARGV))", 0, ...publish()], publish()],
  ]);
}

/** Redis goes through patterns, and through a connection's subscriptions, in the order of a hash table. */
function normalised(commands, replies) {
  const [[name, argument]] = commands;
  if (name === "PUBSUB" && /CHANNELS/.test(argument)) return replies.map((one) => inAnyOrder(one));
  if (/UNSUB/.test(name) && argument === undefined && replies[0][0] !== "-") {
    return [replies.map((one) => one.slice(0, 3).join()).sort(), replies.map((one) => one[3])];
  }
  const isForPattern = (reply) => reply[1] === "$pmessage";
  const inOrder = replies.filter((reply) => reply[1] !== "$server");
  return [
    inOrder.map((reply) => isForPattern(reply) ? reply.toSpliced(2, 1) : reply),
    inOrder.filter(isForPattern).map(String).sort(),
  ];
}

Deno.test("Weft answers as Redis does: publish and subscribe", {
  ignore: lacks("redis-server", "--version"),
}, async () => {
  await using redis = await startRedis();
  using stack = new DisposableStack();
  const cluster = startCluster();
  const random = new Random(SEED);
  const pairs = [];
  for (const via of [...cluster.addresses, cluster.addresses[0]]) {
    pairs.push([new SimClient(cluster, { via }), stack.use(await Wire.open(redis.port))]);
  }
  let messageCount = 0;
  for (let round = 0; round < ROUNDS; round++) {
    const commands = randomCommands(random);
    const actor = random.pick(pairs);
    actor[0].start(...commands);
    actor[1].send(commands.map(encodeCommand).join(""));
    for (const pair of new Set([actor, ...pairs])) {
      const shown = pair === actor ? commands : [[]];
      const [ours, theirs] = [pair[0].read(), await drain(pair[1])];
      const what = `seed ${SEED}, round ${round}: ${JSON.stringify([commands, ours, theirs])}`;
      assert.deepEqual(normalised(shown, ours), normalised(shown, theirs), what);
      if (pair !== actor) messageCount += ours.length;
    }
  }
  assert(messageCount > ROUNDS / 10);
});

Deno.test("credentials limit channels by keyspace", async (t) => {
  const cluster = startCluster({
    red: { tier: "replicate", partitions: 2, notify: "KA" },
    blue: { tier: "replicate", partitions: 2 },
  });
  const gate = createGate("admin", [
    { secret: "red", read: [], write: ["red"] },
    { secret: "blue", read: [], write: ["blue"] },
    { secret: "both", read: [], write: ["red", "blue"] },
    { secret: "reader", read: ["*"], write: [] },
  ]);
  let opened = 0;
  const open = (keyspace, secret) => {
    const client = new SimClient(cluster, { gate, via: cluster.addresses[opened++ % 4] });
    assert.equal(client.call("AUTH", keyspace, secret), "+OK");
    return client;
  };
  const logins = [
    "red red",
    "blue blue",
    "blue both",
    "default admin",
    "red reader",
    "blue reader",
  ];
  const listeners = new Map(logins.map((login) => [login, open(...login.split(" "))]));
  for (const client of listeners.values()) client.pipeline("PSUBSCRIBE *", "SSUBSCRIBE shard");
  const hearers = () => {
    cluster.run(10);
    return logins.filter((login) => listeners.get(login).read().length > 0);
  };

  await t.step("a message crosses keyspaces only if both logins allow it", () => {
    for (
      const [publisher, expected] of [
        ["red red", ["red red", "red reader"]],
        ["blue blue", ["blue blue", "blue both", "blue reader"]],
        ["red both", ["red red", "blue both", "red reader", "blue reader"]],
        ["default admin", ["default admin", "red reader", "blue reader"]],
      ]
    ) {
      for (const command of ["PUBLISH news x", "SPUBLISH shard x"]) {
        assert.equal(open(...publisher.split(" ")).call(command), `:${expected.length}`);
        assert.deepEqual(hearers(), expected);
      }
    }
  });

  await t.step("a notification goes to every login that may read its keyspace", () => {
    open("red", "red").call("SET k v");
    assert.deepEqual(hearers(), logins.filter((login) => login !== "blue blue"));
  });

  await t.step("a reader cannot publish, and nobody subscribes without a right", () => {
    const publishes = ["PUBLISH news x", "SPUBLISH shard x"];
    assert.deepEqual(
      open("red", "reader").pipeline(...publishes).map(codeOf),
      Array(2).fill("-NOPERM"),
    );
    const asks = ["SUBSCRIBE a", "PSUBSCRIBE *", "SSUBSCRIBE a", "PUBSUB CHANNELS"];
    assert.deepEqual(
      open("default", "red").pipeline(...asks).map(codeOf),
      Array(4).fill("-NOPERM"),
    );
    const stranger = new SimClient(cluster, { gate });
    assert.deepEqual(stranger.pipeline(...asks).map(codeOf), Array(4).fill("-NOAUTH"));
    assert.deepEqual(hearers(), []);
  });

  await t.step("PUBSUB shows only the subscriptions of keyspaces that the login may read", () => {
    open("blue", "blue").pipeline("SUBSCRIBE private", "PSUBSCRIBE private*");
    const asks = ["PUBSUB CHANNELS", "PUBSUB NUMSUB private", "PUBSUB NUMPAT"];
    assert.deepEqual(open("red", "red").pipeline(...asks), [["*"], ["*", "$private", ":0"], ":1"]);
    assert.deepEqual(
      open("red", "both").pipeline(...asks),
      [["*", "$private"], ["*", "$private", ":1"], ":2"],
    );
  });
});

Deno.test("channels ignore database numbers, and make no database", () => {
  const cluster = startCluster();
  const [subscriber, publisher] = cluster.addresses.map((via) => new SimClient(cluster, { via }));
  subscriber.pipeline("SELECT 2", "SUBSCRIBE news");
  assert.deepEqual(publisher.pipeline("SELECT 1", "PUBLISH news x"), ["+OK", ":1"]);
  assert.deepEqual(payloadsOf(subscriber), ["x"]);
  assert.equal(cluster.map.keyspaces.length, 1);
});

Deno.test("subscriptions and messages over a limit are refused whole", () => {
  const cluster = startCluster({}, { maxMemoryBytes: 2 ** 28 });
  const [a, b] = cluster.addresses.map((via) =>
    new SimClient(cluster, { via, limits: { valueBytesMax: 100 } })
  );
  const names = (prefix, count) => Array.from({ length: count }, (_, at) => `${prefix}${at}`);
  const searches = names("*".padEnd(1000, "a"), 17);
  for (
    const [words, error] of [
      [["SUBSCRIBE", "short", "c".repeat(4097)], /channel's name may have 4096/],
      [["PUBLISH", "c".repeat(4097), "x"], /channel's name may have 4096/],
      [["PUBLISH", "c", "x".repeat(101)], /size/],
      [["PSUBSCRIBE", "p".repeat(1025)], /pattern may have 1024/],
      [["PSUBSCRIBE", ...searches], /after their first/],
      [["SUBSCRIBE", ...names("c", 131_073)], /may name 131072/],
    ]
  ) assert.match(a.pipeline(words).join(), error);
  assert.deepEqual(b.pipeline("PUBSUB CHANNELS", "PUBSUB NUMPAT"), [["*"], ":0"]);

  // The room is the cluster's, and it comes back.
  const before = cluster.node(cluster.addresses[3]).memoryBytes;
  assert.equal(a.pipeline(["SUBSCRIBE", ...names("a", 8000)]).length, 8000);
  assert.match(b.call("SUBSCRIBE", ...names("b".repeat(2000), 1000)), /^-OOM/);
  cluster.run(50);
  assert(cluster.node(cluster.addresses[3]).memoryBytes > before + 2 ** 21);
  a.call("RESET");
  cluster.run(50);
  assert.equal(cluster.node(cluster.addresses[3]).memoryBytes, before);
  assert.equal(b.pipeline(["SUBSCRIBE", ...names("b", 8000)]).length, 8000);
});

Deno.test("a push never lands inside a reply that is sent in pieces", () => {
  const cluster = startCluster();
  const [reader, publisher] = cluster.addresses.map((via) => new SimClient(cluster, { via }));
  const keys = Array.from({ length: 40 }, (_, at) => `${at}`.padEnd(20_000, "k"));
  publisher.pipeline(...keys.map((key) => ["SET", key, "v".repeat(100_000)]));
  reader.pipeline("HELLO 3", "SUBSCRIBE news");
  for (const request of [["MGET", ...keys], ["KEYS", "*"]]) {
    // It reads nothing from the first piece on.
    const write = reader.write;
    reader.write = (bytes) => {
      write.call(reader, bytes);
      if (Buffer.from(bytes).includes("*40\r\n")) reader.pendingBytes = 17 * 2 ** 20;
    };
    reader.start(request);
    cluster.runUntil(() => reader.pendingBytes > 0);
    cluster.run(100);
    assert(reader.session.busy);
    const payloads = ["short", "long".repeat(10_000)];
    publisher.pipeline(...payloads.map((payload) => ["PUBLISH", "news", payload]));
    Object.assign(reader, { pendingBytes: 0, write });
    reader.session.drained();
    const [reply, ...pushes] = reader.read();
    assert.equal(reply.length, 41);
    assert.deepEqual(pushes, payloads.map((one) => [">", "$message", "$news", `$${one}`]));
  }
});

Deno.test("very many subscriptions are made and given up over many turns", () => {
  const cluster = startCluster();
  const names = Array.from({ length: 10_000 }, (_, at) => `${at}`);
  const { broker } = cluster.node(cluster.addresses[0]);
  const runUntilThereAre = (count) => {
    for (let before; (before = broker.stats().channels) !== count;) {
      cluster.runUntil(() => broker.stats().channels !== before);
      assert(Math.abs(broker.stats().channels - before) < 2500);
    }
  };
  const confirmations = (kind, countAt) =>
    names.map((name, at) => ["*", `$${kind}`, `$${name}`, `:${countAt(at)}`]);
  const client = new SimClient(cluster);
  for (
    const [end, replies] of [
      [() => client.start("UNSUBSCRIBE"), confirmations("unsubscribe", (at) => 9999 - at)],
      [() => client.start("RESET"), ["+RESET"]],
      [() => client.session.closed(), []],
    ]
  ) {
    client.start(["SUBSCRIBE", ...names]);
    runUntilThereAre(names.length);
    assert.deepEqual(client.read(), confirmations("subscribe", (at) => at + 1));
    end();
    assert(broker.stats().channels > 7500);
    runUntilThereAre(0);
    assert.deepEqual(client.read(), replies);
  }
});

Deno.test("Weft notifies as Redis does: its setting, its channels and missed keys", {
  ignore: lacks("redis-server", "--version"),
}, async () => {
  await using redis = await startRedis();
  using theirs = await Wire.open(redis.port);
  using theirListener = await Wire.open(redis.port);
  const cluster = startCluster({}, { defaultPartitions: 1 });
  const [ours, ourListener] = cluster.addresses.map((via) => new SimClient(cluster, { via }));
  ourListener.call("PSUBSCRIBE __key*");
  await theirListener.call("PSUBSCRIBE", "__key*");
  const work = [
    "SET s 1 EX 100,PERSIST s,RENAME s t,RPUSH l a,LPOP l,SADD set a,HSET h f v,ZADD z 1 a",
    "XADD x 1-1 f v,GET no,MGET t no,EXISTS no,TTL no,STRLEN no,GETRANGE no 0 1,HGET no f",
    "LRANGE no 0 1,SMEMBERS no,ZSCORE no a,XLEN no,GETBIT no 1,WATCH no,UNWATCH,DEL no t,FLUSHDB",
  ].join().split(",").map((command) => command.split(" "));
  for (
    const letters of ["KEA", "Eg", "K$", "El", "Ks", "Eh", "Kz", "Et", "Km", "En", "A", "xE", ""]
  ) {
    const commands = [
      ["CONFIG", "SET", "notify-keyspace-events", letters],
      ["CONFIG", "GET", "notify-keyspace-events"],
      ...work,
    ];
    assert.deepEqual(ours.pipeline(...commands), await theirs.pipeline(commands), letters);
    cluster.run(10);
    assert.deepEqual(ourListener.read(), await drain(theirListener), letters);
  }
  assert.match(ours.call("CONFIG SET notify-keyspace-events Eq"), /Invalid event class character/);
});

Deno.test("a database's notifications bear its number, and are heard from any other", () => {
  const cluster = startCluster();
  const [listener, writer] = cluster.addresses.map((via) => new SimClient(cluster, { via }));
  listener.pipeline("CONFIG SET notify-keyspace-events K$", "SUBSCRIBE __keyspace@1__:k");
  writer.pipeline("SET k v", "SELECT 1", "SET k v");
  cluster.run(10);
  assert.deepEqual(payloadsOf(listener), ["set"]);
});
