/** The four failures of a cube. Each asserts what must hold, and returns what can be measured. */
import assert from "node:assert/strict";
import { recoveryRing } from "../../../src/placement/cube.ts";
import type { Cube, Recovery } from "./cube.ts";
import { switchOf } from "./fabric.ts";

/** Far into the order of joining, so that it both dials and is dialled. */
const VICTIM = "n6:7253";
/** The MemCube paper's straggler sends at 0.84 Gb/s on links of 10. */
const STRAGGLER_SHARE = 0.084;
const SMALL_BYTES = 100_000;
/** Longer than any verdict on a node takes, even one for which there is no witness. */
const SWITCH_OUTAGE_MS = 3500;

function onSwitchOfVictim(cube: Cube, level: number): [string, string[]] {
  const nameAt = (address: string) => switchOf(cube.places.get(address)!.coordinates, level);
  const name = nameAt(VICTIM);
  return [name, [...cube.places.keys()].filter((address) => nameAt(address) === name)];
}

/** Every partition in which the victim has a seat is full, so new backups compete with the loads. */
export function failNode(cube: Cube): Recovery {
  const { id } = cube.cluster.node(VICTIM);
  const { nodes } = cube.cluster.map;
  cube.fill(
    cube.partitions(({ target }) =>
      [...target.primaries, ...target.backups, target.recovery].includes(id)
    ),
  );
  cube.limitLinks();
  const recovery = cube.fail([VICTIM]);
  const ring = recoveryRing(nodes.find((node) => node.id === id)!, nodes);
  assert.deepEqual(recovery.loaders, new Set(ring.map(({ address }) => address)));
  assert.deepEqual(recovery.requests.filter(({ hops }) => hops !== 1), []);
  cube.checkKeys();
  return recovery;
}

/** The dominant backup of one of the victim's partitions is slow. */
export function failNodeWithStraggler(cube: Cube, linkBytesPerMs: number): Recovery {
  const lost = cube.ledBy([VICTIM]);
  const straggler = cube.addressOf(cube.groups[lost[0]].target.backups[0]);
  cube.fill(lost);
  cube.limitLinks();
  cube.fabric.limit(straggler, linkBytesPerMs, linkBytesPerMs * STRAGGLER_SHARE);
  const recovery = cube.fail([VICTIM]);
  const sources = recovery.requests.filter(({ partition }) => partition === lost[0]);
  assert.equal(sources[0].to, straggler);
  assert.notEqual(sources.at(-1)!.to, straggler);
  cube.checkKeys();
  return recovery;
}

export function failRack(cube: Cube): Recovery {
  const [name, rack] = onSwitchOfVictim(cube, 0);
  cube.fill(cube.ledBy(rack), SMALL_BYTES);
  cube.limitLinks();
  cube.fabric.failedSwitches.add(name);
  const recovery = cube.fail(rack);
  cube.checkKeys();
  return recovery;
}

/** Returns how long writes to the nodes on the switch were held up, and leaves the switch down. */
export function failSwitch(cube: Cube, level: number): number {
  const { cluster, fabric } = cube;
  const [name, attached] = onSwitchOfVictim(cube, level);
  const partitions = cube.ledBy(attached);
  cube.fill(partitions, 1);
  cube.limitLinks();
  const { epoch } = cluster.map;
  const failedAtMs = cluster.world.nowMs;
  fabric.failedSwitches.add(name);
  cube.fill(partitions, SMALL_BYTES);
  const stallMs = cluster.world.nowMs - failedAtMs;
  cluster.run(SWITCH_OUTAGE_MS - stallMs);
  cube.checkKeys();
  assert.equal(cluster.map.epoch, epoch, cluster.world.logs.slice(-20).join("\n"));
  assert.deepEqual(fabric.runRequests, []);
  return stallMs;
}
