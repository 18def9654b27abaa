/** What `weft keyspace set` says of a reshape, against servers that play a script. */
import assert from "node:assert/strict";
import { MockCluster } from "../client/mock_cluster.ts";
import { weft } from "./weft.ts";

const OLD = { tier: "replicate", data: 1, partitions: 256, persist: "off", backups: "memory" };
const NEW = { tier: "all-encoding", data: 3, partitions: 255, persist: "async", backups: "memory" };

function statusOf(shape, reshape?, change = {}) {
  const keyspace = {
    name: "default",
    tolerate: 2,
    ...shape,
    reshape: reshape && { goal: NEW, waitsFor: null, secondsLeft: null, ...reshape },
  };
  return {
    level: 5,
    coordinator: "c:1",
    nodes: [],
    keyspaces: [keyspace],
    warnings: [],
    ...change,
  };
}

async function set(flags: string, ...results: unknown[]) {
  await using cluster = await MockCluster.start(1);
  const requests = [];
  cluster.admin = (request) => (requests.push(request), { ok: true, result: results.shift() });
  const outcome = await weft(`keyspace set default ${flags}`, cluster.servers[0]);
  assert.deepEqual(results, [], outcome.stderr);
  return { ...outcome, requests };
}

Deno.test("a reshape is announced with its way back, and --wait follows it to its end", async () => {
  const { code, stdout, stderr, requests } = await set(
    "--tier all-encoding --persist async --min-backups 1 --wait",
    statusOf(OLD),
    NEW,
    // A node that is cut off still has the map from before.
    statusOf(OLD, undefined, { coordinator: null }),
    statusOf(OLD, { done: 0.425, secondsLeft: 75 }),
    statusOf(NEW),
  );
  assert.deepEqual(requests[1], {
    command: "reshape-keyspace",
    name: "default",
    shape: { tier: "all-encoding", persist: "async" },
    settings: { minBackups: 1 },
  });
  assert.deepEqual(stdout.split("\n"), [
    "Reshaping keyspace default from replicate x3 (256 partitions, persist off) to " +
    "all-encoding 3+2 (255 partitions, persist async).",
    "It serves meanwhile, and `weft status` shows the progress. To turn back:",
    "  weft keyspace set default --tier replicate --partitions 256 --persist off",
    "Keyspace default is now all-encoding 3+2, persist async.",
    "",
  ]);
  assert.deepEqual([code, stderr], [0, "reshaping default: 42% done, 1 min 15 s left\n"]);
});

Deno.test("--wait fails if the keyspace does not get the shape", async () => {
  const turned = await set("--wait", statusOf(OLD, { done: 0 }), statusOf(OLD));
  assert.deepEqual([turned.code, /has turned the reshape/.test(turned.stderr)], [3, true]);
});

Deno.test("asking for the shape that a keyspace has changes nothing", async () => {
  const { stdout } = await set("--persist off", statusOf(OLD), OLD);
  assert.equal(stdout, "Keyspace default has that shape already.\n");
});
