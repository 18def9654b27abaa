/** What the scenarios of reshaping share. */
import { type KeyspaceShape, type TierName, TIERS } from "../../../protocol/admin.ts";
import { hasSlot, isGoal, layoutsOf, publicIdOf } from "../../../src/placement/layouts.ts";
import { groupOf, partitionCount, primaryOf } from "../../../src/placement/map.ts";
import { partitionOfSlot, slotOf } from "../../../src/placement/slots.ts";
import { bytesOf } from "../cluster.ts";
import type { Stage } from "./stage.ts";

export function layouts(stage: Stage) {
  return layoutsOf(stage.map, publicIdOf(stage.keyspace("test")));
}

/** The tier after the keyspace's own, with another number of partitions. */
export function nextShape(stage: Stage): Partial<KeyspaceShape> {
  const now = stage.keyspace("test");
  const tier: TierName = TIERS[(TIERS.indexOf(now.tier) + 1) % TIERS.length];
  return { tier, partitions: tier === "replicate" ? 5 : now.groups.length === 2 ? 9 : 6 };
}

export function startReshape(stage: Stage, shape = nextShape(stage)): void {
  stage.startAdmin({ command: "reshape-keyspace", name: "test", shape, settings: {} });
  const { stage: before = 0 } = stage.keyspace("test").lineage ?? {};
  stage.runUntil(() => stage.keyspace("test").lineage?.stage > before, "the order is taken");
}

export function finishReshape(stage: Stage): void {
  stage.runUntil(() => layouts(stage).length === 1, "the reshape ends");
}

export function reshape(stage: Stage, shape = nextShape(stage)): void {
  startReshape(stage, shape);
  finishReshape(stage);
}

export function slotOfKey(key: string): number {
  return slotOf(bytesOf(key), 0, key.length);
}

/** The batch that is moving the key, if there is one. */
export function batchWith(stage: Stage, key: string) {
  const batch = stage.keyspace("test").reshape?.batch;
  return batch && hasSlot(batch, slotOfKey(key)) ? batch : undefined;
}

export function waitForBatch(stage: Stage, key: string): void {
  stage.runUntil(() => batchWith(stage, key) !== undefined, `${key} is being moved`);
}

export function waitForSeal(stage: Stage, key: string): void {
  stage.runUntil(() => batchWith(stage, key)?.seal !== undefined, `${key} is sealed`);
}

/** The addresses of a key's primary and backups in the goal, or in the layout that it leaves. */
export function placeOf(stage: Stage, key: string, side: "source" | "target") {
  const layout = layouts(stage).find((one) => isGoal(one) === (side === "target"))!;
  const partition = partitionOfSlot(slotOfKey(key), partitionCount(layout));
  const primary = stage.addressOf(primaryOf(layout, partition).node);
  const backups = groupOf(layout, partition).backups.map(({ node }) => stage.addressOf(node));
  const held = stage.node(primary).held(layout.id, Math.floor(partition / layout.data));
  return { primary, backups, store: held?.replicas[partition % layout.data]?.store };
}

export function isCopied(stage: Stage, key: string): boolean {
  const { store } = placeOf(stage, key, "target");
  return store?.newCursor().seek(bytesOf(key), 0, key.length) === true;
}

/** Keeps the batch of a key from being sealed, until the result is called. Copying goes on. */
export function holdSeal(stage: Stage, key: string): () => void {
  waitForBatch(stage, key);
  const { coordinator } = stage;
  stage.runUntil(() => stage.live.every(({ machine }) => machine.map.epoch === stage.map.epoch));
  stage.pause(coordinator);
  stage.runUntil(() => isCopied(stage, key), `${key} is copied`);
  return () => stage.resume(coordinator);
}
