/** The library and the commands of one release work against the servers of the other. */
import assert from "node:assert/strict";
import { Cluster, until, weftCommand } from "../../bench/cluster.ts";
import * as current from "../../src/client/mod.ts";
import { finish, launch } from "../cli/weft.ts";
import { lacksRelease, releasedBuild } from "../support/release.ts";
import { story } from "../support/story.ts";

const text = (bytes: Uint8Array | null) => bytes && new TextDecoder().decode(bytes);

async function useLibrary(library: typeof current, servers: string[], transport: "tcp" | "udp") {
  await using db = await library.connect({ servers, keyspace: "coded", transport });
  await using other = await library.connect({ servers, keyspace: "coded" });
  const large = "x".repeat(1 << 20);
  await db.putMany([["a", "1"], ["large", large]]);
  await db.putJson("json", { list: [1] }, { ttlMs: 60_000 });
  assert.deepEqual((await db.getMany(["a", "none", "large"])).map(text), ["1", null, large]);
  assert.deepEqual(await db.getJson("json"), { list: [1] });
  assert.equal(await db.add("a", 41), 42n);
  assert.equal(await db.compareAndSet("a", "0", "no"), false);
  assert.equal(await db.compareAndSet("a", "42", "43"), true);
  assert.equal(await db.expire("a", 60_000), true);
  assert(Number.isFinite(await db.ttl("a")));
  assert.equal(await db.persist("a"), true);
  assert.equal(await db.ttl("a"), Infinity);

  assert.equal(await db.getText("a", { cache: true }), "43");
  await other.put("a", "44");
  assert.equal(await db.getText("a", { cache: true }), "44");
  await db.put("fast", "v", { ack: "fast" });
  await db.flush();
  await until(
    "an eventual read",
    async () => await db.getText("fast", { consistency: "eventual" }) === "v",
  );

  await assert.rejects(db.add("large"), library.NotAppliedError);
  await assert.rejects(library.connect({ servers, keyspace: "none" }), { code: "no-keyspace" });
  const keys = [...new Set(await Array.fromAsync(db.scan(), text))].sort() as string[];
  assert.deepEqual(keys, ["a", "fast", "json", "large"]);
  assert.equal(await db.delete("a"), true);
  assert.equal(await db.deleteMany(keys), 3);
}

async function useCommands(program: string[], cluster: Cluster) {
  const [server, spare] = cluster.servers;
  const run = async (line: string, { input = "", code = 0 } = {}) => {
    const result = await finish(
      launch([...program, ...line.split(" "), "--server", server]),
      input,
    );
    assert.equal(result.code, code, `${line}: ${result.stderr}`);
    return result.stdout;
  };
  await run("keyspace create made --tier hybrid --data 2 --tolerate 1 --partitions 4");
  await run("keyspace set made --evict lru");
  assert.match(await run("keyspace list"), /made .*hybrid .*lru/);
  await run("put k v --keyspace made");
  assert.equal((await run("get k --keyspace made")).trim(), "v");
  await run("expire k 1h --keyspace made");
  assert.match(await run("ttl k --keyspace made"), /\d/);
  await run("del k --keyspace made");
  await run("get k --keyspace made", { code: 1 });
  const line = '{"key":"k","value":"v"}\n';
  await run("import - --keyspace made", { input: line });
  assert.equal(await run("export --keyspace made"), line);
  await run("bench --records 200 --keyspace made");
  await run(`drain ${spare}`);
  await run(`rejoin ${spare}`);
  await cluster.settled();
  await run("verify");
  await run("keyspace accept-loss made");
  assert.match(await run("status"), /4 of 4 nodes up/);
  await run("keyspace drop made");
  assert.equal(JSON.parse(await run("status --json")).keyspaces.length, 2);
}

for (
  const direction of [
    "released clients use today's servers",
    "today's clients use released servers",
  ]
) {
  Deno.test(direction, { ignore: lacksRelease() }, async (t) => {
    const { binary, library } = await releasedBuild();
    const sides = [
      { program: [binary], library: await import(library) },
      { program: weftCommand(), library: current },
    ];
    const [client, server] = direction.startsWith("released") ? sides : sides.reverse();
    await using cluster = await Cluster.start({
      program: server.program,
      nodes: 4,
      keyspaces: { coded: { tier: "all-encoding", data: 2, partitions: 8 } },
    });
    const step = story(t, () => cluster.log);
    await step("the library over TCP", () => useLibrary(client.library, cluster.servers, "tcp"));
    await step("the library over UDP", () => useLibrary(client.library, cluster.servers, "udp"));
    if (client.library === current) {
      await step("a command is refused with the reason", async () => {
        await using db = await current.connect({ servers: cluster.servers });
        const refusal = { code: "needs-upgrade", outcome: "not-applied", message: /upgrade it/ };
        await assert.rejects(db.call("HSET", "h", "f", "v"), refusal);
        assert.equal(await db.get("h"), null);
      });
    }
    await step("the commands", () => useCommands(client.program, cluster));
  });
}
