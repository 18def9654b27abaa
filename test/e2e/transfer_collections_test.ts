/** Collections go from a real Redis to real nodes, and from one keyspace to another. */
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { Cluster } from "../../bench/cluster.ts";
import { connect } from "../../src/client/mod.ts";
import { contentsOf } from "../../src/transfer/collection_part.ts";
import { KeyspaceClient } from "../../src/transfer/mod.ts";
import { weft } from "../cli/weft.ts";
import { lacks, startRedis, Wire } from "../support/peers.ts";
import { story } from "../support/story.ts";
import { jsonLines } from "../transfer/entries.ts";
import { describe, KEYS, MANY, SETUP } from "../transfer/redis_contents.ts";

Deno.test("collections", { ignore: lacks("redis-server", "--version") }, async (t) => {
  await using redis = await startRedis();
  await using cluster = await Cluster.start({
    nodes: 3,
    embedded: true,
    ports: ["--resp-port"],
    nodeArgs: () => ["--max-value-size", "256KiB", "--max-frame-size", "512KiB"],
    keyspaces: { coded: { tier: "all-encoding", data: 2, tolerate: 1, partitions: 4 } },
  });
  const [server] = cluster.servers;
  using source = await Wire.open(redis.port);
  using target = await Wire.open(cluster.nodes[0].portOf("--resp-port"));
  await using db = await connect({ servers: [server] });
  const step = story(t, () => cluster.log);
  const run = async (line, input?, code = 0) => {
    const result = await weft(line, server, input);
    assert.equal(result.code, code, result.stderr);
    return result;
  };
  const keyCount = async () => new Set(await Array.fromAsync(db.scan(), String)).size;
  assert.deepEqual((await source.pipeline(SETUP)).filter((reply) => reply[0] === "-"), []);
  const expected = await describe(source);

  await step("are copied from Redis, over whatever their keys held", async () => {
    await target.pipeline([["SET", "stream", "old", "EX", 9999], ["RPUSH", "large list", "old"]]);
    const { stderr } = await run(`import --from redis://${redis.address}`);
    assert.match(stderr, RegExp(`Imported ${KEYS.length} keys`));
    assert.deepEqual(await describe(target), expected);
    assert.equal(await keyCount(), KEYS.length);
  });

  await step("go through an export in short lines, and may be imported twice", async () => {
    const { stdout } = await run("export");
    assert(stdout.split("\n").every((line) => line.length < 500_000));
    assert.match(stdout, /^{"key":"large list","type":"list","part":3,"items":\[.*"2500"\]}$/m);
    await run("import --keyspace coded", stdout + stdout);
    await target.call("SELECT", "coded");
    assert.deepEqual(await describe(target), expected);
  });

  await step("leave a key as it was unless all their lines are stored", async () => {
    const line = (key, rest) => `{"key":"${key}","type":"list",${rest}}\n`;
    const first = line("string", '"part":1,"more":true,"items":["a"]');
    const input = [
      first + line("string", `"part":2,"items":["${"x".repeat(300_000)}"]`),
      first + line("string", '"part":2,"cancelled":true'),
      first + line("string", '"part":2,"items":["b"],"expiresAtMs":1000000000000'),
      '{"key":"string","type":"stream","items":[["1-1","f","v"],["1-1","f","v"]]}\n',
      first,
    ].join("");
    const { stderr } = await run("import --skip-bad", input, 1);
    assert.match(stderr, /line 2: the list "string" is not imported, since it has an element/);
    assert.match(stderr, /line 7: the stream "string" is not imported.*equal or smaller/);
    assert.match(stderr, /line 8: part 2 of the list "string" does not follow/);
    assert.match(stderr, /1 expired key.*Imported 0 keys.*3 bad records/s);
    assert.deepEqual([await db.getText("string"), await keyCount()], ["v", KEYS.length]);
  });

  await step("replace a string of an earlier line, and give way to a later one", async () => {
    const lines = (
      key,
    ) => [`{"key":"${key}","value":"v"}`, `{"key":"${key}","type":"set","items":["m"]}`];
    await run("import", [...lines("a"), ...lines("b").reverse()].join("\n"));
    assert.deepEqual([await db.call("TYPE", "a"), await db.call("TYPE", "b")], ["set", "string"]);
  });

  const keyspace = await KeyspaceClient.open(server, "default", {});
  await using _closer = { [Symbol.asyncDispose]: () => keyspace.close() };

  await step("are not finished if their earlier parts have been evicted", async () => {
    const part = (part, end) => [
      {
        key: Buffer.from("lost"),
        type: "set",
        part,
        end,
        expiresAtMs: 0,
        ...contentsOf([[Buffer.of(part)]]),
      },
    ];
    assert.deepEqual(await keyspace.write(part(1, "more")), []);
    const keys = await Array.fromAsync(db.scan(), (key) => `${Buffer.from(key)}`);
    assert.equal(await db.deleteMany(keys.filter((key) => key.startsWith("weft-import:"))), 1);
    assert.match((await keyspace.write(part(2, "whole")))[0].reason, /evicted/);
    assert.equal(await db.call("EXISTS", "lost"), 0);
  });

  await step("that change while they are exported do not pass for whole", async () => {
    await db.deleteMany(await Array.fromAsync(db.scan()));
    const exportWith = async (...change) => {
      await db.delete("k");
      await db.call("RPUSH", "k", ...MANY, ...MANY);
      let text = "";
      for await (const entries of keyspace.read((note) => text += note)) {
        if (text === "" && entries.length > 0) await db.call(...change);
        text += jsonLines(entries);
      }
      return text;
    };
    assert.doesNotMatch(await exportWith("RPUSH", "k", "more"), /changed|cancelled/);
    assert.match(await exportWith("LPOP", "k"), /the list "k" changed while it was read/);
    assert.match(await exportWith("DEL", "k"), /"cancelled":true}\n$/);
    assert.match(
      await exportWith("SET", "k", "v"),
      /"cancelled":true}\n{"key":"k","value":"v"}\n$/,
    );
  });
});
