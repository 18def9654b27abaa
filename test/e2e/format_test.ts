/** Every release must open the folders of every format. The nodes come up on other addresses. */
import assert from "node:assert/strict";
import { cpSync } from "node:fs";
import { Cluster } from "../../bench/cluster.ts";
import { weft } from "../cli/weft.ts";
import { Scratch } from "../disk/real_cluster.ts";
import * as first from "../fixtures/format-1/contents.ts";
import * as second from "../fixtures/format-2/contents.ts";
import * as third from "../fixtures/format-3/contents.ts";
import * as fourth from "../fixtures/format-4/contents.ts";
import * as fifth from "../fixtures/format-5/contents.ts";
import * as sixth from "../fixtures/format-6/contents.ts";
import { Wire } from "../support/peers.ts";

Deno.test("the folders of format 1 give every key of every tier", async () => {
  using scratch = new Scratch();
  await using cluster = await startOn(scratch, "format-1");
  await checkKeys(cluster, first);
});

Deno.test("the folders of format 2 give every key, from checkpoints and from spools", async () => {
  using scratch = new Scratch();
  await using cluster = await startOn(scratch, "format-2");
  await checkKeys(cluster, second);
  await Promise.all(cluster.nodes.slice(1).map((node) => node.stop()));
  await cluster.settled();
  await checkKeys(cluster, second);
});

Deno.test("the folders of format 3 give every collection, also by decoding and from spools", async () => {
  using scratch = new Scratch();
  await using cluster = await startOn(scratch, "format-3");
  using wire = await Wire.open(cluster.nodes[0].portOf("--resp-port"));
  const check = async (names: string[], writes: unknown[][] = []) => {
    for (const name of names) {
      const answers = await wire.pipeline([["SELECT", name], ...writes]);
      assert.deepEqual(answers.filter((reply) => reply[0] === "-"), []);
      for (const [command, reply] of third.CHECKS) {
        assert.deepEqual(await wire.call(...command), reply, `${name}: ${command.slice(0, 2)}`);
      }
    }
  };
  const names = Object.keys(third.KEYSPACES);
  await check(names, third.TOUCHES);
  await checkSound(cluster);
  await cluster.nodes[1].stop();
  await check(names);
  await cluster.nodes[2].stop();
  await check(["spooled"]);
});

for (const [format, { KEYSPACES }] of [[4, fourth], [6, sixth]] as const) {
  Deno.test(`the folders of format ${format} give what transactions across partitions wrote`, async () => {
    using scratch = new Scratch();
    await using cluster = await startOn(scratch, `format-${format}`);
    using wire = await Wire.open(cluster.nodes[0].portOf("--resp-port"));
    for (const name of Object.keys(KEYSPACES)) {
      const replies = await wire.pipeline([["SELECT", name], ["MULTI"], ...fourth.READS, ["EXEC"]]);
      assert.deepEqual(replies.at(-1), fourth.REPLY, name);
    }
    assert.equal((await cluster.status()).level, format);
    await checkSound(cluster);
  });
}

Deno.test("the folders of format 5 finish the reshapes that they were caught in", async () => {
  using scratch = new Scratch();
  await using cluster = await startOn(scratch, "format-5");
  const ended = cluster.coordinator!.log.match(/\w+(?= has its new shape)/g);
  assert.deepEqual(ended?.sort(), ["midway", "turned"]);
  const { keyspaces } = await cluster.status();
  using wire = await Wire.open(cluster.nodes[0].portOf("--resp-port"));
  for (const [name, shape] of Object.entries(fifth.SHAPES)) {
    const keyspace = keyspaces.find((one) => one.name === name);
    assert.deepEqual(keyspace, { ...keyspace, ...shape });
    const [, ...replies] = await wire.pipeline([["SELECT", name], ...fifth.READS]);
    assert.deepEqual(replies, fifth.REPLIES, name);
  }
  await checkSound(cluster);
});

function startOn(scratch: Scratch, format: string): Promise<Cluster> {
  cpSync(new URL(`../fixtures/${format}`, import.meta.url), scratch.root, { recursive: true });
  return Cluster.start({
    nodes: first.NODE_COUNT,
    ports: ["--resp-port"],
    nodeArgs: (index) => ["--data-dir", scratch.path(`node-${index}`)],
    coordinatorArgs: ["--data-dir", scratch.path("coordinator")],
  });
}

async function checkKeys(cluster: Cluster, fixture: typeof first): Promise<void> {
  const byKey = (entries: { key: string }[]) => new Map(entries.map((one) => [one.key, one]));
  const expected = byKey([...fixture.CHECKPOINTED, ...fixture.LOGGED]);
  for (const key of fixture.DELETED) assert(expected.delete(key));
  for (const name of Object.keys(fixture.KEYSPACES)) {
    const { code, stdout, stderr } = await weft(`export --keyspace ${name}`, cluster.servers[0]);
    assert.equal(code, 0, stderr);
    assert.deepEqual(byKey(stdout.trim().split("\n").map((line) => JSON.parse(line))), expected);
  }
  await checkSound(cluster);
}

async function checkSound(cluster: Cluster): Promise<void> {
  assert.deepEqual((await cluster.admin.send("verify", { repair: false })).mismatches, []);
  assert.doesNotMatch(cluster.log, /damage|torn|relearnt/);
}
