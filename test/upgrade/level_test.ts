/** The release knows nothing of feature levels. It must still be kept out once one has risen. */
import assert from "node:assert/strict";
import { Cluster, freePort, Server, until, weftCommand } from "../../bench/cluster.ts";
import { FeatureLevel } from "../../protocol/release.ts";
import { finish, launch, weft } from "../cli/weft.ts";
import { checkAll, entriesOf, putAll, Scratch } from "../disk/real_cluster.ts";
import { Wire } from "../support/peers.ts";
import { lacksRelease, releasedBuild } from "../support/release.ts";
import { story } from "../support/story.ts";

const level = FeatureLevel.Collections;

async function ask(node: Server, ...lines: string[]) {
  using wire = await Wire.open(node.portOf("--resp-port"));
  return await wire.pipeline(lines.map((line) => line.split(" ")));
}

Deno.test("new features wait for the release to leave, and then keep it out", {
  ignore: lacksRelease(),
}, async (t) => {
  const { binary } = await releasedBuild();
  using scratch = new Scratch();
  await using cluster = await Cluster.start({
    program: [binary],
    nodes: 3,
    ports: ["--resp-port"],
    nodeArgs: (index) => ["--data-dir", scratch.path(index)],
    coordinatorArgs: ["--data-dir", scratch.path("coordinator")],
    keyspaces: { kept: { tier: "replicate", persist: "sync", partitions: 4 } },
  });
  const { nodes } = cluster;
  const coordinator = cluster.coordinator!;
  const entries = entriesOf("kept", 100, 500);
  const step = story(t, () => cluster.log);
  const switchTo = async (program: string[], ...servers: Server[]) => {
    for (const server of servers) {
      await server.stop();
      server.switchTo(program).start();
      await cluster.settled();
    }
  };
  const checkLevel = async (expected: number) =>
    assert.match(
      (await weft("status", nodes[0].address)).stdout,
      new RegExp(`; feature level ${expected};`),
    );
  /** The strings around it in the pipeline are served, in their order. */
  const checkRefused = async (command: string, behind: string) => {
    const replies = await ask(nodes[0], "SELECT kept", "SET s 1", command, "INCR s", "EXISTS h");
    const [refusal] = replies.splice(2, 1);
    assert.match(`${refusal}`, new RegExp(`^-ERR not applied: feature level ${level} is needed`));
    assert.ok(`${refusal}`.endsWith(`; first upgrade ${behind} (Weft 0.1.0)`), `${refusal}`);
    assert.deepEqual(replies, ["+OK", "+OK", ":2", ":0"]);
  };
  const checkNoReshape = async (reason: string) => {
    const { code, stderr } = await weft("keyspace set kept --partitions 8", nodes[0].address);
    assert.equal(code, 3);
    assert.ok(stderr.startsWith("weft: not applied: ") && stderr.includes(reason), stderr);
  };
  const runOld = async (...args: string[]) =>
    finish(launch([binary, ...args, "--port", `${await freePort()}`]));

  await step("a released coordinator has them refused, and is named", async () => {
    await putAll(cluster, "kept", entries);
    await switchTo(weftCommand(), ...nodes);
    await checkRefused("HSET h f v", "the coordinator");
    await checkNoReshape("first upgrade the coordinator (Weft 0.1.0)");
    assert.deepEqual(await ask(nodes[0], "HGET h f"), ["$-1"]);
  });
  await step("commands that cannot make a collection leave the level alone", async () => {
    await switchTo(weftCommand(), coordinator);
    assert.deepEqual(
      await ask(nodes[0], "SELECT kept", "HGET h f", "LRANGE h 0 -1", "SCARD h", "HDEL h f"),
      ["+OK", "$-1", ["*"], ":0", ":0"],
    );
    await checkLevel(1);
  });
  await step("a node that is rolled back has them refused, and is named", async () => {
    await switchTo([binary], nodes[2]);
    const behind = `node ${nodes[2].address}`;
    for (const command of ["HSET h f v", "HGET h f"]) await checkRefused(command, behind);
    const [, , , , aborted, value] = await ask(
      nodes[0],
      ...["SELECT kept", "MULTI", "INCR s", "RPUSH {s}list a", "EXEC", "GET s"],
    );
    assert.match(`${aborted}`, new RegExp(`^-.*first upgrade ${behind}`));
    assert.equal(value, "$2");
    await checkNoReshape(`first upgrade ${behind} (Weft 0.1.0)`);
    await checkLevel(1);
  });
  await step("once all are upgraded, the first HSET works and raises the level", async () => {
    await switchTo(weftCommand(), nodes[2]);
    await checkLevel(1);
    assert.deepEqual(await ask(nodes[0], "SELECT kept", "HSET h f v", "HGET h f"), [
      "+OK",
      ":1",
      "$v",
    ]);
    await checkLevel(level);
    await putAll(cluster, "kept", entries);
  });
  await step("a released node is refused, and so is its use of a folder", async () => {
    const joining = ["serve", "--join", coordinator.address, "--data-dir"];
    const fresh = await runOld(...joining, scratch.path("fresh"));
    assert.equal(fresh.code, 2);
    assert.match(
      fresh.stdout + fresh.stderr,
      /uses feature level \d+, and this node runs Weft 0.1.0/,
    );
    await nodes[2].stop();
    const rolledBack = await runOld(...joining, scratch.path(2));
    assert.equal(rolledBack.code, 2);
    assert.match(rolledBack.stderr, /has format \d+, and this release reads up to 1/);
    nodes[2].start();
    await cluster.settled();
  });
  await step(
    "a released coordinator neither opens the map nor learns it from the nodes",
    async () => {
      await coordinator.stop();
      const rolledBack = await runOld("coordinator", "--data-dir", scratch.path("coordinator"));
      assert.notEqual(rolledBack.code, 0);
      assert.match(rolledBack.stderr, /was written by a newer Weft/);
      await using blank = new Server(coordinator.port, [
        binary,
        "coordinator",
        "--port",
        `${coordinator.port}`,
      ]).start();
      await until(
        "the nodes to refuse it",
        () => nodes.every(({ log }) => /the coordinator at .* runs Weft 0.1.0/.test(log)),
      );
      assert.doesNotMatch(blank.log, /relearnt|joined/);
    },
  );
  await step("every key is still there", async () => {
    coordinator.start();
    await cluster.settled();
    await checkAll(cluster, "kept", entries);
    assert.deepEqual(await ask(nodes[2], "SELECT kept", "HGET h f"), ["+OK", "$v"]);
  });
});
