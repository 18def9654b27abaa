/**
 * A running cluster of the release becomes one of today's code, process by process, while both
 * client libraries write to every kind of keyspace. `UPGRADE_SEED=N` picks other orders.
 */
import assert from "node:assert/strict";
import process from "node:process";
import { Cluster, type Server, weftCommand } from "../../bench/cluster.ts";
import { THIS_RELEASE } from "../../protocol/release.ts";
import { connect } from "../../src/client/mod.ts";
import { weft } from "../cli/weft.ts";
import { Scratch } from "../disk/real_cluster.ts";
import { Random } from "../sim/random.ts";
import { lacksRelease, RELEASE, releasedBuild } from "../support/release.ts";
import { story } from "../support/story.ts";
import { Ledger } from "./ledger.ts";
import { checkSound, KEYSPACES, startCluster } from "./rig.ts";

const SEED = Number(process.env.UPGRADE_SEED ?? 1);
/** Nodes that are upgraded before the faults strike. */
const MIXED_AT = 3;
/** Nodes that are upgraded when a coordinator that goes last is tried among both releases. */
const MIDWAY = 2;

for (const [when, coordinatorAt] of [["first", 0], ["last", 5]] as const) {
  Deno.test(
    `a rolling upgrade with the coordinator ${when}`,
    { ignore: lacksRelease() },
    async (t) => {
      const released = await releasedBuild();
      const OLD = { program: [released.binary], version: RELEASE.version };
      const NEW = { program: weftCommand(), version: THIS_RELEASE.version };
      const random = new Random(SEED * 10 + coordinatorAt);
      using scratch = new Scratch();
      await using cluster = await startCluster(OLD.program, scratch);
      const coordinator = cluster.coordinator!;
      const versions = new Map([coordinator, ...cluster.nodes].map((one) => [one, OLD.version]));
      const step = story(t, () => cluster.log);

      const libraries = { old: (await import(released.library)).connect, new: connect };
      const ledgers: Ledger[] = [];
      await using stack = new AsyncDisposableStack();
      stack.defer(async () => void await Promise.all(ledgers.map((ledger) => ledger.stop())));
      for (const keyspace of ["default", ...Object.keys(KEYSPACES)]) {
        for (const [name, open] of Object.entries(libraries)) {
          const db = await open({ servers: cluster.servers, keyspace, timeoutMs: 60_000 });
          ledgers.push(new Ledger(db, `${keyspace}/${name}`, random.bits()));
        }
      }
      const flow = () => Promise.all(ledgers.map((ledger) => ledger.flows()));
      const checkKeys = () => Promise.all(ledgers.map((ledger) => ledger.check()));

      /** Status tells the same through any process, whichever release that runs. */
      async function checkVersions() {
        const via = random.pick([...versions.keys()]);
        const status = JSON.parse((await weft("status --json", via.address)).stdout);
        const shown = [...status.coordinators, ...status.nodes].map((
          one,
        ) => [one.address, one.version]);
        const running = [...versions].map(([{ address }, version]) => [address, version]);
        assert.deepEqual(Object.fromEntries(shown), Object.fromEntries(running));
        assert.equal(status.level, 1);
      }

      async function replace(server: Server, release: typeof OLD, signal: NodeJS.Signals) {
        assert.equal(await server.stop(signal), signal === "SIGKILL" ? null : 0);
        // The others serve every key without it.
        await flow();
        server.switchTo(release.program).start();
        versions.set(server, release.version);
        await cluster.settled();
        await checkVersions();
      }

      const nodes = random.shuffled(cluster.nodes);
      await step("the release takes the first writes", async () => void await flow());
      for (let done = 0; done <= nodes.length; done++) {
        if (done === coordinatorAt) {
          await step("the coordinator is upgraded", () => replace(coordinator, NEW, "SIGTERM"));
        }
        if (done === MIDWAY && done < coordinatorAt) {
          await step("the coordinator is upgraded midway, and rolled back", async () => {
            await replace(coordinator, NEW, "SIGTERM");
            await checkKeys();
            await replace(coordinator, OLD, "SIGTERM");
          });
        }
        if (done === MIXED_AT) {
          await step("an old and a new node are killed at once", async () => {
            const victims = [nodes[0], nodes[MIXED_AT]];
            await Promise.all(victims.map((node) => node.stop("SIGKILL")));
            await flow();
            await checkKeys();
            for (const node of victims) node.start();
            await checkSound(cluster);
          });
          await step("a node is rolled back, and upgraded again after a crash", async () => {
            await replace(nodes[1], OLD, "SIGTERM");
            await checkKeys();
            await replace(nodes[1], NEW, "SIGKILL");
          });
        }
        if (done < nodes.length) {
          await step(`node ${done + 1} is upgraded`, () => replace(nodes[done], NEW, "SIGTERM"));
        }
      }
      await step("the coordinator is rolled back, and upgraded again", async () => {
        await replace(coordinator, OLD, "SIGTERM");
        await replace(coordinator, NEW, "SIGKILL");
      });
      await step("every key is right", async () => {
        await checkKeys();
        await checkSound(cluster);
      });
    },
  );
}

Deno.test("the ledger notices a changed key, a lost one and one too many", async () => {
  await using cluster = await Cluster.start({ nodes: 1, embedded: true });
  const { servers } = cluster;
  await using db = await connect({ servers });
  const spoilers = [
    (key: string) => db.put(key, "changed"),
    (key: string) => db.delete(key),
    (key: string) => db.put(`${key}-extra`, "v"),
  ];
  for (const [index, spoil] of spoilers.entries()) {
    const ledger = new Ledger(await connect({ servers }), `${index}`, SEED);
    await ledger.flows();
    await ledger.stop();
    await ledger.check(db);
    await spoil(`${index}:counter`);
    await assert.rejects(ledger.check(db), assert.AssertionError);
  }
});
