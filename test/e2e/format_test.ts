/** Every release must open the folders that format 1 wrote. The nodes come up on other addresses. */
import assert from "node:assert/strict";
import { cpSync } from "node:fs";
import { Cluster } from "../../bench/cluster.ts";
import { weft } from "../cli/weft.ts";
import { Scratch } from "../disk/real_cluster.ts";
import * as fixture from "../fixtures/format-1/contents.ts";

Deno.test("the folders of format 1 give every key of every tier", async () => {
  using scratch = new Scratch();
  cpSync(new URL("../fixtures/format-1", import.meta.url), scratch.root, { recursive: true });
  await using cluster = await Cluster.start({
    nodes: fixture.NODE_COUNT,
    nodeArgs: (index) => ["--data-dir", scratch.path(`node-${index}`)],
    coordinatorArgs: ["--data-dir", scratch.path("coordinator")],
  });
  const byKey = (entries: { key: string }[]) => new Map(entries.map((one) => [one.key, one]));
  const expected = byKey([...fixture.CHECKPOINTED, ...fixture.LOGGED]);
  for (const key of fixture.DELETED) assert(expected.delete(key));
  for (const name of Object.keys(fixture.KEYSPACES)) {
    const { code, stdout, stderr } = await weft(`export --keyspace ${name}`, cluster.servers[0]);
    assert.equal(code, 0, stderr);
    assert.deepEqual(byKey(stdout.trim().split("\n").map((line) => JSON.parse(line))), expected);
  }
  assert.deepEqual((await cluster.admin.send("verify", { repair: false })).mismatches, []);
  assert.doesNotMatch(cluster.log, /damage|torn|relearnt/);
});
