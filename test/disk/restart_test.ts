/** Restarts in the simulator, whose disks tear or lose what was not synced. */
import assert from "node:assert/strict";
import { Status } from "../../protocol/operation.ts";
import { Scenario, SHAPES } from "./scenario.ts";

function shuffled<T>({ cluster: { world } }: Scenario, items: T[]): T[] {
  return items.map((item) => ({ item, rank: world.random.next() }))
    .sort((a, b) => a.rank - b.rank).map(({ item }) => item);
}

for (const shape of SHAPES) {
  Deno.test(`${shape.tier}: a cold restart in any order, with up to two disks gone`, () => {
    const scenario = new Scenario(shape, "sync");
    const { cluster } = scenario;
    for (const gapMs of [1, 3000]) {
      for (const lostCount of [0, 1, 2]) {
        scenario.write(100, 80);
        for (let count = 0; count < 8; count++) cluster.startPut(`in-flight-${count}`, "new");
        cluster.run(cluster.world.random.between(0.5, 4));
        scenario.killAll();
        for (const address of shuffled(scenario, cluster.addresses).slice(0, lostCount)) {
          cluster.folders.delete(address);
        }
        const everything = [...cluster.addresses, ...cluster.coordinators.addresses];
        scenario.startAll(shuffled(scenario, everything), gapMs);
        scenario.check();
      }
    }
  });

  Deno.test(`${shape.tier}: with a disk too many gone, nothing is served until the loss is accepted`, () => {
    const scenario = new Scenario(shape, "sync", { tolerate: 1 });
    const { cluster } = scenario;
    scenario.write(50, 50);
    scenario.killAll();
    for (const address of cluster.addresses.slice(0, 2)) cluster.folders.delete(address);
    cluster.heal();
    cluster.run(8000);
    assert.equal(cluster.admin({ command: "status" }).health, "unavailable");
    assert(cluster.admin({ command: "accept-loss", name: "kept" }).length > 0);
    scenario.settle();
    for (const [key, value] of scenario.model) {
      assert([value, null].includes(cluster.get(key)), key);
    }
  });

  Deno.test(`${shape.tier}: a warm restart copies only what has changed`, () => {
    const bytesCopied = (keepsFolder: boolean) => {
      const scenario = new Scenario(shape, "sync");
      const { cluster } = scenario;
      const [address] = cluster.addresses;
      scenario.write(500, 5000, 4000);
      cluster.kill(address);
      scenario.write(5, 5000, 100);
      if (!keepsFolder) cluster.folders.delete(address);
      cluster.restart(address);
      scenario.settle();
      scenario.check();
      return cluster.node(address).stats().repairBytes;
    };
    const [warm, blank] = [bytesCopied(true), bytesCopied(false)];
    assert(warm > 0 && warm < blank / 5, `${warm} bytes with the folder, and ${blank} without`);
  });

  Deno.test(`${shape.tier}: an update made during a checkpoint is replayed exactly once`, () => {
    const scenario = new Scenario(shape, "sync", { tolerate: 1 });
    const { cluster } = scenario;
    // On slow disks a checkpoint's slices are read many updates apart.
    for (const folder of cluster.folders.values()) folder.latencyMsMax = 40;
    for (let round = 0; round < 12; round++) {
      const writes = Array.from({ length: 120 }, (_, index) => {
        const value = "".padEnd(cluster.world.random.integer(8, 1500), `${round}.${index},`);
        scenario.model.set(`key-${index}`, value);
        cluster.run(2);
        return cluster.startPut(`key-${index}`, value);
      });
      for (const write of writes) assert.equal(cluster.finish(write).status, Status.Ok);
      if (round % 3 !== 2) continue;
      scenario.killAll();
      scenario.startAll();
      scenario.check();
    }
    assert(cluster.world.coverage["log trimmed"] > 0);
    assert.equal(cluster.world.coverage["damage found"], undefined);
  });
}

Deno.test("a folder from an old backup is not believed over newer ones", () => {
  const scenario = new Scenario(SHAPES[0], "sync");
  const { cluster } = scenario;
  scenario.write(30, 20);
  const address = cluster.primaryOf("key-1");
  const { files } = cluster.folders.get(address)!;
  const backup = [...files].map(([name, file]) => ({ name, file, length: file.length }));
  scenario.write(60, 20);
  scenario.killAll();
  files.clear();
  for (const { name, file, length } of backup) files.set(name, Object.assign(file, { length }));
  scenario.startAll();
  scenario.check();
});

Deno.test("a trimmed segment that a power cut brings back is harmless, at every later start", () => {
  const scenario = new Scenario(SHAPES[0], "sync", { tolerate: 0 });
  const { cluster } = scenario;
  const [address] = cluster.addresses;
  const { files } = cluster.folders.get(address)!;
  const [[name, first]] = files;
  scenario.write(1000, 50);
  cluster.run(3000);
  scenario.write(5, 50);
  assert(!files.has(name));
  scenario.killAll();
  files.set(name, first);
  cluster.restart(address);
  cluster.runUntil(() => !files.has(name));
  scenario.killAll();
  scenario.startAll();
  scenario.check();
});
