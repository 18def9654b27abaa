/** The bound on what `async` loses in a power cut. */
import assert from "node:assert/strict";
import { isError } from "../../protocol/operation.ts";
import type { Pending } from "../sim/cluster.ts";
import { ASYNC_LOSS_MS, Scenario, SHAPES } from "./scenario.ts";

Deno.test("async loses only a partition's last half second of writes, however slow the disks", () => {
  let lostCount = 0;
  for (let seed = 1; seed <= 30; seed++) {
    const scenario = new Scenario(SHAPES[seed % 3], "async", { tolerate: 1, seed });
    const { cluster, cluster: { world } } = scenario;
    const writes: (Pending & { key: string; doneAtMs?: number })[] = [];
    for (const folder of cluster.folders.values()) folder.latencyMsMax = 5 * seed ** 2;
    for (let count = world.random.integer(100, 200); count > 0; count--) {
      const key = `{one partition}${writes.length}`;
      writes.push(Object.assign(cluster.startPut(key, "1"), { key }));
      cluster.run(10);
      for (const write of writes) if (write.done) write.doneAtMs ??= world.nowMs;
    }
    scenario.killAll();
    for (const folder of cluster.folders.values()) folder.latencyMsMax = 5;
    scenario.startAll();
    const acknowledged = writes.filter(({ done, result }) => done && !isError(result.status));
    const lastAtMs = Math.max(...acknowledged.map(({ doneAtMs }) => doneAtMs!));
    for (const { key, doneAtMs } of acknowledged) {
      if (cluster.get(key) !== null) continue;
      lostCount++;
      assert(lastAtMs - doneAtMs! < ASYNC_LOSS_MS, `seed ${seed} lost ${lastAtMs - doneAtMs!} ms`);
    }
  }
  assert(lostCount > 0, "no cut fell before a sync");
});
