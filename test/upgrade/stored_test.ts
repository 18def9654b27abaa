/** Folders and exports pass between the release and today's code, in both directions. */
import assert from "node:assert/strict";
import { type Cluster, weftCommand } from "../../bench/cluster.ts";
import { connect } from "../../src/client/mod.ts";
import { finish, launch } from "../cli/weft.ts";
import { Scratch } from "../disk/real_cluster.ts";
import { CHECKPOINTED } from "../fixtures/format-1/contents.ts";
import { lacksRelease, releasedBuild } from "../support/release.ts";
import { story } from "../support/story.ts";
import { Ledger } from "./ledger.ts";
import { checkSound, KEYSPACES, startCluster } from "./rig.ts";

const PERSISTENT = Object.keys(KEYSPACES).filter((name) => /sync$/.test(name));
const ENTRIES = [
  ...CHECKPOINTED,
  { key: "", value: "" },
  { key: 'ключ\n"', value: "\u0000\u2028" },
  { keyBase64: "/wAB", valueBase64: "gP8=" },
];

async function restartAll(cluster: Cluster, program: string[], signal: NodeJS.Signals) {
  const servers = [cluster.coordinator!, ...cluster.nodes];
  await Promise.all(servers.map((server) => server.stop(signal)));
  for (const server of servers) server.switchTo(program).start();
  await checkSound(cluster);
}

Deno.test("what one release has stored, the other opens", { ignore: lacksRelease() }, async (t) => {
  const [OLD, NEW] = [[(await releasedBuild()).binary], weftCommand()];
  using scratch = new Scratch();
  await using cluster = await startCluster(OLD, scratch);
  const { servers } = cluster;
  const step = story(t, () => cluster.log);

  const written: { keyspace: string; ledger: Ledger }[] = [];
  const write = (keyspaces: string[], name: string) =>
    Promise.all(keyspaces.map(async (keyspace, seed) => {
      const ledger = new Ledger(await connect({ servers, keyspace }), name, seed);
      await ledger.flows().finally(() => ledger.stop());
      written.push({ keyspace, ledger });
    }));
  const check = () =>
    Promise.all(written.map(async ({ keyspace, ledger }) => {
      await using db = await connect({ servers, keyspace });
      await ledger.check(db);
    }));
  const run = async (program: string[], words: string[], input = "") => {
    const child = launch([...program, ...words, "--server", servers[0]]);
    const { code, stdout, stderr } = await finish(child, input);
    assert.equal(code, 0, stderr);
    return stdout;
  };
  const linesOf = (text: string) => text.trimEnd().split("\n").sort();

  let exported = "";
  await step("the release writes folders and an export", async () => {
    await write(PERSISTENT, "old");
    await run(OLD, ["import", "-"], ENTRIES.map((entry) => JSON.stringify(entry)).join("\n"));
    exported = await run(OLD, ["export"]);
    assert.equal(linesOf(exported).length, ENTRIES.length);
  });
  await step("today's code opens the folders", async () => {
    await restartAll(cluster, NEW, "SIGINT");
    await check();
  });
  await step("it imports the export, and exports the same lines", async () => {
    await run(NEW, ["import", "-"], exported);
    assert.deepEqual(linesOf(await run(NEW, ["export"])), linesOf(exported));
  });
  await step("the release opens the folders again, with what was added", async () => {
    await write(PERSISTENT, "new");
    await restartAll(cluster, OLD, "SIGINT");
    await check();
  });
  await step("today's code opens what a crash of the release has left", async () => {
    await write(PERSISTENT.filter((name) => name.endsWith("-sync")), "crashed");
    await restartAll(cluster, NEW, "SIGKILL");
    await check();
  });
  await step("the release opens what a crash of today's code has left", async () => {
    await write(PERSISTENT.filter((name) => name.endsWith("-sync")), "padded");
    await restartAll(cluster, OLD, "SIGKILL");
    await check();
  });
});
