/** A folder is known by the id inside it, so a node may come back on any address. */
import { Scenario, SHAPES } from "./scenario.ts";

for (const shape of SHAPES) {
  for (const blank of [false, true]) {
    const coordinator = blank ? "a blank coordinator" : "the coordinator's map";
    Deno.test(`${shape.tier}: folders come back on new and swapped addresses, with ${coordinator}`, () => {
      const scenario = new Scenario(shape, "sync", { tolerate: 1 });
      const { cluster, cluster: { folders } } = scenario;
      const moves = [
        (all: string[]) => all.map((address) => `moved-${address}`),
        (all: string[]) => [...all.slice(1), all[0]],
        (all: string[]) => [...all.slice(1), "other:7253"],
      ];
      for (const move of moves) {
        scenario.write(60, 40);
        scenario.killAll();
        const addresses = move([...folders.keys()]);
        const kept = [...folders.values()];
        folders.clear();
        cluster.nodes.clear();
        kept.forEach((folder, at) => folders.set(addresses[at], folder));
        cluster.coordinators.restart(undefined, { blank });
        for (const address of addresses) {
          cluster.restart(address);
          cluster.run(cluster.world.random.scaled(1, 3000));
        }
        scenario.settle();
        scenario.check();
      }
    });
  }
}
