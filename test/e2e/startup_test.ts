import assert from "node:assert/strict";
import { once } from "node:events";
import { connect as connectTcp, createServer } from "node:net";
import { buffer } from "node:stream/consumers";
import { freePort, Server, until, weftCommand } from "../../bench/cluster.ts";
import { Admin } from "../../src/client/admin.ts";
import { connect } from "../../src/client/mod.ts";
import { isRunning } from "../support/cores.ts";
import { ask, get, put } from "../support/x253.ts";

const start = (port, line) => new Server(port, [...weftCommand(), ...line.split(" ")]).start();

Deno.test("dev starts a cluster of every tier, which ends with it", async () => {
  const port = await freePort(12) + 2;
  const secret = "admin-0123456789";
  const variables = [`WEFT_ADMIN_SECRET=${secret}`, `WEFT_RESP_PORT=${port + 5}`, "WEFT_ZONE=a"];
  const command = ["env", ...variables, ...weftCommand(), "dev", "--port", `${port}`];
  await using dev = new Server(port, command).start();
  await until(() => `dev to be ready: ${dev.log}`, () => dev.log.includes("Ctrl-C"));
  const { health, nodes, keyspaces } = await new Admin(dev.address, { secret }).send("status", {});
  await assert.rejects(new Admin(dev.address).send("status", {}), { code: "denied" });
  assert.match(dev.log, new RegExp(`WEFT_ZONE is ignored.*redis-cli -p ${port + 5}`, "s"));
  assert.deepEqual([health, nodes.length], ["healthy", 5]);
  assert.deepEqual(keyspaces.map(({ tier, tolerates }) => `${tier} ${tolerates}`), [
    "replicate 2",
    "hybrid 2",
    "all-encoding 2",
  ]);
  const headers = { authorization: `Bearer ${secret}` };
  assert.match(await (await fetch(/http:\S+/.exec(dev.log)[0], { headers })).text(), /<html/);
  await dev.stop("SIGKILL");
  await until("the nodes to end", () => !nodes.some(({ pid }) => isRunning(pid)));
});

Deno.test("a lone node serves the first client that it takes, and logs JSON", async () => {
  const port = await freePort();
  await using node = start(port, `serve --port ${port} --log-format json`);
  const replies = await until(
    "a connection",
    () => ask(port, put(1, ["k", "v"]), get(2, "k")).catch(() => null),
  );
  assert.deepEqual(replies, ["1 ack", "2 v"]);

  const oldLink = connectTcp(port, "127.0.0.1").end(Uint8Array.of(0x71, 0, 0, 0, 0, 0, 2, 0, 9));
  assert.match(String(await buffer(oldLink)), /link version 9 and the other 1 to 3/);

  assert.equal(await node.stop("SIGTERM"), 0);
  assert.equal(
    node.log.trim().split("\n").map((line) => JSON.parse(line)).at(-1).message,
    "stopped",
  );
});

const probe = createServer().on("error", () => probe.emit("settled", false));
probe.listen(0, "::1", () => probe.close(() => probe.emit("settled", true)));
const [hasIpv6] = await once(probe, "settled");

Deno.test("nodes work on IPv6", { ignore: !hasIpv6 }, async () => {
  const port = await freePort(2);
  await using first = start(port, `serve --host ::1 --port ${port}`);
  await using second = start(
    port + 1,
    `serve --host [::1] --port ${port + 1} --join [::1]:${port}`,
  );
  const admin = new Admin(`[::1]:${port + 1}`);
  await until(() => `two nodes: ${first.log}${second.log}`, async () => {
    return (await admin.send("status", {}).catch(() => null))?.nodes.length === 2;
  });
  await using db = await connect({ servers: [`[::1]:${port + 1}`] });
  await db.put("k", "v");
  assert.equal(await db.getText("k"), "v");
});

Deno.test("a server that cannot start says why in one line", async () => {
  const port = await freePort();
  const squatter = createServer().listen(port, "127.0.0.1");
  await once(squatter, "listening");
  const cases = [
    [`serve --port ${port}`, /in use.*--port/],
    [`dev --port ${port}`, /in use.*--port/],
    ["serve --max-memroy 1GiB", /Did you mean --max-memory/],
    ["serve --max-memory lots", /--max-memory cannot be "lots"; give a size/],
    ["serve --host 0.0.0.0", /open to the network.*--insecure/],
    ["serve --host 0.0.0.0 --insecure", /--advertise/],
    ["coordinator --config absent.toml", /no such file/],
  ];
  try {
    for (const [line, expected] of cases) {
      await using server = start(port, line);
      assert.equal(await server.exited, 2, server.log);
      assert.match(server.log, /^weft: .*\n$/);
      assert.match(server.log, expected);
    }
  } finally {
    await once(squatter.close(), "close");
  }
});
