/** Creates, changes and drops keyspaces. Requests come from outside, so every field is checked. */
import {
  type KeyspaceOptions,
  type KeyspaceSettings,
  PERSIST_MODES,
  TIERS,
} from "../../protocol/admin.ts";
import { EVENTS_FAULT, formatEvents, parseEvents } from "../../protocol/keyspace_events.ts";
import { DATABASE_MAX, databaseName, keyspaceNumbered, numberFor } from "../placement/databases.ts";
import {
  type ClusterMap,
  findKeyspace,
  type Keyspace,
  needsDisk,
  partitionCount,
} from "../placement/map.ts";
import { plan } from "../placement/policy.ts";
import { eligibleNodes } from "../placement/seats.ts";
import type { Draft } from "./draft.ts";

export const DEFAULT_KEYSPACE = "default";
export const DEFAULT_PARTITIONS = 256;
const PARTITIONS_MAX = 4096;
const KEYSPACES_MAX = 64;
/** Redis's tools go through every number up to the highest. */
const CHOSEN_NUMBER_MAX = 1023;
/** A number would be taken for a keyspace's number by SELECT. */
const NAME = /^(?!\d+$)[A-Za-z0-9_][A-Za-z0-9_.:-]{0,63}$/;

/** Thrown before the draft is changed. */
export class Rejection extends Error {
  readonly blame: "usage" | "cluster";

  constructor(blame: "usage" | "cluster", message: string) {
    super(message);
    this.blame = blame;
  }
}

function whole(flag: string, value: number, least: number, most: number): number {
  if (Number.isInteger(value) && value >= least && value <= most) return value;
  throw new Rejection("usage", `${flag} must be a whole number from ${least} to ${most}`);
}

export function keyspaceNamed(map: ClusterMap, name: string): Keyspace {
  const keyspace = findKeyspace(map, name);
  if (keyspace !== undefined) return keyspace;
  throw new Rejection(
    "usage",
    `no keyspace is named ${JSON.stringify(name)}; see \`weft keyspace list\``,
  );
}

function merge(base: KeyspaceSettings, change: Partial<KeyspaceSettings> | null): KeyspaceSettings {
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

function requireNodes(map: ClusterMap, data: number, tolerate: number): void {
  const have = eligibleNodes(map).length;
  if (have === 0) {
    throw new Rejection("cluster", "no node is up; start one with `weft serve --join`");
  }
  if (data === 1 || have >= data + tolerate) return;
  throw new Rejection(
    "cluster",
    `--data ${data} with --tolerate ${tolerate} needs ${data + tolerate} nodes, and ${have} ` +
      `${have === 1 ? "is" : "are"} up; add nodes or lower one of the two`,
  );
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
  if (map.keyspaces.length >= KEYSPACES_MAX) {
    throw new Rejection(
      "usage",
      `a cluster holds at most ${KEYSPACES_MAX} keyspaces; drop one first`,
    );
  }
  const number = chosenNumber === undefined ? numberFor(map, name) : requireFree(map, chosenNumber);
  const tier = options?.tier;
  if (!TIERS.includes(tier)) {
    throw new Rejection("usage", `--tier must be one of ${TIERS.join(", ")}`);
  }
  if (tier === "replicate" && (options.data ?? 1) !== 1) {
    throw new Rejection("usage", "--data is for the coded tiers; `replicate` keeps whole copies");
  }
  const data = tier === "replicate" ? 1 : whole("--data", options.data ?? 3, 2, 16);
  const settings = merge(
    { tolerate: 2, minBackups: 0, evict: "none", multiPerKey: false },
    options,
  );
  const partitions = whole(
    "--partitions",
    options.partitions ?? DEFAULT_PARTITIONS,
    1,
    PARTITIONS_MAX,
  );
  const persist = options.persist ?? "off";
  if (!PERSIST_MODES.includes(persist)) {
    throw new Rejection("usage", "--persist must be off, async or sync");
  }
  const backups = options.backups ?? "memory";
  if (backups !== "memory" && backups !== "disk") {
    throw new Rejection("usage", "--backups must be memory or disk");
  }
  if (backups === "disk" && tier !== "replicate") {
    throw new Rejection(
      "usage",
      "--backups disk is for the replicate tier; coded tiers keep parity in memory",
    );
  }
  requireNodes(map, data, settings.tolerate);
  const diskless = map.nodes.find((node) => node.state !== "gone" && node.diskId === undefined);
  if (needsDisk({ persist, backups }) && diskless !== undefined) {
    const flag = persist === "off" ? "--backups disk" : `--persist ${persist}`;
    throw new Rejection(
      "usage",
      `${flag} needs --data-dir on every node, and ${diskless.address} has none`,
    );
  }

  const groupCount = Math.max(1, Math.round(partitions / data));
  const seats = plan({ name, backups, data, groupCount, ...settings }, eligibleNodes(map), null);
  const groups = seats.map((target) => ({
    epoch: map.epoch,
    primaries: target.primaries.map((node) => draft.newborn(node)),
    // Every copy of an empty partition is complete.
    backups: target.backups.map((node, row) => ({ node, row, since: map.epoch, ready: true })),
    heirs: [],
    departed: [],
    target,
    home: target,
  }));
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
  const model = keyspaceNamed(map, DEFAULT_KEYSPACE);
  const options = { ...model, partitions: partitionCount(model) };
  createKeyspace(draft, databaseName(map, number), options, number);
}

export function setKeyspace(draft: Draft, name: string, change: Partial<KeyspaceSettings>): void {
  const keyspace = keyspaceNamed(draft.map, name);
  const settings = merge(keyspace, change);
  if (settings.tolerate !== keyspace.tolerate) {
    requireNodes(draft.map, keyspace.data, settings.tolerate);
    draft.replan.add(keyspace);
    draft.raisesDoubt ||= settings.tolerate < keyspace.tolerate;
  }
  Object.assign(keyspace, settings);
}

export function dropKeyspace(draft: Draft, name: string): void {
  const { map } = draft;
  const keyspace = keyspaceNamed(map, name);
  if (name === DEFAULT_KEYSPACE) throw new Rejection("usage", "keyspace default cannot be dropped");
  map.keyspaces = map.keyspaces.filter((other) => other !== keyspace);
  map.highestDroppedNumber = Math.max(map.highestDroppedNumber ?? 0, keyspace.number);
  draft.note("info", `keyspace ${name} is dropped`);
}
