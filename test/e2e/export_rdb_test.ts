/** `weft export FILE.rdb`, from real nodes into a real Redis. */
import assert from "node:assert/strict";
import { mkdtempSync, readdirSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { Cluster } from "../../bench/cluster.ts";
import { weft } from "../cli/weft.ts";
import { lacks, Wire } from "../support/peers.ts";
import { story } from "../support/story.ts";
import { withDumpLoaded } from "../transfer/load_dump.ts";
import { describe, KEYS, SETUP } from "../transfer/redis_contents.ts";

Deno.test("an export as a dump", { ignore: lacks("redis-server", "--version") }, async (t) => {
  const folder = mkdtempSync(join(tmpdir(), "weft-export-"));
  using _folder = { [Symbol.dispose]: () => rmSync(folder, { recursive: true }) };
  await using cluster = await Cluster.start({
    nodes: 1,
    embedded: true,
    ports: ["--resp-port"],
  });
  const [server] = cluster.servers;
  using source = await Wire.open(cluster.nodes[0].portOf("--resp-port"));
  const step = story(t, () => cluster.log);
  const file = join(folder, "all.RDB");
  const run = async (line, code = 0, input?) => {
    const result = await weft(line, server, input);
    assert.equal(result.code, code, result.stderr);
    return result;
  };
  assert.deepEqual((await source.pipeline(SETUP)).filter((reply) => reply[0] === "-"), []);
  await run("keyspace create jobs --tier replicate --tolerate 0 --partitions 2 --db 15");
  await run("import --keyspace jobs", 0, '{"key":"job","value":"v","flags":5}');

  await step("has every keyspace as its database, and names the flags that it lacks", async () => {
    const { stderr } = await run(`export ${file}`);
    assert.match(stderr, /flags, so it lacks those of 1 key, such as "job"/);
    assert.match(stderr, RegExp(`Exported ${KEYS.length + 1} keys .*jobs \\(database 15\\)\\.`));
    await withDumpLoaded(readFileSync(file), async (wire) => {
      const loaded = await describe(wire);
      assert.equal(await wire.call("DBSIZE"), `:${KEYS.length}`);
      // Servers differ in what they say of the same stream.
      await wire.pipeline([["FLUSHDB"], ...SETUP]);
      assert.deepEqual(loaded, await describe(wire));
      assert.deepEqual(await wire.pipeline([["SELECT", 15], ["GET", "job"]]), ["+OK", "$v"]);
    });
  });

  await step("has one keyspace as database 0, also in a pipe", async () => {
    const { bytes } = await run("export --format rdb --keyspace jobs");
    await withDumpLoaded(bytes, async (wire) => {
      assert.deepEqual(await wire.call("KEYS", "*"), ["*", "$job"]);
    });
  });

  await step("keeps the last good file if it fails", async () => {
    const good = readFileSync(file);
    assert.match((await run(`export ${file} --keyspace absent`, 2)).stderr, /absent/);
    assert.deepEqual([readdirSync(folder), readFileSync(file)], [["all.RDB"], good]);
  });

  await step("leaves out a keyspace whose number Redis would refuse, and says so", async () => {
    await run("keyspace create far --tier replicate --tolerate 0 --partitions 1 --db 16");
    await source.pipeline([["FLUSHDB"], ["SELECT", 16], ["SET", "far", "v"]]);
    const { stderr } = await run(`export ${file}`, 1);
    assert.match(stderr, /left out keyspace far \(database 16\).*--keyspace/);
    await withDumpLoaded(readFileSync(file), async (wire) => {
      assert.match(await wire.call("INFO", "keyspace"), /^\$# Keyspace\r\ndb15:keys=1,.*\r\n$/);
    });
  });
});
