/** `weft top` on real nodes, under a load whose skew is known. */
import assert from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";
import { Cluster } from "../../bench/cluster.ts";
import { weft } from "../cli/weft.ts";
import { Wire } from "../support/peers.ts";

const BINARY_KEY = "\x1b[2J\xff";
const ROUNDS_MAX = 20_000;
const times = (length, command) => Array.from({ length }, (_, index) => command(index));

Deno.test("`weft top` finds the hot and the big keys of real nodes", async () => {
  await using cluster = await Cluster.start({ nodes: 2, embedded: true, ports: ["--resp-port"] });
  using first = await Wire.open(cluster.nodes[0].portOf("--resp-port"));
  using second = await Wire.open(cluster.nodes[1].portOf("--resp-port"));
  await first.pipeline([
    ...times(100, (index) => ["SET", `key${index}`, "v"]),
    ["SET", BINARY_KEY, "v".repeat(300_000)],
    ["RPUSH", "queue", ...times(5000, String)],
  ]);

  // Of 20 operations, 10 read `key0`, through both nodes, 4 write `counter`, and 6 miss.
  let isLoading = true;
  const load = (async () => {
    for (let round = 0; isLoading && round < ROUNDS_MAX; round++) {
      const reads = times(5, () => ["GET", "key0"]);
      await Promise.all([
        first.pipeline([...reads, ...times(4, () => ["INCR", "counter"])]),
        second.pipeline([...reads, ...times(6, (index) => ["GET", `absent${round}:${index}`])]),
      ]);
      await sleep(5);
    }
  })();
  const [json, text] = await Promise.all([
    weft("top --seconds 2 --count 2 --json", cluster.servers[1]),
    weft("top --seconds 1", cluster.servers[0]),
  ]).finally(() => isLoading = false);
  await load;

  assert.deepEqual([json.code, text.code], [0, 0], json.stderr + text.stderr);
  const { hot, big, denied } = JSON.parse(json.stdout);
  const { operationsPerSecond, errorRate, hitRate } = hot.traffic;
  const assertNear = (actual, expected) => assert(Math.abs(actual - expected) < 0.1, json.stdout);
  assert.deepEqual(hot.keys.map(({ key }) => key), ["key0", "counter"]);
  assertNear(hot.keys[0].readsPerSecond / operationsPerSecond, 10 / 20);
  assertNear(hot.keys[1].writesPerSecond / operationsPerSecond, 4 / 20);
  assertNear(hitRate, 10 / 16);
  assert.deepEqual([errorRate, hot.leftOut, big.skipped, denied], [0, [], [], []]);
  const [string, list] = big.keys;
  assert.equal(atob(string.keyBase64), BINARY_KEY);
  assert.deepEqual([list.key, list.type, list.elements, big.scannedKeys], [
    "queue",
    "list",
    5000,
    103,
  ]);
  assert.equal(`:${list.bytes}`, await first.call("MEMORY", "USAGE", "queue"));
  assert.match(text.stdout, /none failed, hit rate \d\d%/);
  assert.match(text.stdout, /KiB +string +- +default +127\S+ +"\\x1b\[2J\\xff"\n/);

  await cluster.nodes[1].stop();
  const { stdout } = await weft("top --hot --seconds 1", cluster.servers[0]);
  assert(stdout.includes(`Left out: the traffic of node ${cluster.servers[1]}, which `), stdout);
});
