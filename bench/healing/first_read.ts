/**
 * One 3+2 group on five nodes, with 64 MiB of 4 kB values in each partition. A primary is stopped
 * with SIGSTOP, so its leases have run out by the time that it is replaced. Both clocks start when
 * the coordinator's map names the successor. One stops when the successor has answered a read of the
 * partition's middle key, and the other when the map says that it has decoded everything.
 */
import assert from "node:assert/strict";
import { setTimeout as delay } from "node:timers/promises";
import { connect } from "../../src/client/mod.ts";
import { type ClusterMap, findKeyspace, findNode, primaryOf } from "../../src/placement/map.ts";
import { partitionOfSlot, slotOf } from "../../src/placement/slots.ts";
import { Cluster } from "../cluster.ts";
import { atMost, type Benchmark, type Figure, median } from "../figure.ts";
import { fill, numberedKeys, VALUE_BYTES } from "./fill.ts";
import { Wire } from "./wire.ts";

const PARTITIONS = 3;
const POLL_MS = 2;
const PATIENCE_MS = 60_000;

export const measure: Benchmark = async ({ quick }) => {
  const mebibytes = quick ? 4 : 64;
  const keys = numberedKeys(Math.ceil(PARTITIONS * mebibytes * 2 ** 20 / VALUE_BYTES));
  await using cluster = await Cluster.start({ nodes: 5 });
  const figures: Figure[] = [];
  for (const tier of ["hybrid", "all-encoding"] as const) {
    const options = { tier, partitions: PARTITIONS };
    await cluster.settled();
    await cluster.admin.send("create-keyspace", { name: tier, options });
    await using client = await connect({ servers: cluster.servers, keyspace: tier });
    await fill(client, keys);
    const runs = [];
    for (let partition = 0; partition < (quick ? 1 : PARTITIONS); partition++) {
      const own = keys.filter((key) =>
        partitionOfSlot(slotOf(key, 0, key.length), PARTITIONS) === partition
      );
      runs.push(await promote(cluster, tier, partition, own[own.length >> 1]));
    }
    figures.push(atMost(
      0.2,
      `First read after promotion over the time to decode ${mebibytes} MiB, ${tier}`,
      median(runs.map(({ readMs, decodeMs }) => readMs / decodeMs)),
      "x",
      runs.map(({ readMs, decodeMs }) => `${readMs.toFixed(0)} of ${decodeMs.toFixed(0)} ms`)
        .join(", "),
    ));
    await cluster.admin.send("drop-keyspace", { name: tier });
  }
  return figures;
};

async function promote(cluster: Cluster, name: string, partition: number, key: Uint8Array) {
  await cluster.settled();
  using stack = new DisposableStack();
  const coordinator = stack.use(new Wire(cluster.coordinator!));
  const wires = cluster.nodes.map((node) => stack.use(new Wire(node)));
  await Promise.all(wires.map((wire) => wire.use(name)));

  let map: ClusterMap = (await coordinator.map())!;
  const primary = () => primaryOf(findKeyspace(map, name)!, partition);
  const leader = () => cluster.servers.indexOf(findNode(map, primary().node)!.address);
  async function timeOf(test: () => boolean): Promise<number> {
    for (const endMs = performance.now() + PATIENCE_MS; !test();) {
      assert(performance.now() < endMs, `the map does not change\n${cluster.log}`);
      await delay(POLL_MS);
      map = await coordinator.map(map.epoch) ?? map;
    }
    return performance.now();
  }

  const victim = cluster.nodes[leader()];
  victim.signal("SIGSTOP");
  const promotedAtMs = await timeOf(() => cluster.nodes[leader()] !== victim);
  const [readAtMs, decodedAtMs] = await Promise.all([
    wires[leader()].get(key).then((length) => {
      assert.equal(length, VALUE_BYTES);
      return performance.now();
    }),
    timeOf(() => !primary().decoding),
  ]);
  await victim.stop();
  victim.start();
  return { readMs: readAtMs - promotedAtMs, decodeMs: decodedAtMs - promotedAtMs };
}
