/** The parts of `--cores` and of `dev` that need no process. */
import assert from "node:assert/strict";
import { Socket } from "node:net";
import { Balancer } from "../../src/cli/cores/balancer.ts";
import { shareOut } from "../../src/cli/cores/shares.ts";
import { memberVariables } from "../../src/cli/dev_variables.ts";
import { gatherSettings } from "../../src/cli/settings/sources.ts";
import { until } from "../../bench/cluster.ts";

const MiB = 2 ** 20;

function sharesOf(flags, variables = {}) {
  const settings = gatherSettings("serve", flags, variables);
  const { port = 1600, advertise, maxMemory: maxMemoryBytes = 1024 * MiB } = settings;
  const address = `${advertise?.host ?? settings.host}:${advertise?.port ?? port}`;
  return shareOut({ settings, port, address, maxMemoryBytes });
}

Deno.test("nodes get their own ports and folders, and a share of each limit", () => {
  const flags = { advertise: "db1:7000", dataDir: "/data", httpPort: "9100", maxInFlight: "8MiB" };
  const brief = ({ port, address, maxMemoryBytes, settings: one }) => [
    [port, address, one.machine, one.join, one.dataDir, one.httpPort],
    [maxMemoryBytes / MiB, one.maxInFlight / MiB, one.repairRate / MiB, one.maxConnections],
  ];
  assert.deepEqual(sharesOf(flags, { WEFT_CORES: "2" }).map(brief), [
    [[1600, "db1:7000", "db1:7000", undefined, "/data", 9100], [512, 4, 512, 5000]],
    [[1601, "db1:7001", "db1:7000", ["db1:7000"], "/data/core-1", undefined], [512, 4, 512, 5000]],
  ]);
  for (const { settings } of sharesOf({ cores: "2", machine: "rack", join: "db0:1599" })) {
    assert.deepEqual([settings.machine, settings.join], ["rack", ["db0:1599"]]);
  }
});

Deno.test("what cannot be shared is refused, naming the flag", () => {
  for (
    const [flags, message] of [
      [{ port: "65533" }, /pass 65535; give a lower --port/],
      [{ advertise: "db1:65534" }, /lower --advertise/],
      [{ respPort: "1603" }, /from 1600 to 1603; give a --resp-port outside/],
      [{ httpPort: "1600" }, /--http-port outside/],
      [{ maxMemory: "63MiB" }, /4 nodes share --max-memory, and each needs 16MiB/],
      [{ maxConnections: "3" }, /--max-connections/],
      [{ cube: "0,1" }, /--cube .* cannot go with --cores/],
    ]
  ) assert.throws(() => sharesOf({ cores: "4", ...flags }), { message, exitCode: 2 });
  assert.equal(sharesOf({ cores: "4", port: "65532", maxMemory: "64MiB" }).length, 4);
});

Deno.test("a connection goes to the node with the fewest, and past one that hangs", async () => {
  const balancer = new Balancer(8);
  const given = [];
  const [a, b] = ["a", "b"].map((name) => ({
    hangs: false,
    send() {
      given.push(name);
      if (!this.hangs) queueMicrotask(() => balancer.taken(this));
    },
  }));
  const give = async (count) => {
    for (let at = 0; at < count; at++) balancer.accept(new Socket(), "respPort");
    await until("them to be given", () => given.length === count);
    return given.splice(0).sort().join("");
  };
  balancer.add(a);
  assert.equal(await give(2), "aa");
  balancer.add(b);
  assert.equal(await give(4), "abbb");
  balancer.closed(a);
  balancer.closed(a);
  assert.equal(await give(2), "aa");
  b.hangs = true;
  assert.equal(await give(6), "aaaaab");
  balancer.accept(new Socket(), "respPort");
  assert.deepEqual(given, [], "a is full, so the connection waits for b");
  balancer.taken(b);
  assert.deepEqual(given, ["b"]);
  balancer.remove(b);
});

Deno.test("dev passes a variable on, or says that it does not", () => {
  const { variables, warnings } = memberVariables({
    HOME: "/home/ann",
    WEFT_ADMIN_SECRET: "admin-0123456789",
    WEFT_MAX_VALUE_SIZE: "1MiB",
    WEFT_MAX_MEMORY: "1GiB",
    WEFT_DATA_DIR: "/data",
    WEFT_SECRET: "admin-0123456789",
    WEFT_LOG_LEVLE: "debug",
  });
  assert.deepEqual(Object.keys(variables).sort(), [
    "HOME",
    "WEFT_ADMIN_SECRET",
    "WEFT_CLUSTER_SECRET",
    "WEFT_LOG_LEVEL",
    "WEFT_MAX_VALUE_SIZE",
  ]);
  assert.deepEqual(warnings.map((line) => /WEFT_\w+/.exec(line)[0]), [
    "WEFT_LOG_LEVLE",
    "WEFT_DATA_DIR",
    "WEFT_CLUSTER_SECRET",
  ]);
});
