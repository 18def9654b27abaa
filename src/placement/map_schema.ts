/**
 * What a map, a change to one or a registration from a link must satisfy before anything acts on it. The types are
 * declared in `map.ts`, because the client library uses them and depends on no package.
 */
import * as v from "valibot";
import { PERSIST_MODES, TIERS } from "../../protocol/admin.ts";
import { FormatError } from "../../protocol/bytes.ts";
import { RELEASE } from "../../protocol/control.ts";
import { type Fields, FINITE, WHOLE } from "../../protocol/schema.ts";
import { DATA_MAX, PARITY_MAX } from "../coding/mod.ts";
import { overlaps, servedSlots, slotsOfGroup } from "./layouts.ts";
import {
  type BackupRole,
  type ClusterMap,
  type DiskClaims,
  type Group,
  type GroupClaim,
  type HeirRole,
  type Keyspace,
  type Lineage,
  MAP_FORMAT,
  membersOf,
  type NodeEntry,
  type NodeIdentity,
  type PrimaryRole,
  type Registration,
  type Reshape,
  type Seats,
  type SlotBatch,
} from "./map.ts";
import { applyChange, type KeyspaceChange, type MapChange, type MapName } from "./map_change.ts";
import { SLOT_COUNT } from "./slots.ts";

const IDENTITY = v.object(
  {
    address: v.string(),
    incarnation: v.string(),
    zone: v.string(),
    machine: v.optional(v.string()),
    pid: FINITE,
    maxMemoryBytes: v.pipe(FINITE, v.gtValue(0)),
    respPort: WHOLE,
    diskId: v.optional(v.string()),
    cube: v.optional(v.object({ coordinates: v.array(WHOLE), addresses: v.array(v.string()) })),
    release: v.optional(RELEASE),
  } satisfies Fields<NodeIdentity>,
);

const NODE = v.object(
  {
    ...IDENTITY.entries,
    id: WHOLE,
    state: v.picklist(["up", "down", "gone"]),
    draining: v.boolean(),
    slow: v.optional(v.literal(true)),
    wasSuspected: v.optional(v.literal(true)),
    suspectedIn: v.optional(v.array(WHOLE)),
    isFolderAwaited: v.optional(v.literal(true)),
  } satisfies Fields<NodeEntry>,
);

const PRIMARY = v.object(
  {
    node: WHOLE,
    term: WHOLE,
    bornAtMs: FINITE,
    seed: WHOLE,
    decoding: v.boolean(),
  } satisfies Fields<PrimaryRole>,
);

const BACKUP = v.object(
  { node: WHOLE, row: WHOLE, since: WHOLE, ready: v.boolean() } satisfies Fields<BackupRole>,
);

const HEIR = v.object({ node: WHOLE, column: WHOLE, since: WHOLE } satisfies Fields<HeirRole>);

const SEATS = v.object(
  {
    primaries: v.array(WHOLE),
    backups: v.array(WHOLE),
    recovery: v.optional(WHOLE),
  } satisfies Fields<Seats>,
);

const GROUP = v.object(
  {
    epoch: WHOLE,
    primaries: v.array(PRIMARY),
    backups: v.array(BACKUP),
    heirs: v.array(HEIR),
    departed: v.array(v.object({ node: WHOLE, row: WHOLE })),
    target: SEATS,
    home: SEATS,
    aside: v.optional(v.object({ node: WHOLE, standIn: v.optional(WHOLE) })),
  } satisfies Fields<Group>,
);

const SLOT_BOUND = v.pipe(WHOLE, v.maxValue(SLOT_COUNT));

const BATCH = v.object(
  {
    first: SLOT_BOUND,
    end: SLOT_BOUND,
    since: WHOLE,
    seal: v.optional(WHOLE),
  } satisfies Fields<SlotBatch>,
);

const RESHAPE = v.object(
  {
    boundary: SLOT_BOUND,
    isNew: v.boolean(),
    isGoal: v.boolean(),
    otherPartitions: WHOLE,
    bornAtMs: FINITE,
    batch: v.optional(BATCH),
  } satisfies Fields<Reshape>,
);

const LINEAGE = v.object({ id: WHOLE, partitions: WHOLE, stage: WHOLE } satisfies Fields<Lineage>);

const KEYSPACE = v.object(
  {
    id: WHOLE,
    name: v.string(),
    number: WHOLE,
    tier: v.picklist(TIERS),
    persist: v.picklist(PERSIST_MODES),
    backups: v.picklist(["memory", "disk"]),
    data: WHOLE,
    tolerate: WHOLE,
    minBackups: WHOLE,
    evict: v.picklist(["none", "lru"]),
    multiPerKey: v.boolean(),
    notify: v.optional(v.string()),
    groups: v.array(GROUP),
    expiryHeldUntilMs: v.optional(FINITE),
    lossEpoch: v.optional(WHOLE),
    lineage: v.optional(LINEAGE),
    reshape: v.optional(RESHAPE),
  } satisfies Fields<Keyspace>,
);

const MISFIT = "has groups that do not fit its code";
const UNLISTED = "does not list each member exactly once";

function fitsCode(keyspace: Keyspace): boolean {
  const { data, tier, groups } = keyspace;
  const mayBeVacant = (index: number) =>
    !overlaps(slotsOfGroup(keyspace, index), servedSlots(keyspace));
  const fits = ({ primaries, backups, heirs, target, home }: Group, index: number) =>
    (primaries.length === data || (primaries.length === 0 && mayBeVacant(index))) &&
    target.primaries.length === data &&
    home.primaries.length === data && heirs.every(({ column }) => column < data) &&
    (data === 1 || backups.every(({ row }) => row < PARITY_MAX));
  return (tier === "replicate" ? data === 1 : data >= 2 && data <= DATA_MAX) &&
    groups.length > 0 && groups.every(fits);
}

function hasEveryMember(nodes: NodeEntry[], keyspaces: Keyspace[]): boolean {
  const ids = new Set(nodes.map(({ id }) => id));
  const isListed = (group: Group) => membersOf(group).every((id) => ids.has(id));
  return ids.size === nodes.length && keyspaces.every(({ groups }) => groups.every(isListed));
}

const MAP_FIELDS = {
  format: v.literal(MAP_FORMAT),
  clusterId: v.string(),
  foundedAtMs: FINITE,
  epoch: WHOLE,
  level: v.optional(WHOLE),
  coordinators: v.array(v.string()),
  nextId: WHOLE,
  highestDroppedNumber: v.optional(WHOLE),
  nodes: v.array(NODE),
  keyspaces: v.array(v.pipe(KEYSPACE, v.check((keyspace) => fitsCode(keyspace), MISFIT))),
} satisfies Fields<ClusterMap>;

export const MAP: v.GenericSchema<ClusterMap> = v.pipe(
  v.object(MAP_FIELDS),
  v.check(({ nodes, keyspaces }) => hasEveryMember(nodes, keyspaces), UNLISTED),
);

/** Unlike a union, it reports the field that is wrong. */
function wholeOr<T>(schema: v.GenericSchema<T>): v.GenericSchema<T | number> {
  return v.lazy((value) => typeof value === "number" ? WHOLE : schema);
}

const KEYSPACE_CHANGE = v.object(
  { ...KEYSPACE.entries, groups: v.array(wholeOr(GROUP)) } satisfies Fields<KeyspaceChange>,
);

/** What it makes must then pass {@link applyChecked}. */
export const MAP_CHANGE: v.GenericSchema<MapChange> = v.object(
  {
    ...MAP_FIELDS,
    base: v.object({ epoch: WHOLE, digest: v.optional(WHOLE) } satisfies Fields<MapName>),
    nodes: v.nullable(MAP_FIELDS.nodes),
    keyspaces: v.array(wholeOr(KEYSPACE_CHANGE)),
  } satisfies Fields<MapChange>,
);

/** Throws a FormatError unless the result satisfies {@link MAP}, as `base` must. */
export function applyChecked(base: ClusterMap, change: MapChange): ClusterMap {
  const map = applyChange(base, change);
  const changed = map.keyspaces.filter((keyspace) => !base.keyspaces.includes(keyspace));
  if (!changed.every(fitsCode)) throw new FormatError(`a keyspace of a changed map ${MISFIT}`);
  if (hasEveryMember(map.nodes, map.nodes === base.nodes ? changed : map.keyspaces)) return map;
  throw new FormatError(`a changed map ${UNLISTED}`);
}

/** Nothing more of it is read: the node that brings it is told why it is refused. */
const OF_ANOTHER_FORMAT = v.object({ format: v.pipe(WHOLE, v.notValue(MAP_FORMAT)) });
const ANY_MAP = v.lazy((map) =>
  v.is(OF_ANOTHER_FORMAT, map) ? v.custom<ClusterMap>(() => true) : MAP
);

const COLUMN = v.object({
  bornAtMs: FINITE,
  position: FINITE,
  commit: FINITE,
  holdsCoded: v.boolean(),
});

const CLAIM = v.object(
  {
    keyspace: WHOLE,
    group: WHOLE,
    row: v.nullable(WHOLE),
    hasSpool: v.optional(v.boolean()),
    columns: v.array(v.nullable(COLUMN)),
  } satisfies Fields<GroupClaim>,
);

const CLAIMS = v.object({ nextId: WHOLE, groups: v.array(CLAIM) } satisfies Fields<DiskClaims>);

export const REGISTRATION: v.GenericSchema<Registration> = v.object(
  {
    identity: IDENTITY,
    id: WHOLE,
    map: v.nullable(ANY_MAP),
    claims: v.nullable(CLAIMS),
  } satisfies Fields<Registration>,
);
