/** The scripts in `examples/`, against a real node. */
import assert from "node:assert/strict";
import { fileURLToPath } from "node:url";
import { Cluster, freePort } from "../../bench/cluster.ts";
import { connect } from "../../src/client/mod.ts";
import { lacks, runTool } from "../support/peers.ts";

const pathOf = (name: string) => fileURLToPath(new URL(`../../examples/${name}`, import.meta.url));

Deno.test("the X253 examples", async (t) => {
  await using cluster = await Cluster.start({ nodes: 1, embedded: true });
  const [server] = cluster.servers;
  await using db = await connect({ servers: [server] });
  const stored = async (key: string) => new TextDecoder().decode((await db.get(key))!);

  await t.step({
    name: "x253.sh puts, gets and deletes",
    ignore: lacks("sh", "-c", "nc -h 2>&1 | grep -q OpenBSD"),
    async fn() {
      const runAt = (address: string, ...args: string[]) =>
        runTool("env", [`WEFT_SERVER=${address}`, "sh", pathOf("x253.sh"), ...args]);
      const run = (...args: string[]) => runAt(server, ...args);
      for (const [key, value] of [["k", "hi"], ["", ""], ["-n é%s", "\\0 %d é\n".repeat(9000)]]) {
        assert.deepEqual(await run("put", key, value), { code: 0, output: "" });
        assert.equal(await stored(key), value);
        assert.deepEqual(await run("get", key), { code: 0, output: value });
        assert.deepEqual(await run("del", key), { code: 0, output: "" });
        assert.deepEqual(await run("get", key), { code: 1, output: "" });
      }
      const refused = await run("put", "k".repeat(70_000), "v");
      assert.equal(refused.code, 3);
      assert.match(refused.output, /^[a-z].*key/);
      assert.equal((await run("put", "k")).code, 2);
      assert.match((await runAt(`127.0.0.1:${await freePort()}`, "get", "k")).output, /no reply/);
    },
  });

  await t.step({
    name: "x253.py sends batches, and raises errors",
    ignore: lacks("python3", "--version"),
    async fn() {
      const run = (...args: string[]) => runTool("python3", [pathOf("x253.py"), server, ...args]);
      assert.deepEqual(await run(), { code: 0, output: "[None, b'crosswise']\n" });
      assert.equal(await stored("example:weft"), "crosswise");
      assert.match((await run("missing")).output, /WeftError: \(18, .*keyspace/);
    },
  });
});
