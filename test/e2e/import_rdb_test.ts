/** `weft import FILE.rdb`, from the dumps of real servers into real nodes. */
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { Cluster } from "../../bench/cluster.ts";
import { weft } from "../cli/weft.ts";
import { dump, join, length, little, string } from "../rdb/build.ts";
import { contentsOfServer, storedDumps } from "../rdb/contents.ts";
import { lacks, startRedis, Wire } from "../support/peers.ts";
import { story } from "../support/story.ts";
import { describe, KEYS, MANY, SETUP } from "../transfer/redis_contents.ts";

const entry = (key, value = "v") => [0, string(key), string(value)];

Deno.test("an import of a dump", { ignore: lacks("redis-server", "--version") }, async (t) => {
  const folder = mkdtempSync(`${tmpdir()}/weft-import-`);
  using _folder = { [Symbol.dispose]: () => rmSync(folder, { recursive: true }) };
  await using cluster = await Cluster.start({
    nodes: 2,
    embedded: true,
    ports: ["--resp-port"],
    nodeArgs: () => ["--max-value-size", "256KiB", "--max-frame-size", "1MiB"],
    keyspaces: { other: { tier: "replicate", tolerate: 1, partitions: 2 } },
  });
  using target = await Wire.open(cluster.nodes[0].portOf("--resp-port"));
  const step = story(t, () => cluster.log);
  const run = async (line, code = 0, input?) => {
    const result = await weft(`import ${line}`.trim(), cluster.servers[0], input);
    assert.equal(result.code, code, result.stderr);
    return result;
  };
  const fileOf = (name, bytes) => (writeFileSync(`${folder}/${name}`, bytes), `${folder}/${name}`);
  const keysIn = async (database) =>
    (await target.pipeline([["SELECT", database], ["KEYS", "*"]]))[1].slice(1).sort();
  const empty = () => target.pipeline([0, 1, 3].flatMap((n) => [["SELECT", n], ["FLUSHDB"]]));

  await step("stores what a live Redis saves, over whatever the keys held", async () => {
    await using redis = await startRedis("--dir", folder);
    using source = await Wire.open(redis.port);
    const consumers = MANY.map((n) => ["XGROUP", "CREATECONSUMER", "crowd", "g", n]);
    const crowd = [["XGROUP", "CREATE", "crowd", "g", 0, "MKSTREAM"], ...consumers];
    await source.pipeline([...SETUP, ...crowd, ["SAVE"]]);
    await target.pipeline([["SET", "set", "old", "EX", 9999], ["RPUSH", "large list", "old"]]);
    const { stderr } = await run(`${folder}/dump.rdb`);
    assert.match(stderr, RegExp(`Imported ${KEYS.length + 1} keys .* into keyspace default\\.\n$`));
    assert.deepEqual(await describe(target), await describe(source));
    assert.equal((await target.call("XINFO", "CONSUMERS", "crowd", "g")).length, 1 + MANY.length);
    assert.equal(await target.call("DBSIZE"), `:${KEYS.length + 1}`);

    const { stdout } = await run("--dry-run", 0, readFileSync(`${folder}/dump.rdb`));
    await run("--keyspace other", 0, stdout);
    await target.call("SELECT", "other");
    assert.deepEqual(await describe(target), await describe(source));
  });

  await step("makes databases, and names all that Weft cannot hold", async () => {
    const { path, keys } = storedDumps().find(({ name }) => name === "redis-8.8.rdb");
    await empty();
    const lines = (await run(path, 1)).stderr.replaceAll("weft: ", "").split("\n");
    for (
      const start of [
        'skipped 1 library of functions: "greetings"',
        'skipped 1 key of type vectorset: "vectors"',
        'skipped 1 key of type array: "array"',
        'dropped the expiry of 4 fields in hashes: "expiring ',
        'dropped 1 id by which XADD IDMP knows a retry, in streams: "idempotent"',
        'gave a consumer named "" the 1 pending entry that XNACK had released, in streams: "stream"',
        `Imported ${keys.length - 2} keys`,
      ]
    ) assert(lines.some((line) => line.startsWith(start)), `${start} in ${lines.join("\n")}`);
    assert.match(lines.at(-3), /into keyspaces default, db3\.$/);
    const expected = keys.filter(({ value }) => value !== null);
    for (const { key, type, value } of expected) {
      if (type === "hash") { for (const field of value) field[2] = 0; }
      if (type === "zset") {
        for (const member of value) member[1] = member[1].replace(/^-0$/, "0");
      }
      if (key === "stream") value.consumers.unshift(["g", ""]);
    }
    assert.deepEqual(await contentsOfServer(target, [0, 3]), expected);
  });

  await step("counts what has expired, is too large or has no keyspace", async () => {
    await empty();
    const large = "x".repeat(300_000);
    const field = (name, atMs) => [string(name), string("v"), little(8, atMs)];
    const bytes = dump(
      "VALKEY080",
      [252, little(8, 1e12), entry("expired"), entry("k".repeat(70_000)), entry("value", large)],
      [1, string("list"), 2, string("a"), string(large), 2, string("no members"), 0],
      [22, string("hash"), 2, field("gone", 1e12), field("kept", -1)],
      [22, string("all gone"), 1, field("gone", 1e12)],
      [254, length(200), [..."abcdefg"].map((key) => entry(key)), 254, 0, entry("last")],
    );
    const { stderr } = await run(fileOf("unnamed", join(bytes, "*1\r\n")), 1);
    assert.match(stderr, /skipped 1 expired key\n.*skipped 2 expired fields\n/);
    assert.match(stderr, /skipped 1 key of over 65535 bytes: "kkk/);
    assert.match(stderr, /skipped 1 key whose value is over the nodes' limit .*: "value"/);
    assert.match(stderr, /skipped 1 key whose list has an element that is over .*: "list"/);
    assert.match(
      stderr,
      /7 keys of database 200: "a", .*"e" and others; .*--database 200 --keyspace/,
    );
    assert.match(stderr, /skipped what follows the dump's end.*\nImported 2 keys/);
    assert.deepEqual(await keysIn(0), ["$hash", "$last"]);
    assert.deepEqual(await target.call("HKEYS", "hash"), ["*", "$kept"]);
  });

  await step("puts one database into a named keyspace", async () => {
    await empty();
    const file = fileOf("two.rdb", dump("REDIS0009", entry("zero"), 254, 20, entry("twenty")));
    const { stderr } = await run(`${file} --keyspace other`, 1);
    assert.match(stderr, /1 key of database 20: "twenty"; add --database 20 for those/);
    await run(`${file} --keyspace other --database 20`);
    assert.deepEqual([await keysIn(0), await keysIn("other")], [[], ["$twenty", "$zero"]]);
  });

  await step("stores nothing of a damaged file, and says what it stored from a pipe", async () => {
    const elements = MANY.map((n) => string(`${n}`));
    const whole = dump(
      "REDIS0009",
      entry("first"),
      1,
      string("cut"),
      length(MANY.length),
      elements,
    );
    const flipped = Buffer.from(whole.toString("latin1").replace("first", "First"), "latin1");
    const { stderr } = await run(fileOf("flipped.rdb", flipped), 2);
    assert.match(
      stderr,
      RegExp(`byte ${whole.length - 8}: the checksum is wrong.*nothing was stored`),
    );
    assert.deepEqual(await keysIn(0), []);
    const cut = await run("", 2, whole.subarray(0, -100));
    assert.match(
      cut.stderr,
      /at byte \d+: it ends .*; stopped after 1 key .* into keyspace default/,
    );
    assert.deepEqual(await keysIn(0), ["$first"]);
    const salvaged = await run(`${folder}/flipped.rdb --skip-bad`, 2);
    assert.match(salvaged.stderr, /checksum is wrong.*after 2 keys.*damage may have changed/);
  });
});
