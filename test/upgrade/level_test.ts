/** The release knows nothing of feature levels. It must still be kept out once one has risen. */
import assert from "node:assert/strict";
import process from "node:process";
import { fileURLToPath } from "node:url";
import { Cluster, freePort, Server, until } from "../../bench/cluster.ts";
import { Admin } from "../../src/client/admin.ts";
import { finish, launch, weft } from "../cli/weft.ts";
import { checkAll, entriesOf, putAll, Scratch } from "../disk/real_cluster.ts";
import { NEXT } from "../sim/builds.ts";
import { lacksRelease, releasedBuild } from "../support/release.ts";
import { story } from "../support/story.ts";

const NEXT_MAIN = fileURLToPath(new URL("next_release.ts", import.meta.url));
const NEXT_PROGRAM = [process.execPath, "run", "-A", "-q", NEXT_MAIN];
const { level } = NEXT.release;

Deno.test("a new feature waits for the release to leave, and then keeps it out", {
  ignore: lacksRelease(),
}, async (t) => {
  const { binary } = await releasedBuild();
  using scratch = new Scratch();
  await using cluster = await Cluster.start({
    program: [binary],
    nodes: 3,
    nodeArgs: (index) => ["--data-dir", scratch.path(index)],
    coordinatorArgs: ["--data-dir", scratch.path("coordinator")],
    keyspaces: { kept: { tier: "replicate", persist: "sync", partitions: 4 } },
  });
  const { nodes } = cluster;
  const coordinator = cluster.coordinator!;
  const entries = entriesOf("kept", 100, 500);
  const step = story(t, () => cluster.log);
  const useFeature = () =>
    new Admin(nodes[0].address).send("raise-level", { level, feature: "teleporting" });
  const upgrade = async (server: Server) => {
    await server.stop();
    server.switchTo(NEXT_PROGRAM).start();
    await cluster.settled();
  };
  const runOld = async (...args: string[]) =>
    finish(launch([binary, ...args, "--port", `${await freePort()}`]));

  await step("the feature is refused, and the error names whom to upgrade", async () => {
    await putAll(cluster, "kept", entries);
    await upgrade(nodes[0]);
    await assert.rejects(useFeature(), /teleporting; first upgrade the coordinator \(Weft 0.1.0\)/);
    await upgrade(coordinator);
    await upgrade(nodes[1]);
    const message = new RegExp(`first upgrade node ${nodes[2].address} \\(Weft 0.1.0\\)$`);
    await assert.rejects(useFeature(), { outcome: "not-applied", message });
  });
  await step("once all support it, its first use raises the level", async () => {
    await upgrade(nodes[2]);
    assert.match((await weft("status", nodes[0].address)).stdout, /^feature level 1;/m);
    await useFeature();
    await putAll(cluster, "kept", entries);
    assert.match(
      (await weft("status", nodes[0].address)).stdout,
      new RegExp(`^feature level ${level};`, "m"),
    );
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
  });
});
