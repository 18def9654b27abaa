/**
 * Real Redis tools and libraries against real nodes. Plain clients talk to one node, which forwards;
 * cluster clients talk to nodes started with `--resp-redirect`.
 */
import assert from "node:assert/strict";
import { fileURLToPath } from "node:url";
import { Cluster, type Server, until } from "../../bench/cluster.ts";
import { connect } from "../../src/client/mod.ts";
import * as libraries from "../redis_clients/libraries.ts";
import { lacks, runTool } from "../support/peers.ts";

type Mode = libraries.Mode;

/** Debian's package is installed for this one, whatever comes first on the path. */
const PYTHON = "/usr/bin/python3";
const SCRIPT = fileURLToPath(new URL("../redis_clients/redis_py.py", import.meta.url));
const lacksPython = lacks(PYTHON, "-c", "import redis");
const lacksTools = lacks("redis-cli", "--version");
const SUCCESS = { code: 0, output: "" };

async function useCli(mode: Mode, port: number): Promise<void> {
  const flags = ["-h", "127.0.0.1", "-p", port, ...mode === "cluster" ? ["-c"] : []];
  const cli = async (args: string[], input = "") => {
    const { code, output } = await runTool("redis-cli", [...flags, ...args], input);
    assert.equal(code, 0, output);
    return output.split("\n").filter((line) => line !== "" && !line.startsWith("-> Redirected"));
  };
  const keys = libraries.keysOf("cli");
  const script = keys.map((key) => `SET ${key} ${key}\nGET ${key}\n`).join("");
  assert.deepEqual(await cli([], script), keys.flatMap((key) => ["OK", key]));
  assert.deepEqual(await cli(["-3", "GET", keys[0]]), [keys[0]]);
  if (mode === "cluster") return;
  assert.deepEqual((await cli(["--scan", "--pattern", "cli:*"])).sort(), keys.toSorted());
  const piped = await cli(["--pipe"], keys.map((key) => `DEL ${key}\r\n`).join(""));
  assert.equal(piped.at(-1), `errors: 0, replies: ${keys.length}`);
}

async function useBenchmark(mode: Mode, port: number): Promise<void> {
  const { code, output } = await runTool("redis-benchmark", [
    ...["-h", "127.0.0.1", "-p", port, "-t", "ping,set,get,incr,mset", "-n", 500, "--csv"],
    ...mode === "cluster" ? ["--cluster"] : [],
  ]);
  assert.equal(code, 0, output);
  assert.doesNotMatch(output, /warning|error/i);
  const tests = output.match(/(?<=^")[A-Z_]+/gm);
  assert.deepEqual(tests, ["PING_INLINE", "PING_MBULK", "SET", "GET", "INCR", "MSET"]);
}

/**
 * Spares the first node, which has the coordinator, and the primary of slot 0. redis-py 4.3.4 asks
 * that one first for new routes, and if it is dead fails within itself ("cannot pickle") for good.
 */
async function chooseVictim({ nodes }: Cluster): Promise<Server> {
  using client = libraries.openIoredis("plain", nodes[0].portOf("--resp-port"));
  const [[, , [, firstPort]]] = await client.cluster("SLOTS");
  return nodes.slice(1).find((node) => node.portOf("--resp-port") !== firstPort)!;
}

/**
 * All clients keep writing keys of every node, and reading them back, while one node is killed. A
 * plain client must notice nothing. A cluster client loses its connection to that node, so its calls
 * may fail for a while, but it must never read anything else than it wrote.
 */
async function rideOutKill(mode: Mode, port: number, cluster: Cluster): Promise<void> {
  await using db = await connect({ servers: [cluster.servers[0]] });
  using ioredis = libraries.openIoredis(mode, port);
  using redis = await libraries.openNodeRedis(mode, port);
  const rounds = { ioredis: 0, redis: 0, python: lacksPython ? Infinity : 0 };
  let stopping = false;
  const work = async (name: "ioredis" | "redis", client: typeof ioredis | typeof redis) => {
    for (let value = 0; !stopping; value++) {
      const results = await Promise.allSettled(
        libraries.keysOf(name).map(async (key) => {
          await client.set(key, `${value}`);
          assert.equal(await client.get(key), `${value}`);
        }),
      );
      const failures = results.filter((result) => result.status === "rejected");
      for (const { reason } of failures) {
        if (mode === "plain" || reason instanceof assert.AssertionError) throw reason;
      }
      if (failures.length === 0) rounds[name]++;
    }
  };
  const working = Promise.all([
    work("ioredis", ioredis),
    work("redis", redis),
    lacksPython || runTool(PYTHON, [SCRIPT, mode, port, "count"])
      .then((result) => assert.deepEqual(result, SUCCESS)),
  ]);
  const allAdvance = async () => {
    const before = { ...rounds };
    await until(() => `more rounds than ${JSON.stringify(rounds)}`, async () => {
      const counted = await db.get("py:rounds");
      if (counted !== null) rounds.python = Number(new TextDecoder().decode(counted));
      return stopping || Object.keys(rounds).every((name) => rounds[name] >= before[name] + 3);
    });
  };
  try {
    await Promise.race([working, allAdvance()]);
    const victim = await chooseVictim(cluster);
    const { nodes } = await cluster.status();
    assert(nodes.find(({ address }) => address === victim.address)!.primaries > 0);
    await victim.stop();
    await Promise.race([working, allAdvance()]);
  } finally {
    stopping = true;
    await db.put("stop", "");
  }
  await working;
}

for (const mode of ["plain", "cluster"] as const) {
  Deno.test(`Redis clients in ${mode} mode`, async (t) => {
    await using cluster = await Cluster.start({
      nodes: 3,
      embedded: true,
      ports: ["--resp-port"],
      nodeArgs: () => mode === "cluster" ? ["--resp-redirect"] : [],
    });
    const port = cluster.nodes[0].portOf("--resp-port");
    const step = (name: string, use: (mode: Mode, port: number) => Promise<void>, ignore = false) =>
      t.step({ name, ignore, fn: () => use(mode, port) });

    await step("redis-cli", useCli, lacksTools);
    await step("redis-benchmark", useBenchmark, lacksTools);
    await step("ioredis", libraries.useIoredis);
    await step("redis", libraries.useNodeRedis);
    await step("connect-redis", libraries.useConnectRedis);
    await step("@keyv/redis", libraries.useKeyv);
    await step("redis-py", async () => {
      assert.deepEqual(await runTool(PYTHON, [SCRIPT, mode, port, "commands"]), SUCCESS);
    }, lacksPython);
    await step(
      "the libraries carry on through a killed node",
      () => rideOutKill(mode, port, cluster),
    );
  });
}
