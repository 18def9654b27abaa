/** The log in the simulator: its size and its failures. */
import assert from "node:assert/strict";
import { isError, Status } from "../../protocol/operation.ts";
import { PADDING_BYTE } from "../../src/base/disk.ts";
import { ASYNC_LOSS_MS, Scenario, SHAPES } from "./scenario.ts";

for (const shape of SHAPES) {
  Deno.test(`${shape.tier}: disk use follows the data, not the writes`, () => {
    const scenario = new Scenario(shape, "sync", { tolerate: 1 });
    const { cluster } = scenario;
    const [address] = cluster.addresses;
    const folder = cluster.folders.get(address)!;
    const { id, groups } = cluster.keyspace();
    for (let round = 0; round < 30; round++) {
      scenario.write(100, 50, 2000);
      const held = groups.map((_, index) => cluster.node(address).held(id, index)!.memoryBytes);
      const limit = 4 * held.reduce((sum, bytes) => sum + bytes) + 150_000;
      assert(folder.byteCount < limit, `${folder.byteCount} bytes on disk, of ${limit}`);
    }
    cluster.run(5000);
    assert.equal(scenario.filesOf(address, "log-").length, 1);
    cluster.admin({ command: "drop-keyspace", name: "kept" });
    cluster.run(1000);
    assert.deepEqual(scenario.filesOf(address, "group-"), []);
  });
}

for (const persist of ["sync", "async"] as const) {
  Deno.test(`${persist}: a full disk refuses writes, serves reads, and recovers`, () => {
    const scenario = new Scenario(SHAPES[1], persist);
    const { cluster } = scenario;
    scenario.write(50, 20);
    cluster.put("readable", "still");
    cluster.run(ASYNC_LOSS_MS);
    const folder = cluster.folders.get(cluster.backupsOf("refused")[0])!;
    folder.isFull = true;
    const first = cluster.finish(cluster.startPut("{refused}first", "1"));
    assert.equal(first.status, persist === "sync" ? Status.Unknown : Status.Ok);
    cluster.run(ASYNC_LOSS_MS);
    assert.equal(cluster.finish(cluster.startPut("refused", "1")).status, Status.DiskFailed);
    assert.match(cluster.admin({ command: "status" }).warnings.join(), /no space left/);
    // Under `sync`, reads of the first write's partition wait for its outcome.
    assert.notEqual(cluster.primaryOf("readable"), cluster.primaryOf("refused"));
    assert.equal(cluster.get("readable"), "still");

    folder.isFull = false;
    cluster.run(1000);
    scenario.model.set("refused", null);
    scenario.write(50, 20);
    cluster.run(ASYNC_LOSS_MS);
    scenario.killAll();
    scenario.startAll();
    scenario.check();
    assert.equal(cluster.world.coverage["damage found"], undefined);
  });
}

Deno.test("a sync that fails may leave any part of its block, and the log still replays", () => {
  const scenario = new Scenario(SHAPES[0], "sync", { tolerate: 0 });
  const { cluster } = scenario;
  const [folder] = cluster.folders.values();
  for (let round = 0; round < 24; round++) {
    folder.isFull = true;
    const pending = cluster.startPut(`round-${round}`, "x".repeat(2000));
    cluster.run(cluster.world.random.between(20, 1200));
    assert(!pending.done || isError(pending.result.status), "a failed sync was acknowledged");
    folder.isFull = false;
    if (round % 2 === 0) {
      cluster.run(600);
      scenario.write(3, 20);
    }
    scenario.killAll();
    scenario.startAll();
    scenario.check();
  }
  assert(cluster.world.coverage["torn write"] > 10);
  assert.equal(cluster.world.coverage["damage found"], undefined);
});

Deno.test("padding may end the log, and anything else there is a torn block", () => {
  const scenario = new Scenario(SHAPES[0], "sync", { tolerate: 0 });
  const { cluster } = scenario;
  const [[address, folder]] = cluster.folders;
  const padding = new Uint8Array(5000).fill(PADDING_BYTE);
  const warningsAfter = (end: Uint8Array) => {
    scenario.write(3, 20);
    cluster.run(ASYNC_LOSS_MS);
    scenario.killAll();
    folder.files.get(scenario.filesOf(address, "log-").at(-1)!)!.append(end);
    scenario.startAll();
    scenario.check();
    return cluster.world.logs.filter((line) => /torn end|damage/.test(line)).length;
  };
  assert.equal(warningsAfter(padding), 0);
  assert.equal(warningsAfter(padding.with(4096, 1)), 1);
  assert.equal(warningsAfter(new Uint8Array(5000)), 2);
});
