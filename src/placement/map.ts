/**
 * The map: who plays which role, as numbered by its epoch. It is plain JSON, and never changed once
 * published. Nodes are named by an id that belongs to one incarnation.
 */
import type { KeyspaceSettings, PersistMode, TierName } from "../../protocol/admin.ts";
import type { Release } from "../../protocol/release.ts";

export const MAP_FORMAT = 1;

export interface ClusterMap {
  format: number;
  clusterId: string;
  foundedAtMs: number;
  epoch: number;
  /** The feature level, once it has risen. Read it with {@link levelOf}. */
  level?: number;
  /** Where nodes may find a coordinator. */
  coordinators: string[];
  /** The next id for a node or keyspace. Ids are never used twice. */
  nextId: number;
  /** Of the keyspaces that have been dropped. */
  highestDroppedNumber?: number;
  nodes: NodeEntry[];
  keyspaces: Keyspace[];
}

/** What a process says of itself when it registers. */
export interface NodeIdentity {
  address: string;
  incarnation: string;
  zone: string;
  /** Read it with `machineName`. */
  machine?: string;
  pid: number;
  /** Sets the node's share of the roles. */
  maxMemoryBytes: number;
  /** 0 when closed. */
  respPort: number;
  /** Names its data folder, which outlives incarnations. Absent without one. */
  diskId?: string;
  /** Its place in a BCube network, if it has declared one. */
  cube?: CubePlace;
  release?: Release;
}

export interface CubePlace {
  /** By level, from 0. Two nodes that differ in one level alone share that level's switch. */
  coordinates: number[];
  /** Its address on each level's switch. */
  addresses: string[];
}

export interface NodeEntry extends NodeIdentity {
  id: number;
  /** A `down` node is suspected and may return with its memory. A `gone` one has exited. */
  state: "up" | "down" | "gone";
  draining: boolean;
  /** It answers far later than the others, or did until lately. */
  slow?: true;
  /** It has been `down` or slow, and so may have lost roles without having restarted. */
  wasSuspected?: true;
  /** The keyspaces in which it held roles then. Absent if its coordinator did not record them. */
  suspectedIn?: number[];
  /** It is `gone` because a node with another's folder took its address. Its own may yet return. */
  isFolderAwaited?: true;
}

/** One layout of a keyspace. While a keyspace is reshaped, the map lists two: see `layouts.ts`. */
export interface Keyspace extends KeyspaceSettings {
  id: number;
  name: string;
  /** What Redis clients SELECT. `databases.ts` has the rules. */
  number: number;
  tier: TierName;
  persist: PersistMode;
  backups: "memory" | "disk";
  /** Partitions in a group: 1 for `replicate`. Partition `p` is column `p % data` of its group. */
  data: number;
  groups: Group[];
  /** Before this Unix time no key expires. `import --follow` keeps it ahead. */
  expiryHeldUntilMs?: number;
  /** The last map in which it may have lost acknowledged writes. */
  lossEpoch?: number;
  /** From its first reshape on. */
  lineage?: Lineage;
  reshape?: Reshape;
}

/** What all layouts of a keyspace have in common. */
export interface Lineage {
  /** The id and the partition count of the first. Clients go on knowing the keyspace by these. */
  id: number;
  partitions: number;
  /** Counts the times that a reshape has begun, turned or ended. */
  stage: number;
}

export interface Reshape {
  /** The newer layout serves the slots below it, and the older one the rest. */
  boundary: number;
  isNew: boolean;
  /** Slots move to this layout. That is the newer one, unless the reshape has been turned back. */
  isGoal: boolean;
  otherPartitions: number;
  /** The latest birth in either layout. */
  bornAtMs: number;
  batch?: SlotBatch;
}

/** The slots next to the boundary that are being copied to the goal: all that some groups serve. */
export interface SlotBatch {
  first: number;
  end: number;
  /** The epoch in which this attempt began. None outlives the term of a primary that has a part in it. */
  since: number;
  /** The epoch from which those primaries hold requests, for the last round. */
  seal?: number;
}

export interface Group {
  /** The epoch in which a role last changed. */
  epoch: number;
  /** One for each column. None in a **vacant** group, whose slots the other layout serves. */
  primaries: PrimaryRole[];
  backups: BackupRole[];
  heirs: HeirRole[];
  /** The parity rows of backups removed lately, which they get again if they return. */
  departed: { node: number; row: number }[];
  /** Where the roles should be. */
  target: Seats;
  /** The target when no node was last missing. A node that returns gets these roles back. */
  home: Seats;
  /** The slow node that it goes on without, and any node from outside that is to lead instead. */
  aside?: { node: number; standIn?: number };
}

export interface PrimaryRole {
  node: number;
  /** The epoch in which this node became primary. */
  term: number;
  /** When the partition last started empty. Copies with another value share no history with it. */
  bornAtMs: number;
  /** Seeds the hashing of keys, alike in all copies. */
  seed: number;
  /** It was promoted, and has yet to decode its coded chunks or to load from a disk backup. */
  decoding: boolean;
}

export interface BackupRole {
  node: number;
  /** Its row of the code's generator matrix. */
  row: number;
  /** The epoch in which its copy began. */
  since: number;
  /** Its copy is complete, so it counts towards the tolerance. */
  ready: boolean;
}

/** A node that copies a partition whole, to become its primary, where a backup has too little. */
export interface HeirRole {
  node: number;
  column: number;
  since: number;
}

/** Node ids for a group's roles, all different. */
export interface Seats {
  primaries: number[];
  backups: number[];
  /** Under CubicRing placement, the node that takes over from a failed primary. */
  recovery?: number;
}

type Age = Pick<ClusterMap, "epoch" | "level">;

export function levelOf(map: Age | null): number {
  return map?.level ?? 1;
}

/**
 * The level comes first, since it never falls: a map with a lower one and a higher epoch is the work
 * of an older coordinator that the nodes have refused.
 */
export function isNewer(a: Age, b: Age): boolean {
  return levelOf(a) === levelOf(b) ? a.epoch > b.epoch : levelOf(a) > levelOf(b);
}

/** Whether each backup is a whole copy in memory, which can lead as it is. */
export function hasWholeBackups(keyspace: Keyspace): boolean {
  return keyspace.data === 1 && keyspace.backups === "memory";
}

export function needsDisk({ persist, backups }: Pick<Keyspace, "persist" | "backups">): boolean {
  return persist !== "off" || backups === "disk";
}

export function partitionCount(keyspace: Keyspace): number {
  return keyspace.groups.length * keyspace.data;
}

export function groupOf(keyspace: Keyspace, partition: number): Group {
  return keyspace.groups[Math.floor(partition / keyspace.data)];
}

export function primaryOf(keyspace: Keyspace, partition: number): PrimaryRole {
  return groupOf(keyspace, partition).primaries[partition % keyspace.data];
}

/** Whether what it held of the keyspace may still come back, in its memory or on its disk. */
export function mayReturn({ persist }: Keyspace, node: NodeEntry | undefined): boolean {
  return node?.state === "down" || (persist !== "off" && node?.isFolderAwaited === true);
}

/** Whether `node` is an earlier incarnation that used the same data folder as `self`. */
export function isPredecessor(node: NodeEntry, self: NodeEntry): boolean {
  return node.state === "gone" && sharesFolder(node, self);
}

export function sharesFolder(a: { diskId?: string }, b: { diskId?: string }): boolean {
  return a.diskId !== undefined && a.diskId === b.diskId;
}

export function findNode(map: ClusterMap, id: number): NodeEntry | undefined {
  return map.nodes.find((node) => node.id === id);
}

/** Of two layouts, the older. */
export function findKeyspace<K extends { name: string }>(
  map: { keyspaces: K[] },
  name: string,
): K | undefined {
  return map.keyspaces.find((keyspace) => keyspace.name === name);
}

/** The nodes that verify a group: its first backup, or each backup that is on disk. */
export function checkersOf(keyspace: Keyspace, group: Group): number[] {
  const ready = group.backups.filter((backup) => backup.ready).map(({ node }) => node);
  return keyspace.backups === "disk" ? ready : ready.slice(0, 1);
}

/** Every node with a role in the group, once for each role. */
export function membersOf(group: Group): number[] {
  const members: number[] = [];
  for (const { node } of group.primaries) members.push(node);
  for (const { node } of group.backups) members.push(node);
  for (const { node } of group.heirs) members.push(node);
  return members;
}

export function leads({ primaries }: Group, id: number): boolean {
  return primaries.some(({ node }) => node === id);
}

export function isDecoding({ primaries }: Group): boolean {
  return primaries.some(({ decoding }) => decoding);
}

/** The roles whose copies are under way. */
export function copiesOf(group: Group): { node: number }[] {
  return [...group.backups.filter(({ ready }) => !ready), ...group.heirs];
}

export function hasRoleIn({ groups }: Keyspace, node: number): boolean {
  return groups.some((group) => membersOf(group).includes(node));
}

export function wasSuspectedIn(keyspace: Keyspace, node: NodeEntry): boolean {
  return node.wasSuspected === true && (node.suspectedIn?.includes(keyspace.id) ?? true);
}

/** What a node sends to a coordinator that has welcomed it. */
export interface Registration {
  identity: NodeIdentity;
  /** 0 if it has not joined yet. */
  id: number;
  /** Its map, if that is newer than the coordinator's or of another cluster. */
  map: ClusterMap | null;
  claims: DiskClaims | null;
}

/** What a process found in its data folder when it started. */
export interface DiskClaims {
  /** Keyspaces from this id on were created after the folder's last map. 0 if that is unknown. */
  nextId: number;
  groups: GroupClaim[];
}

export interface GroupClaim {
  keyspace: number;
  group: number;
  /** The row of its parity, if it has any. */
  row: number | null;
  /** It has a complete backup on disk. */
  hasSpool?: boolean;
  columns: ({ bornAtMs: number; position: number; commit: number; holdsCoded: boolean } | null)[];
}
