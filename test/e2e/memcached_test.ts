/** The memcached port of real nodes. Each of the first three serves a keyspace of another tier. */
import assert from "node:assert/strict";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { Cluster, freePort, Server, until, weftCommand } from "../../bench/cluster.ts";
import { connect } from "../../src/client/mod.ts";
import { BINARY } from "../memcached/binary_suite.ts";
import { CLASSIC } from "../memcached/classic_suite.ts";
import { askOver, compare } from "../memcached/differential.ts";
import { META } from "../memcached/meta_suite.ts";
import { lacks, runTool, startMemcached, Wire } from "../support/peers.ts";

const TIERS = ["replicate", "hybrid", "all-encoding"] as const;
const SUITES = { classic: CLASSIC, meta: META, binary: BINARY };
const DALLI = fileURLToPath(new URL("../memcached/dalli.rb", import.meta.url));
const lacksDalli = lacks("ruby", "-e", "require 'dalli'");

function runDalli(port: number, ...login: string[]) {
  return runTool("ruby", [DALLI, `127.0.0.1:${port}`, ...login]);
}

Deno.test("the memcached port", async (t) => {
  await using cluster = await Cluster.start({
    nodes: 5,
    embedded: true,
    ports: ["--memcached-port"],
    nodeArgs: (index) => ["--memcached-keyspace", TIERS[index] ?? "default"],
    keyspaces: Object.fromEntries(TIERS.map((tier) => [
      tier,
      tier === "replicate" ? { tier } : { tier, data: 2, tolerate: 1 },
    ])),
  });
  const ports = cluster.nodes.map((node) => node.portOf("--memcached-port"));

  for (const [index, [name, suite]] of Object.entries(SUITES).entries()) {
    await t.step({
      name: `${TIERS[index]} answers ${name} commands as memcached does`,
      ignore: lacks("memcached", "-V"),
      async fn() {
        await using peer = await startMemcached();
        using ours = await Wire.open(ports[index]);
        using theirs = await Wire.open(peer.port);
        await compare(suite, askOver(ours), askOver(theirs), { seed: 100 + index, rounds: 200 });
      },
    });
  }

  await t.step({
    name: "memccapable and memcstat are content",
    ignore: lacks("sh", "-c", "command -v memccapable"),
    async fn() {
      for (const dialect of ["-a", "-b"]) {
        const args = [dialect, "-h", "127.0.0.1", "-p", ports[0], "-t", 30];
        const capable = await runTool("memccapable", args);
        assert.match(capable.output, /All tests passed/);
        assert.equal(capable.code, 0);
      }
      const stat = await runTool("memcstat", [`--servers=127.0.0.1:${ports[0]}`]);
      assert.match(stat.output, new RegExp(`pid: ${cluster.nodes[0].pid}\n`));
    },
  });

  await t.step({
    name: "Dalli works through one address",
    ignore: lacksDalli,
    async fn() {
      assert.deepEqual(await runDalli(ports[4]), { code: 0, output: "done\n" });
    },
  });

  await t.step("a large value is shared with other protocols", async () => {
    await using db = await connect({ servers: cluster.servers, keyspace: "hybrid" });
    using wire = await Wire.open(ports[1]);
    const value = "0123456789\r\n".repeat(250_000);
    wire.send(`set large 7 0 ${value.length}\r\n${value}\r\nget large large\r\n`);
    wire.socket.end();
    const hit = `VALUE large 7 ${value.length}\r\n${value}\r\n`;
    assert(await wire.readToEnd() === `STORED\r\n${hit}${hit}END\r\n`);
    assert(new TextDecoder().decode((await db.get("large"))!) === value);
  });
});

Deno.test("Dalli logs in with a credential", { ignore: lacksDalli }, async () => {
  const folder = mkdtempSync(join(tmpdir(), "weft-memcached-"));
  using _cleanUp = { [Symbol.dispose]: () => rmSync(folder, { recursive: true }) };
  const [admin, secret] = ["the admin's secret", "the web's secret"];
  writeFileSync(join(folder, "admin"), admin);
  writeFileSync(join(folder, "credentials"), `[web]\nsecret = "${secret}"\nwrite = ["default"]`);
  const [port, memcachedPort] = [await freePort(), await freePort()];
  await using node = new Server(port, [
    ...[...weftCommand(), "serve", "--port", `${port}`, "--memcached-port", `${memcachedPort}`],
    ...["--admin-secret-file", join(folder, "admin")],
    ...["--credentials-file", join(folder, "credentials")],
  ]).start();
  const open = () => connect({ servers: [node.address], secret: admin }).catch(() => null);
  await using db = await until(() => `the node\n${node.log}`, open);
  await db.delete("log");

  assert.deepEqual(await runDalli(memcachedPort, "web", secret), { code: 0, output: "done\n" });
  assert.match((await runDalli(memcachedPort, "web", "wrong")).output, /Error authenticating/);
  assert.match((await runDalli(memcachedPort)).output, /Authentication required/);
  assert.equal(await db.getText("log"), "done");
});
