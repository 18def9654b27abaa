/** Starts a reshape, or turns one back. `reshaping.ts` then carries it out. */
import type { KeyspaceSettings, KeyspaceShape } from "../../../protocol/admin.ts";
import { isSameJson } from "../../base/json.ts";
import { isGoal, publicIdOf, shapeOf } from "../../placement/layouts.ts";
import { type Keyspace, partitionCount } from "../../placement/map.ts";
import type { Draft } from "../drafting/draft.ts";
import { applySettings, layoutsNamed, mergeSettings, setKeyspace } from "../drafting/keyspaces.ts";
import { Rejection } from "../drafting/rejection.ts";
import {
  DEFAULT_DATA,
  planGroups,
  readShape,
  requireDisks,
  requireNodes,
} from "../drafting/shapes.ts";
import { requireRoom, type SizeKnowledge } from "./room.ts";

export interface ReshapeOrder {
  name: string;
  shape: Partial<KeyspaceShape> | null;
  settings: Partial<KeyspaceSettings> | null;
}

/** `raiseLevel` is given what starts a second layout, to run once all processes can read that. */
export function reshapeKeyspace(
  draft: Draft,
  order: ReshapeOrder,
  knowledge: SizeKnowledge,
  raiseLevel: (start: () => void) => void,
): KeyspaceShape {
  const layouts = layoutsNamed(draft.map, order.name);
  const goal = layouts.find(isGoal)!;
  const other = layouts.find((layout) => layout !== goal);
  const shape = mergeShape(goal, other, order.shape ?? {});
  if (isSameJson(shape, shapeOf(goal))) {
    setKeyspace(draft, order.name, order.settings);
    return shape;
  }
  if (other !== undefined && !isSameJson(shape, shapeOf(other))) {
    throw new Rejection(
      "usage",
      `${order.name} is being reshaped; wait for that to end, or turn it back with ` +
        `\`weft keyspace set ${order.name} ${flagsOf(shapeOf(other))}\``,
    );
  }
  const settings = mergeSettings(other ?? goal, order.settings);
  if (other === undefined) raiseLevel(() => start(draft, goal, shape, settings, knowledge));
  else turn(draft, layouts, settings, knowledge);
  draft.note("info", `keyspace ${order.name} is being reshaped to ${flagsOf(shape)}`);
  return shape;
}

function flagsOf({ tier, data, partitions, persist, backups }: KeyspaceShape): string {
  return `--tier ${tier}${data > 1 ? ` --data ${data}` : ""} --partitions ${partitions} ` +
    `--persist ${persist} --backups ${backups}`;
}

/** What the change leaves out stays, as far as the tier allows. */
function mergeShape(
  goal: Keyspace,
  other: Keyspace | undefined,
  change: Partial<KeyspaceShape>,
): KeyspaceShape {
  const tier = change.tier ?? goal.tier;
  const isCoded = tier !== "replicate";
  const codedData = [goal, other].find((layout) => layout && layout.data > 1)?.data ?? DEFAULT_DATA;
  const data = change.data ?? (isCoded ? codedData : 1);
  // Rounding to another width would keep a reshape from being turned back by naming the tier.
  const model = data !== goal.data && data === other?.data ? other : goal;
  const shape = readShape({
    tier,
    data,
    partitions: change.partitions ?? partitionCount(model),
    persist: change.persist ?? goal.persist,
    backups: change.backups ?? (isCoded ? "memory" : model.backups),
  });
  if (change.partitions === undefined && partitionCount(model) === 1 && shape.partitions > 1) {
    throw new Rejection(
      "usage",
      `${goal.name} has one partition, so that scripts may use any of its keys, and the ${tier} ` +
        `tier needs at least ${data}; give --partitions if it can do without that`,
    );
  }
  return shape;
}

function start(
  draft: Draft,
  old: Keyspace,
  shape: KeyspaceShape,
  settings: KeyspaceSettings,
  knowledge: SizeKnowledge,
): void {
  const { map } = draft;
  requireNodes(map, shape.data, settings.tolerate);
  requireDisks(map, shape);
  const { partitions, ...fields } = shape;
  const { partitions: first = partitionCount(old), stage = 0 } = old.lineage ?? {};
  const lineage = { id: publicIdOf(old), partitions: first, stage: stage + 1 };
  const births = old.groups.flatMap(({ primaries }) => primaries.map(({ bornAtMs }) => bornAtMs));
  const shared = { boundary: 0, bornAtMs: Math.max(...births) };
  const goal: Keyspace = {
    ...old,
    id: map.nextId,
    ...fields,
    ...settings,
    groups: planGroups(draft, { ...old, ...settings }, shape),
    lineage: { ...lineage },
    reshape: { ...shared, isNew: true, isGoal: true, otherPartitions: partitionCount(old) },
  };
  requireRoom(map, old, goal, knowledge);
  map.nextId++;
  old.lineage = lineage;
  old.reshape = { ...shared, isNew: false, isGoal: false, otherPartitions: partitions };
  map.keyspaces.splice(map.keyspaces.indexOf(old) + 1, 0, goal);
  applySettings(draft, [old, goal], settings);
}

function turn(
  draft: Draft,
  layouts: Keyspace[],
  settings: KeyspaceSettings,
  knowledge: SizeKnowledge,
): void {
  const from = layouts.find(isGoal)!;
  const to = layouts.find((layout) => layout !== from)!;
  // Otherwise too few nodes are no reason to refuse: the way forward may need even more.
  if (settings.tolerate > to.tolerate) requireNodes(draft.map, to.data, settings.tolerate);
  requireRoom(draft.map, from, to, knowledge);
  for (const { reshape, lineage } of layouts) {
    reshape!.isGoal = !reshape!.isGoal;
    delete reshape!.batch;
    lineage!.stage++;
  }
  applySettings(draft, layouts, settings);
}
