/** Sends the same commands to Weft and to a real redis-server, and compares every reply. */
import assert from "node:assert/strict";
import process from "node:process";
import { COMMANDS } from "../../src/commands/mod.ts";
import { Random } from "../sim/random.ts";
import { lacks, startRedis, Wire } from "../support/peers.ts";
import { edgeCases, randomScript } from "./scripts.ts";
import { SimClient, startCluster, TIERS } from "./sim_client.ts";

const SEED = Number(process.env.SEED ?? 1);
const PIPELINES = Number(process.env.PIPELINES ?? 60);
/** How far the two servers may be apart in time when they run one command. */
const SLACK_MS = 60_000;
const TIME_UNITS_MS = { TTL: 1000, PTTL: 1, EXPIRETIME: 1000, PEXPIRETIME: 1 };

/** Weft may add to an error. Times may differ a little, and keys may come in any order. */
function agree([name], ours, theirs) {
  if (typeof ours === "string" && typeof theirs === "string") {
    if (ours[0] === "-") return ours.startsWith(theirs.replace(" (proto-max-bulk-len)", ""));
    if (!(name in TIME_UNITS_MS) || !/^:\d/.test(ours) || !/^:\d/.test(theirs)) {
      return ours === theirs;
    }
    const [a, b] = [ours, theirs].map((reply) =>
      Math.min(Number(reply.slice(1)) * TIME_UNITS_MS[name], Number.MAX_SAFE_INTEGER)
    );
    return Math.abs(a - b) <= SLACK_MS;
  }
  const sorted = (reply) => name === "KEYS" || name === "SCAN" ? [reply].flat(2).sort() : reply;
  return JSON.stringify(sorted(ours)) === JSON.stringify(sorted(theirs));
}

function differences(commands, ours, theirs) {
  assert.equal(ours.length, commands.length);
  const found = [];
  let queued = [];
  commands.forEach((command, at) => {
    const [a, b] = [ours[at], theirs[at]];
    const isSame = command[0] === "EXEC" && Array.isArray(a) && a.length === b.length
      ? queued.every((step, index) => agree(step, a[index + 1], b[index + 1]))
      : agree(command, a, b);
    if (b === "+QUEUED") queued.push(command);
    else if (command[0] === "EXEC" || command[0] === "DISCARD") queued = [];
    if (isSame) return;
    const show = (value) => JSON.stringify(value, (_, x) => x.length > 150 ? x.slice(0, 150) : x);
    found.push(`${show(commands.slice(Math.max(at - 8, 0), at + 1))}: ${show(a)}, not ${show(b)}`);
  });
  return found;
}

Deno.test("the comparison notices a wrong value, time, error or step", () => {
  for (
    const [commands, ours, theirs] of [
      [[["GET"]], ["$1"], ["$2"]],
      [[["GET"]], ["$-1"], ["_"]],
      [[["TTL"]], [":-1"], [":0"]],
      [[["TTL"]], [":1000"], [":2000"]],
      [[["SET"]], ["-ERR syntax"], ["-ERR syntax error"]],
      [[["KEYS"]], [["*", "$a"]], [["*", "$a", "$b"]]],
      [[["GET"], ["EXEC"]], ["+QUEUED", ["*", "$1"]], ["+QUEUED", ["*", "$2"]]],
    ]
  ) assert.equal(differences(commands, ours, theirs).length, 1);
});

Deno.test(
  "Weft answers as Redis does",
  { ignore: lacks("redis-server", "--version") },
  async (t) => {
    await using redis = await startRedis();
    const cluster = startCluster(Object.fromEntries(
      Object.entries(TIERS).map((
        [name, tier],
      ) => [name, { ...tier, partitions: 4, multiPerKey: true }]),
    ));
    for (const node of cluster.live) node.wallMs = Date.now;

    const compare = async (keyspace, version, pipelines) => {
      using wire = await Wire.open(redis.port);
      const client = new SimClient(cluster, { keyspace, via: cluster.addresses[version] });
      const opening = [["HELLO", version], ["FLUSHDB"]];
      await wire.pipeline(opening);
      client.pipeline(...opening);
      const found = [];
      for (const commands of pipelines) {
        const theirs = await wire.pipeline(commands);
        found.push(...differences(commands, client.pipeline(...commands), theirs));
        if (found.length >= 20) break;
      }
      assert(found.length === 0, `seed ${SEED}:\n${found.slice(0, 20).join("\n")}`);
    };

    const edges = [...edgeCases(COMMANDS.all.map(({ name }) => name.toUpperCase()))];
    const random = new Random(SEED);
    for (const keyspace of Object.keys(TIERS)) {
      for (const version of keyspace === "replicate" ? [2, 3] : [random.pick([2, 3])]) {
        await t.step(`${keyspace}, RESP${version}, edge values`, () => {
          const batches = Map.groupBy(edges, (_, index) => index >> 6).values();
          return compare(keyspace, version, batches.map((cases) => cases.flat()));
        });
      }
      for (const version of [2, 3]) {
        await t.step(`${keyspace}, RESP${version}, random pipelines`, () => {
          const pipeline = () =>
            Array.from({ length: random.integer(1, 40) }, () => randomScript(random)).flat();
          return compare(keyspace, version, Array.from({ length: PIPELINES }, pipeline));
        });
      }
    }
  },
);
