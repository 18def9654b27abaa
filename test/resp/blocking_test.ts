/** Blocking commands against a real redis-server: those that need not wait, and stories with several clients. */
import assert from "node:assert/strict";
import { until } from "../../bench/cluster.ts";
import type { Random } from "../sim/random.ts";
import { encodeCommand, lacks, startRedis, Wire } from "../support/peers.ts";
import { differences, testAgainstRedis } from "./differential.ts";
import { split } from "./scripts.ts";
import { SimClient, startCluster } from "./sim_client.ts";

const [A, B] = ["{t}a", "{t}b"];
const FILLS = {
  list: "RPUSH K a b c",
  zset: "ZADD K 1 a 2.5 b 3 c",
  string: "SET K v",
  stream: "XADD K 1-1 f v",
  nothing: "DEL K",
};
/** T is the timeout. */
const POPS = [
  ...["BLPOP A B T", "BRPOP A B T", "BLMPOP T 2 A B RIGHT COUNT 2", "BLMPOP T 1 A left"],
  ...["BLMOVE A B LEFT RIGHT T", "BLMOVE A A right left T", "BRPOPLPUSH A B T"],
  ...["BZPOPMIN A B T", "BZPOPMAX A B T", "BZMPOP T 2 A B MAX COUNT 9", "BZMPOP T 1 B min"],
];
const READS = [
  ...["XREAD BLOCK T STREAMS A B 0 0", "XREAD COUNT 1 BLOCK T STREAMS A B $ 1"],
  ...["XREAD BLOCK T STREAMS A x", "XREAD BLOCK T STREAMS A >", "XREAD BLOCK T STREAMS A $"],
  ...["XREADGROUP GROUP g c BLOCK T STREAMS A B > >", "XREADGROUP GROUP g c BLOCK T STREAMS A 0"],
  ...["XREADGROUP GROUP h c BLOCK T STREAMS A >", "XREADGROUP GROUP g c BLOCK T STREAMS A $"],
];
const MALFORMED = [
  ...["BLPOP A", "BLMPOP x 0 A LEFT", "BLMPOP x 1 A UP", "BLMPOP 1 2 A LEFT", "BLMPOP 1 x A LEFT"],
  ...["BLMPOP 1 1 A LEFT COUNT 0", "BZMPOP 1 1 A MIN COUNT", "BZMPOP x 1 A MIN COUNT 1 1"],
  ...["BLMOVE A B UP LEFT x", "BLMOVE A B LEFT UP 1", "XREAD BLOCK 1 STREAMS A B $"],
];
const TIMEOUTS = [
  "0",
  "1",
  ".5",
  "1e2",
  "0x10",
  "-1",
  "-0",
  "",
  " 1",
  "1 ",
  "x",
  "nan",
  "inf",
  "-inf",
]
  .concat("1e15", "1e16", "1e300", "9223372036854775807", "-0.0001", "0.0001");

function wordsOf(template: string, timeout = "", key = ""): string[] {
  return split(template).map((word) => ({ A, B, T: timeout, K: key })[word] ?? word);
}

function fill(key: string, type: string): string[][] {
  const group = type === "stream" ? ["XGROUP CREATE K g 0"] : [];
  return ["DEL K", FILLS[type], ...group].map((template) => wordsOf(template, "", key));
}

const contents = () => [A, B].flatMap((key) => [["LRANGE", key, "0", "-1"], ["ZCARD", key]]);

function* edgeCases(): Generator<string[][]> {
  for (const template of [...POPS, ...READS]) {
    const isRead = template.startsWith("X");
    const type = isRead ? "stream" : template.startsWith("BZ") ? "zset" : "list";
    // Inside MULTI nothing waits, whatever the timeout.
    for (const timeout of TIMEOUTS) {
      yield [...fill(A, type), ...fill(B, type), ["MULTI"], wordsOf(template, timeout), ["EXEC"]];
    }
    for (const a of [type, "nothing", "string"]) {
      for (const b of [type, "nothing", "string"]) {
        yield [
          ...fill(A, a),
          ...fill(B, b),
          ["MULTI"],
          wordsOf(template, "0"),
          ["EXEC"],
          ...contents(),
        ];
      }
    }
    yield [["COMMAND", "GETKEYS", ...wordsOf(template, "0")]];
  }
  for (const template of MALFORMED) yield [wordsOf(template)];
  for (const template of POPS) yield [wordsOf(template, "-1"), wordsOf(template, "x")];
}

/** Redis notices a timeout only every 100 ms, so these never run into one. */
function randomScript(random: Random): string[][] {
  const template = random.pick(POPS);
  const type = template.startsWith("BZ") ? "zset" : "list";
  const first = split(template).find((word) => word === "A" || word === "B") === "A" ? A : B;
  const other = fill(first === A ? B : A, random.pick([type, type, "nothing", "string"]));
  return [
    ...other,
    ...fill(first, random.pick([type, type, "string"])),
    wordsOf(template, "0"),
    ...contents(),
  ];
}

testAgainstRedis("blocking commands that do not wait", { edgeCases, randomScript });

/**
 * A step with `&` starts a client that blocks, and one with `!` a client that times out. The others are sent by
 * one more client. The keys a, b and c lie in three partitions.
 */
const STORIES = [
  "&BLPOP a b 0; &BRPOP b 0; &BLMPOP 0 2 c b LEFT COUNT 2; RPUSH b 1 2 3 4 5; LRANGE b 0 -1",
  "&BLPOP a a 0; RPUSH a 1 2; LLEN a",
  "&BLPOP a 0; &BZPOPMAX a 0; SET a v; DEL a; ZADD a 1 x 2 y; DEL a; LPUSH a 1",
  "&BLPOP a 0; MULTI; RPUSH a 1; DEL a; EXEC; MULTI; LPUSH a 2; LPUSH a 3; EXEC",
  "&BZPOPMIN a b 0; &BZMPOP 0 1 b MAX COUNT 2; ZADD b 1.5 x 2 y 3 z 4 w; ZRANGE b 0 -1",
  "&BLMOVE a {a}1 RIGHT LEFT 0; &BRPOPLPUSH {a}1 {a}2 0; RPUSH a 1 2; LRANGE {a}2 0 -1",
  "&BLMOVE a {a}1 LEFT LEFT 0; &BLPOP a 0; SET {a}1 v; RPUSH a 1; EXISTS a",
  "&BLMOVE a b RIGHT LEFT 0; &BRPOPLPUSH b c 0; &BLPOP a 0; RPUSH a 1 2 3; LRANGE c 0 -1; LLEN a",
  "&BLMOVE a b LEFT LEFT 0; SET b v; RPUSH a 1; LLEN a; BLMOVE b a LEFT LEFT 0; BRPOPLPUSH a c 0",
  "&BLPOP c 0; &BZPOPMIN b 0; ZADD a 1 x; ZUNIONSTORE b 1 a; DEL a; RPUSH a 1 2; RENAME a c",
  "&BLPOP a 0; &BLPOP b 0; MULTI; RPUSH a 1; RPUSH b 2; BLPOP c b 0; RPUSH b 3; EXEC",
  "&BLPOP a 0; RPUSH {a}1 x y; RENAME {a}1 a; LLEN a",
  "&XREAD BLOCK 0 STREAMS a b $ $; &XREAD COUNT 1 BLOCK 0 STREAMS b 5; XADD b 5-0 f v; XADD b 6-0 f w",
  "XADD a 5-0 f v; XDEL a 5-0; &XREAD BLOCK 0 STREAMS a 0; DEL a; XADD a 1-0 f w",
  "XADD a 1-0 f v; XADD c 2-0 f w; XREAD BLOCK 0 STREAMS c b a 0 0 0",
  "XGROUP CREATE a g $ MKSTREAM; XGROUP CREATE a h $; &XREADGROUP GROUP g x BLOCK 0 STREAMS a >; " +
  "&XREADGROUP GROUP g y NOACK BLOCK 0 STREAMS a >; &XREADGROUP GROUP h x BLOCK 0 STREAMS a >; " +
  "XADD a 1-0 f v; XADD a 2-0 f w; XPENDING a g",
  "XGROUP CREATE a g $ MKSTREAM; &XREADGROUP GROUP g x BLOCK 0 STREAMS a >; XGROUP DESTROY a g",
  "XGROUP CREATE a g $ MKSTREAM; &XREADGROUP GROUP g x BLOCK 0 STREAMS a >; SET a v",
  "XADD a 1-0 f v; XGROUP CREATE a g 0; XREADGROUP GROUP g x BLOCK 0 STREAMS a b > >; XPENDING a g",
  "XADD a 1-0 f v; XADD b 1-0 f w; XGROUP CREATE a g 0; XGROUP CREATE b g 0; " +
  "XREADGROUP GROUP g x BLOCK 0 STREAMS a b > >",
  "SET b v; RPUSH c 1; BLPOP a b c 0; BLPOP a c b 0; XREAD BLOCK 0 STREAMS a b $ $",
  "!BLPOP a b 0.001; !BLMOVE a {a}1 LEFT LEFT 0.001; !BRPOPLPUSH a b 0.001; !BZMPOP 0.001 1 a MIN; !XREAD BLOCK 1 STREAMS a $",
];

Deno.test("Weft answers as Redis does: clients that wait", {
  ignore: lacks("redis-server", "--version"),
}, async () => {
  await using redis = await startRedis();
  const cluster = startCluster();
  assert.equal(new Set([..."abc"].map((key) => cluster.groupOf(key))).size, 3);
  for (const version of [2, 3]) {
    for (const story of STORIES) {
      using stack = new DisposableStack();
      const connect = async () => {
        const wire = stack.use(await Wire.open(redis.port));
        const client = new SimClient(cluster, {
          via: cluster.world.random.pick(cluster.addresses),
        });
        await wire.call("HELLO", version);
        client.call("HELLO", version);
        return { wire, client };
      };
      const main = await connect();
      const blockedCount = async () =>
        Number(/blocked_clients:(\d+)/.exec(await main.wire.call("INFO", "clients"))![1]);
      const [commands, ours, theirs, waiters] = [[], [], [], []];
      for (const step of `FLUSHDB; ${story}`.split("; ")) {
        const words = split(step.replace(/^[&!]/, ""));
        if (/^[&!]/.test(step)) {
          const { wire, client } = await connect();
          const before = await blockedCount();
          wire.send(encodeCommand(words));
          client.start(words);
          if (step[0] === "&") {
            await until(`Redis to block on ${step}`, async () => await blockedCount() > before);
          }
          waiters.push({ words, wire, client });
        } else {
          commands.push(words);
          theirs.push(await main.wire.call(...words));
          ours.push(main.client.call(...words));
        }
        cluster.run(50);
      }
      for (const { words, wire, client } of waiters) {
        commands.push(words);
        theirs.push(await wire.readReply());
        ours.push(...client.read());
      }
      assert.deepEqual(differences(commands, ours, theirs), [], story);
    }
  }
});
