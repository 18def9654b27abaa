/** Redis's own tools against real nodes, with their figures compared to what was done. */
import assert from "node:assert/strict";
import { Cluster, freePort, Server, until } from "../../bench/cluster.ts";
import { launch, weft } from "../cli/weft.ts";
import { lacks, runTool, Wire } from "../support/peers.ts";

const EXPORTER = "prometheus-redis-exporter";
const lacksCli = lacks("redis-cli", "--version");
const times = (length, command) => Array.from({ length }, (_, index) => command(index));

Deno.test("Redis's tools tell the truth about a cluster", async (t) => {
  await using cluster = await Cluster.start({
    nodes: 3,
    embedded: true,
    ports: ["--resp-port"],
    nodeArgs: (index) => index === 2 ? ["--resp-standalone", "--resp-advertise-port", "7"] : [],
  });
  const [port, , standalonePort] = cluster.nodes.map((node) => node.portOf("--resp-port"));
  const server = ["-h", "127.0.0.1", "-p", port];
  const cli = async (...args) => {
    const { code, output } = await runTool("redis-cli", [...server, ...args]);
    assert.equal(code, 0, output);
    return output;
  };
  const step = (name, ignore, fn) => t.step({ name, ignore, fn });
  using wire = await Wire.open(port);
  await wire.pipeline([
    ["CONFIG", "SET", "slowlog-log-slower-than", -1],
    ["SELECT", 1],
    ...times(20, (index) => ["SET", `other${index}`, "v"]),
    ["SELECT", 0],
    ...times(200, (index) => ["SET", `key${index}`, "v", ...index < 50 ? ["EX", 9000] : []]),
    ["SET", "large", "v".repeat(100_000)],
    ["RPUSH", "long", ...times(500, String)],
    ...times(300, () => ["GET", "key7"]),
    ...times(40, () => ["GET", "absent"]),
    ["GET", "long"],
  ]);

  await step(EXPORTER, lacks(EXPORTER, "--version"), async () => {
    await wire.call("CONFIG", "SET", "slowlog-log-slower-than", 0);
    await wire.call("CONFIG", "SET", "slowlog-log-slower-than", -1);
    const httpPort = await freePort();
    await using exporter = new Server(httpPort, [
      ...[EXPORTER, "-redis.addr", `redis://127.0.0.1:${port}`, "-export-client-list"],
      ...["-web.listen-address", `127.0.0.1:${httpPort}`],
    ]).start();
    const cpuSeconds = () => cluster.nodes[0].cpuMs / 1000;
    const cpuBefore = cpuSeconds();
    const page = await until(
      () => `the exporter\n${exporter.log}`,
      () => fetch(`http://${exporter.address}/metrics`).then((reply) => reply.text(), () => null),
    );
    const metrics = Object.fromEntries(
      [...page.matchAll(/^redis_(.+) (\S+)$/gm)].map(([, name, value]) => [name, Number(value)]),
    );
    const expected = {
      "up": 1,
      'db_keys{db="db0"}': 202,
      'db_keys_expiring{db="db0"}': 50,
      'db_keys{db="db1"}': 20,
      'db_keys{db="db15"}': 0,
      "keyspace_hits_total": 301,
      "keyspace_misses_total": 40,
      'commands_total{cmd="get"}': 341,
      'commands_total{cmd="set"}': 221,
      'commands_failed_calls_total{cmd="get"}': 1,
      'errors_total{err="WRONGTYPE"}': 1,
      "slowlog_length": 1,
      "blocked_clients": 0,
    };
    for (const [name, value] of Object.entries(expected)) assert.equal(metrics[name], value, name);
    assert(Math.abs(metrics['db_avg_ttl_seconds{db="db0"}'] - 9000) < 300);
    assert(metrics['commands_duration_seconds_total{cmd="get"}'] > 0);
    const cpu = metrics.cpu_user_seconds_total + metrics.cpu_sys_seconds_total;
    assert(cpu > 0.8 * cpuBefore && cpu < 1.2 * cpuSeconds(), `${cpu} s, not ${cpuBefore} s`);
    assert.equal(page.match(/^redis_connected_clients?_(details|info)\{/gm)?.length, 2);
  });

  await step("redis-cli --stat", lacksCli, async () => {
    const child = launch(["stdbuf", "-oL", "redis-cli", ...server, "--stat"].map(String));
    const closed = new Promise((resolve) => child.on("close", resolve));
    let output = "";
    child.stdout.on("data", (text) => output += text);
    try {
      const [row] = await until(() => `a row in ${output}`, () => /^\d.*\n/m.exec(output));
      assert.match(row, /^222 +[\d.]+[KM] +\d +0 +[5-9]\d\d \(\+0\) +\d+ +\n/);
    } finally {
      child.kill();
      await closed;
    }
  });

  await step("redis-cli --hotkeys, --bigkeys and --memkeys", lacksCli, async () => {
    const hottest = /^hot key found with counter: (\d+)\tkeyname: (.*)/m.exec(
      await cli("--hotkeys"),
    );
    assert(hottest[2] === '"key7"' && hottest[1] >= 75 && hottest[1] <= 301, hottest[0]);
    const biggest = await cli("--bigkeys");
    assert.match(biggest, /Sampled 202 keys/);
    assert.match(biggest, /Biggest string found '"large"' has 100000 bytes/);
    assert.match(biggest, /Biggest +list found '"long"' has 500 items/);
    assert.match(await cli("--memkeys"), /Biggest string found '"large"' has 1[01]\d{4} bytes/);
  });

  await t.step(
    "SLOWLOG has a slow script wherever it runs, also behind another command",
    async () => {
      const script = "local sum = 0 for i = 1, 500000 do sum = sum + i end";
      await wire.call("EVAL", "return 1", 0);
      await wire.pipeline([["CONFIG", "SET", "slowlog-log-slower-than", 1000], [
        "SLOWLOG",
        "RESET",
      ]]);
      const keys = times(8, (index) => `key${index}`);
      await wire.pipeline(keys.flatMap((key) => [["SET", key, "v"], ["EVAL", script, 1, key]]));
      const logged = (await wire.call("SLOWLOG", "GET", -1)).slice(1).map((entry) => entry[4]);
      assert.deepEqual(
        logged.filter((words) => words[2] === `$${script}`).map((words) => words[4].slice(1)),
        keys.toReversed(),
      );
    },
  );

  await t.step(
    "CLIENT KILL ends the connection with the address that it knows itself by",
    async () => {
      using victim = await Wire.open(port);
      const address = `127.0.0.1:${victim.socket.localPort}`;
      assert((await victim.call("CLIENT", "INFO")).includes(` addr=${address} `));
      assert.equal(await wire.call("CLIENT", "KILL", address), "+OK");
      assert.equal(await victim.readToEnd().catch(() => ""), "");
    },
  );

  await t.step("--resp-standalone, --resp-advertise-port and --db", async () => {
    using standalone = await Wire.open(standalonePort);
    assert.match(await standalone.call("CLUSTER", "NODES"), /cluster support disabled/);
    assert.equal((await standalone.call("CONFIG", "GET", "port"))[2], `$${standalonePort}`);
    assert.match(await wire.call("CLUSTER", "NODES"), / 127\.0\.0\.1:7@/);
    const create = (name, number) =>
      weft(`keyspace create ${name} --tier replicate --db ${number}`, cluster.servers[0]);
    const [made, refused] = await Promise.all([create("jobs", 2), create("late", 1)]);
    assert.deepEqual([made.code, refused.code], [0, 2]);
    assert.match(refused.stderr, /keyspace db1 has the number 1 already/);
    const { keyspaces } = await cluster.status();
    assert.deepEqual(keyspaces.map(({ name, number }) => `${number} ${name}`), [
      "0 default",
      "1 db1",
      "2 jobs",
    ]);
  });
});
