/** What a map or a registration from a link must satisfy before anything acts on it. */
import { PERSIST_MODES, TIERS } from "../../protocol/admin.ts";
import { RELEASE } from "../../protocol/control_shapes.ts";
import {
  type Fields,
  list,
  nullable,
  number,
  oneOf,
  optional,
  record,
  type Shape,
  text,
  truth,
  whole,
} from "../../protocol/shape.ts";
import { DATA_MAX, PARITY_MAX } from "../coding/mod.ts";
import {
  type ClusterMap,
  type DiskClaims,
  type Group,
  type GroupClaim,
  type Keyspace,
  MAP_FORMAT,
  membersOf,
  type NodeEntry,
  type NodeIdentity,
  type Registration,
  type Seats,
} from "./map.ts";

const IDENTITY_FIELDS: Fields<NodeIdentity> = {
  address: text,
  incarnation: text,
  zone: text,
  pid: number,
  maxMemoryBytes: (value): value is number => number(value) && value > 0,
  respPort: whole,
  diskId: optional(text),
  cube: optional(record({ coordinates: list(whole), addresses: list(text) })),
  release: optional(RELEASE),
};

const NODE = record<NodeEntry>({
  ...IDENTITY_FIELDS,
  id: whole,
  state: oneOf(["up", "down", "gone"]),
  draining: truth,
  wasSuspected: optional(oneOf([true])),
  suspectedIn: optional(list(whole)),
  isFolderAwaited: optional(oneOf([true])),
});

const SEATS = record<Seats>({
  primaries: list(whole),
  backups: list(whole),
  recovery: optional(whole),
});

const GROUP = record<Group>({
  epoch: whole,
  primaries: list(
    record({ node: whole, term: whole, bornAtMs: number, seed: whole, decoding: truth }),
  ),
  backups: list(record({ node: whole, row: whole, since: whole, ready: truth })),
  heirs: list(record({ node: whole, column: whole, since: whole })),
  departed: list(record({ node: whole, row: whole })),
  target: SEATS,
  home: SEATS,
});

function fitsCode({ data, tier, groups }: Keyspace): boolean {
  const fits = (group: Group) =>
    [group, group.target, group.home].every(({ primaries }) => primaries.length === data) &&
    group.heirs.every(({ column }) => column < data) &&
    group.backups.every(({ row }) => data === 1 || row < PARITY_MAX);
  return (tier === "replicate" ? data === 1 : data >= 2 && data <= DATA_MAX) &&
    groups.length > 0 && groups.every(fits);
}

const KEYSPACE = record<Keyspace>({
  id: whole,
  name: text,
  number: whole,
  tier: oneOf(TIERS),
  persist: oneOf(PERSIST_MODES),
  backups: oneOf(["memory", "disk"]),
  data: whole,
  tolerate: whole,
  minBackups: whole,
  evict: oneOf(["none", "lru"]),
  multiPerKey: truth,
  groups: list(GROUP),
}, fitsCode);

function hasEveryMember({ nodes, keyspaces }: ClusterMap): boolean {
  const ids = new Set(nodes.map(({ id }) => id));
  return ids.size === nodes.length &&
    keyspaces.every(({ groups }) => groups.flatMap(membersOf).every((id) => ids.has(id)));
}

export const MAP: Shape<ClusterMap> = record<ClusterMap>({
  format: oneOf([MAP_FORMAT]),
  clusterId: text,
  foundedAtMs: number,
  epoch: whole,
  level: optional(whole),
  coordinators: list(text),
  nextId: whole,
  nodes: list(NODE),
  keyspaces: list(KEYSPACE),
}, hasEveryMember);

/** Nothing more of it is read: the node that brings it is told why it is refused. */
const OF_ANOTHER_FORMAT = record({ format: whole }, ({ format }) => format !== MAP_FORMAT);

const CLAIM = record<GroupClaim>({
  keyspace: whole,
  group: whole,
  row: nullable(whole),
  columns: list(
    nullable(record({ bornAtMs: number, position: number, commit: number, holdsCoded: truth })),
  ),
});

export const REGISTRATION: Shape<Registration> = record<Registration>({
  identity: record(IDENTITY_FIELDS),
  id: whole,
  map: nullable((value): value is ClusterMap => MAP(value) || OF_ANOTHER_FORMAT(value)),
  claims: nullable(record<DiskClaims>({ nextId: whole, groups: list(CLAIM) })),
});
