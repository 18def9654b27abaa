/** `weft import` and `weft export`, against real nodes. */
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { readFileSync, writeFileSync } from "node:fs";
import { Cluster } from "../../bench/cluster.ts";
import { connect } from "../../src/client/mod.ts";
import { weft } from "../cli/weft.ts";
import { Scratch } from "../disk/real_cluster.ts";
import { Wire } from "../support/peers.ts";
import { jsonLines } from "../transfer/entries.ts";

function sortedLines(text: string): string[] {
  return text.trimEnd().split("\n").sort();
}

/** Text and binary, empty and large, with and without expiry and flags. */
const FILE = jsonLines(Array.from({ length: 5000 }, (_, index) => ({
  key: Buffer.from(`${index % 7 === 0 ? "\xff\0" : "key "}${index}`, "latin1"),
  value: Buffer.alloc(index === 1 ? 5_000_000 : index % 300, index % 2 ? `é${index}` : index),
  expiresAtMs: index % 3 === 0 ? 4_102_444_800_000 + index : 0,
  flags: index % 5 === 0 ? index : 0,
})));

Deno.test("import and export", async (t) => {
  using scratch = new Scratch();
  await using cluster = await Cluster.start({
    nodes: 3,
    embedded: true,
    nodeArgs: () => ["--max-value-size", "6MiB", "--max-frame-size", "8MiB"],
    keyspaces: {
      hybrid: { tier: "hybrid", data: 2, tolerate: 1, partitions: 6 },
      coded: { tier: "all-encoding", data: 2, tolerate: 1, partitions: 4 },
      table: { tier: "replicate", tolerate: 0, partitions: 3 },
    },
  });
  const run = async (line: string, input?: string | Uint8Array, code = 0) => {
    const result = await weft(line, cluster.servers[0], input);
    assert.equal(result.code, code, result.stderr);
    return result;
  };

  await t.step("move every byte, expiry and flag through the three tiers", async () => {
    const path = scratch.path("keys.jsonl");
    assert.match((await run("import", FILE)).stderr, /Imported 5,000 keys/);
    await run("import --keyspace hybrid", (await run("export")).stdout);
    await run(`export ${path} --keyspace hybrid`);
    await run(`import ${path} --keyspace coded`);
    const { stdout, stderr } = await run("export --keyspace coded");
    assert.match(stderr, /Exported 5,000 keys/);
    assert(sortedLines(stdout).join() === sortedLines(FILE).join(), "the export differs");
  });

  await t.step("a spreadsheet's file is stored up to its bad line, or around it", async () => {
    const csv = "\ufeffPrices\r\nkey;value\r\nZoë;1,5\r\nshort\r\n\r\nlast;2\r\n";
    const bytes = Buffer.from(csv, "utf16le");
    await using db = await connect({ servers: cluster.servers, keyspace: "table" });
    const stored = async () => [await db.getText("Zoë"), await db.getText("last")];
    assert.match((await run("import --keyspace table", bytes, 2)).stderr, /line 4: it has 1 of/);
    assert.deepEqual(await stored(), ["1,5", null]);
    await run("import --keyspace table --skip-bad", bytes, 1);
    assert.deepEqual(await stored(), ["1,5", "2"]);
  });

  await t.step("a value over the limit and a missing keyspace are named", async () => {
    const lines = `{"key":"a","value":""}\n{"key":"big","value":"${"x".repeat(7e6)}"}\n`;
    assert.match((await run("import --keyspace table", lines, 2)).stderr, /line 2: .*"big".*limit/);
    assert.match((await run("import --keyspace absent", "", 2)).stderr, /absent/);
  });

  await t.step("--skip-bad goes on past values over the value and frame limits", async () => {
    const lengths = { before: 1, "over-value": 7e6, between: 2, "over-frame": 20e6, after: 3 };
    const lines = Object.entries(lengths)
      .map(([key, length]) => JSON.stringify({ key, value: "x".repeat(length) })).join("\n");
    assert.match(
      (await run("import --keyspace table --skip-bad", lines, 1)).stderr,
      /line 2: .*"over-value".*limit.*line 4: .*"over-frame".*limit.*Imported 3 keys/s,
    );
    await using db = await connect({ servers: cluster.servers, keyspace: "table" });
    const values = await db.getMany(Object.keys(lengths));
    assert.deepEqual(values.map((value) => value?.length), [1, undefined, 2, undefined, 3]);
  });

  await t.step("an export that fails leaves the last good file", async () => {
    const path = scratch.path("good.jsonl");
    writeFileSync(path, "the last good one");
    await cluster.nodes[2].stop();
    await cluster.status(({ health }) => health === "unavailable");
    await run(`export ${path} --keyspace table`, "", 3);
    assert.equal(readFileSync(path, "utf8"), "the last good one");
  });
});

Deno.test("a key that a node has no room to store or to send is named", async () => {
  await using cluster = await Cluster.start({
    nodes: 1,
    embedded: true,
    nodeArgs: () => ["--max-memory", "32MiB"],
  });
  const [server] = cluster.servers;
  const lines = `{"key":"big","value":"${"x".repeat(40e6)}"}\n{"key":"small","value":"x"}\n`;
  const stopped = await weft("import", server, lines);
  assert.match(stopped.stderr, /line 1: .*"big".*--max-memory.*stopped after 0 keys/);
  const skipped = await weft("import --skip-bad", server, lines);
  assert.match(skipped.stderr, /line 1: .*"big".*--max-memory.*Imported 1 key/s);
  assert.deepEqual([stopped.code, skipped.code], [3, 1]);

  await using narrow = await Cluster.start({
    nodes: 1,
    embedded: true,
    ports: ["--resp-port"],
    nodeArgs: () => ["--max-frame-size", "1MiB"],
  });
  using wire = await Wire.open(narrow.nodes[0].portOf("--resp-port"));
  await wire.call("SETRANGE", "grown", 2_000_000, "x");
  assert.match((await weft("export", narrow.servers[0])).stderr, /"grown".*--max-frame-size/);
});
