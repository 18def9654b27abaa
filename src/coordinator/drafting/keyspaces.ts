/** Creates, changes and drops keyspaces. Requests come from outside, so every field is checked. */
import type { KeyspaceOptions, KeyspaceSettings } from "../../../protocol/admin.ts";
import { EVENTS_FAULT, formatEvents, parseEvents } from "../../../protocol/keyspace_events.ts";
import {
  DATABASE_MAX,
  databaseName,
  keyspaceNumbered,
  numberFor,
} from "../../placement/databases.ts";
import { isGoal, shapeOf } from "../../placement/layouts.ts";
import { type ClusterMap, findKeyspace, type Keyspace } from "../../placement/map.ts";
import { eligibleIn, isShortOfMachines } from "../../placement/seats.ts";
import type { Draft } from "./draft.ts";
import { Rejection, whole } from "./rejection.ts";
import { planGroups, readShape, requireDisks, requireNodes } from "./shapes.ts";

export const DEFAULT_KEYSPACE = "default";
const KEYSPACES_MAX = 64;
/** Redis's tools go through every number up to the highest. */
const CHOSEN_NUMBER_MAX = 1023;
/** A number would be taken for a keyspace's number by SELECT. */
const NAME = /^(?!\d+$)[A-Za-z0-9_][A-Za-z0-9_.:-]{0,63}$/;

export function layoutsNamed(map: ClusterMap, name: string): Keyspace[] {
  const layouts = map.keyspaces.filter((layout) => layout.name === name);
  if (layouts.length > 0) return layouts;
  throw new Rejection(
    "usage",
    `no keyspace is named ${JSON.stringify(name)}; see \`weft keyspace list\``,
  );
}

export function mergeSettings(
  base: KeyspaceSettings,
  change: Partial<KeyspaceSettings> | null,
): KeyspaceSettings {
  const tolerate = whole("--tolerate", change?.tolerate ?? base.tolerate, 0, 4);
  const minBackups = whole("--min-backups", change?.minBackups ?? base.minBackups, 0, tolerate);
  const evict = change?.evict ?? base.evict;
  if (evict !== "none" && evict !== "lru") {
    throw new Rejection("usage", "--evict must be none or lru");
  }
  const letters = change?.notify ?? base.notify;
  const events = typeof letters === "string" ? parseEvents(letters) : null;
  if (letters !== undefined && events === null) {
    throw new Rejection("usage", `--notify ${EVENTS_FAULT}`);
  }
  return {
    ...events !== null && { notify: formatEvents(events) },
    tolerate,
    minBackups,
    evict,
    multiPerKey: (change?.multiPerKey ?? base.multiPerKey) === true,
  };
}

function requireFree(map: ClusterMap, number: number): number {
  const owner = keyspaceNumbered(map, whole("--db", number, 0, CHOSEN_NUMBER_MAX));
  if (owner === undefined) return number;
  throw new Rejection("usage", `keyspace ${owner.name} has the number ${number} already`);
}

export function createKeyspace(
  draft: Draft,
  name: string,
  options: KeyspaceOptions,
  chosenNumber?: number,
): void {
  const { map } = draft;
  if (typeof name !== "string" || !NAME.test(name)) {
    throw new Rejection(
      "usage",
      "a keyspace's name has 1 to 64 letters, digits and _ . : -, and is not a number",
    );
  }
  if (findKeyspace(map, name)) throw new Rejection("usage", `keyspace ${name} exists already`);
  if (map.keyspaces.filter(isGoal).length >= KEYSPACES_MAX) {
    throw new Rejection(
      "usage",
      `a cluster holds at most ${KEYSPACES_MAX} keyspaces; drop one first`,
    );
  }
  const number = chosenNumber === undefined ? numberFor(map, name) : requireFree(map, chosenNumber);
  const shape = readShape(options);
  const settings = mergeSettings(
    { tolerate: 2, minBackups: 0, evict: "none", multiPerKey: false },
    options,
  );
  requireNodes(map, shape.data, settings.tolerate);
  requireDisks(map, shape);
  const groups = planGroups(draft, { name, ...settings }, shape);
  for (const group of groups) draft.bear(group);
  const { tier, persist, backups, data } = shape;
  map.keyspaces.push({
    id: map.nextId++,
    name,
    number,
    tier,
    persist,
    backups,
    data,
    ...settings,
    groups,
  });
  if (name !== DEFAULT_KEYSPACE) draft.note("info", `keyspace ${name} is created`);
}

/** Any number of nodes may ask for the same database at once. */
export function openDatabase(draft: Draft, number: number): void {
  const { map } = draft;
  if (keyspaceNumbered(map, whole("a database's number", number, 1, DATABASE_MAX))) return;
  const model = layoutsNamed(map, DEFAULT_KEYSPACE).find(isGoal)!;
  const name = databaseName(map, number);
  // A client's write waits for it, and must not fail because a node is down.
  const isShort = model.data > 1 && isShortOfMachines(model, eligibleIn(map));
  const shape = { ...shapeOf(model), ...isShort && { tier: "replicate" as const, data: 1 } };
  createKeyspace(draft, name, { ...model, ...shape }, number);
  if (isShort) draft.note("warn", `${name} keeps whole copies, as too few nodes are up to code it`);
}

export function setKeyspace(
  draft: Draft,
  name: string,
  change: Partial<KeyspaceSettings> | null,
): void {
  const layouts = layoutsNamed(draft.map, name);
  const goal = layouts.find(isGoal)!;
  const settings = mergeSettings(goal, change);
  if (settings.tolerate !== goal.tolerate) requireNodes(draft.map, goal.data, settings.tolerate);
  applySettings(draft, layouts, settings);
}

/** A layout that is being left gets no more backups. */
export function applySettings(draft: Draft, layouts: Keyspace[], settings: KeyspaceSettings): void {
  for (const layout of layouts) {
    const tolerate = Math.min(settings.tolerate, isGoal(layout) ? Infinity : layout.tolerate);
    if (tolerate !== layout.tolerate) draft.replan.add(layout);
    draft.raisesDoubt ||= tolerate < layout.tolerate;
    Object.assign(layout, settings, {
      tolerate,
      minBackups: Math.min(settings.minBackups, tolerate),
    });
  }
}

export function dropKeyspace(draft: Draft, name: string): void {
  const { map } = draft;
  const [{ number }] = layoutsNamed(map, name);
  if (name === DEFAULT_KEYSPACE) throw new Rejection("usage", "keyspace default cannot be dropped");
  map.keyspaces = map.keyspaces.filter((other) => other.name !== name);
  map.highestDroppedNumber = Math.max(map.highestDroppedNumber ?? 0, number);
  draft.note("info", `keyspace ${name} is dropped`);
}
