/** The memcached port of real nodes. Each of the first three serves a keyspace of another tier. */
import assert from "node:assert/strict";
import { Cluster } from "../../bench/cluster.ts";
import { connect } from "../../src/client/mod.ts";
import { CLASSIC } from "../memcached/classic_suite.ts";
import { askOver, compare } from "../memcached/differential.ts";
import { lacks, runTool, startMemcached, Wire } from "../support/peers.ts";

const TIERS = ["replicate", "hybrid", "all-encoding"] as const;

Deno.test("the memcached port", async (t) => {
  await using cluster = await Cluster.start({
    nodes: 3,
    embedded: true,
    ports: ["--memcached-port"],
    nodeArgs: (index) => ["--memcached-keyspace", TIERS[index]],
    keyspaces: Object.fromEntries(TIERS.map((tier) => [
      tier,
      tier === "replicate" ? { tier } : { tier, data: 2, tolerate: 1 },
    ])),
  });
  const ports = cluster.nodes.map((node) => node.portOf("--memcached-port"));

  for (const [index, tier] of TIERS.entries()) {
    await t.step({
      name: `${tier} answers as memcached does`,
      ignore: lacks("memcached", "-V"),
      async fn() {
        await using peer = await startMemcached();
        using ours = await Wire.open(ports[index]);
        using theirs = await Wire.open(peer.port);
        await compare(CLASSIC, askOver(ours), askOver(theirs), { seed: 100 + index, rounds: 200 });
      },
    });
  }

  await t.step({
    name: "memccapable and memcstat are content",
    ignore: lacks("sh", "-c", "command -v memccapable"),
    async fn() {
      const capable = await runTool("memccapable", [
        "-a",
        "-h",
        "127.0.0.1",
        "-p",
        ports[0],
        "-t",
        30,
      ]);
      assert.match(capable.output, /All tests passed/);
      assert.equal(capable.code, 0);
      const stat = await runTool("memcstat", [`--servers=127.0.0.1:${ports[0]}`]);
      assert.match(stat.output, new RegExp(`pid: ${cluster.nodes[0].pid}\n`));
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
