/** Administration requests and their replies. They travel as JSON, to the coordinator. */
import type { NodeTraffic } from "./traffic.ts";

export const TIERS = ["replicate", "hybrid", "all-encoding"] as const;
export type TierName = typeof TIERS[number];

export const PERSIST_MODES = ["off", "async", "sync"] as const;
export type PersistMode = typeof PERSIST_MODES[number];

/** What may change while a keyspace serves. */
export interface KeyspaceSettings {
  tolerate: number;
  /** Writes are refused while a group has fewer complete backups. */
  minBackups: number;
  evict: "none" | "lru";
  /** Makes a Redis MULTI faster, and atomic only within each partition. */
  multiPerKey: boolean;
  /** Its keyspace notifications, in the letters of `keyspace_events.ts`. Absent or empty for none. */
  notify?: string;
}

/** What changes only by moving every key. */
export interface KeyspaceShape {
  tier: TierName;
  data: number;
  partitions: number;
  persist: PersistMode;
  backups: "memory" | "disk";
}

export interface KeyspaceOptions extends Partial<KeyspaceSettings>, Partial<KeyspaceShape> {
  tier: TierName;
}

export interface ProcessStatus {
  address: string;
  /** The release that it runs, and the highest feature level of that. Null where unknown. */
  version: string | null;
  supportedLevel: number | null;
}

export interface NodeStatus extends ProcessStatus {
  /** `idle` is a drained node that holds no role. */
  state: "up" | "down" | "draining" | "idle";
  /** It answers far later than the others, and the groups that can spare it go on without it. */
  slow?: true;
  pid: number;
  zone: string;
  /** Nodes with the same fail together. Its own address if it names none. Earlier releases leave it out. */
  machine?: string;
  primaries: number;
  backups: number;
  memoryBytes: number;
  maxMemoryBytes: number;
  /** How much higher a limit its repairs and moves need. Earlier releases leave it out. */
  missingBytes?: number;
  /** What its own clients have asked for since it started. */
  operations: number;
  /** How many of those fell in each bucket of its latency metric. Empty if it has not reported. */
  latency: number[];
  /** What became of those. Left out if it has not reported, or it or the coordinator runs 0.1.0. */
  traffic?: NodeTraffic;
  /** How far its wall clock is ahead of the cluster's median. Null where unknown. */
  clockSkewMs: number | null;
}

export interface KeyspaceStatus extends KeyspaceSettings {
  name: string;
  /** What Redis clients SELECT. */
  number: number;
  tier: TierName;
  data: number;
  partitions: number;
  persist: PersistMode;
  backups: "memory" | "disk";
  /** Further failures of machines that the weakest group would survive now. */
  tolerates: number;
  /** Those whose reads fail. */
  unavailablePartitions: number;
  /** Their share of the slots, and so of the keys, from 0 to 1. */
  unavailableShare: number;
  keys: number;
  payloadBytes: number;
  storedBytes: number;
  /** `keys` and `payloadBytes` may be too low, because a primary is away, or new and still counting. */
  undercounted: boolean;
  /**
   * The part of `storedBytes` that is parity only because partitions differ in size. It is left out
   * unless the cluster is healthy, and while a primary or the coordinator is of an earlier release.
   */
  skewBytes?: number;
  /** That is much of what coding would save, and there is a warning. */
  skewed?: true;
  /** Until a reshape has ended, the fields of the shape above stay the old ones. */
  reshape?: ReshapeStatus;
}

export interface ReshapeStatus {
  goal: KeyspaceShape;
  /** The share of the slots that have the goal's shape, from 0 to 1. */
  done: number;
  /** The goal is the old shape again. */
  turnedBack: boolean;
  waitsFor: "nodes" | "memory" | "repair" | null;
  /** Null until there is progress to judge by, and while it waits. */
  secondsLeft: number | null;
}

export interface RepairStatus {
  /** Groups that are being decoded or copied, or wait for it. */
  groupsLeft: number;
  groupsTotal: number;
  bytesPerSecond: number;
  /** Of those left, the ones that wait for memory that is missing. Earlier releases leave it out. */
  groupsWaiting?: number;
  /** Null until there is progress to judge by, and while memory is missing. */
  secondsLeft: number | null;
}

/** Programs may rely on these names. A later release may add more. */
export type ProblemKind =
  | "no-nodes"
  | "partitions-lost"
  | "partitions-waiting"
  | "partitions-loading"
  | "too-few-backups"
  | "disk-fault"
  | "out-of-memory"
  | "partition-full"
  | "no-coordinator"
  | "coordinator-waiting"
  | "node-down"
  | "node-silent"
  | "repair-lacks-memory"
  | "too-few-machines"
  | "low-tolerance"
  | "node-slow"
  | "reshape-waiting"
  | "feature-level"
  | "low-headroom"
  | "shared-host"
  | "embedded-coordinator"
  | "clock-skew"
  | "not-persistent"
  | "uneven-partitions"
  | "expiry-held"
  | "other"
  | "repairing"
  | "reshaping"
  | "node-behind";

export interface Problem {
  kind: ProblemKind;
  /** `critical`: requests fail now. `warning`: somebody should act. `info`: it ends by itself. */
  severity: "critical" | "warning" | "info";
  /** A node or coordinator goes by its address. The cluster's name is empty. */
  subject: { type: "cluster" | "coordinator" | "machine" | "node" | "keyspace"; name: string };
  /** What is wrong, in a clause that names the subject. It has no capital and no full stop. */
  cause: string;
  /** What to do, in the same form. Where there is a command, it leads up to that. */
  advice: string;
  /** A whole `weft` command, but for the flags that reach the cluster. Null where none helps. */
  command: string | null;
}

export interface ClusterStatus {
  epoch: number;
  /** The feature level in use. Any release that supports it may join. */
  level: number;
  health: "healthy" | "degraded" | "unavailable";
  /** It has all its redundancy and nothing to repair, though it may be full or being reshaped. */
  whole?: true;
  /** It is `degraded` only because a keyspace is being reshaped. */
  onlyReshaping?: true;
  /** Null when a node answers from its own map because no coordinator can be reached. */
  coordinator: string | null;
  /** That one first, then those that stand by. */
  coordinators: ProcessStatus[];
  nodes: NodeStatus[];
  keyspaces: KeyspaceStatus[];
  repair: RepairStatus | null;
  /** The worst first. */
  problems: Problem[];
  /** Those that are more than `info`, each as one line. */
  warnings: string[];
}

export interface DrainProgress {
  /** Roles that the node still holds. */
  roles: number;
  /** No other node can take them, so waiting will not help. */
  stuck: boolean;
  /** The tolerance that each keyspace has without the node; -1 where it would lose data. */
  tolerance: { keyspace: string; tolerates: number; tolerate: number }[];
}

export interface LostPartition {
  partition: number;
  firstSlot: number;
  lastSlot: number;
}

export interface Mismatch {
  keyspace: string;
  group: number;
  /** The node whose bytes disagree with the others'. */
  address: string;
  role: "primary" | "backup";
  arena: number;
  chunk: number;
  repaired: boolean;
}

export interface VerifyResult {
  chunks: number;
  mismatchCount: number;
  /** The first hundred. */
  mismatches: Mismatch[];
  /** Groups that could not be checked, because they are being rebuilt or are unavailable. */
  skippedGroups: number;
}

/** Each command's arguments and reply. */
export interface AdminCommands {
  "status": [Record<never, never>, ClusterStatus];
  "create-keyspace": [{ name: string; options: KeyspaceOptions }, null];
  /** A command of its own, since an earlier release would ignore the number. */
  "create-numbered-keyspace": [{ name: string; number: number; options: KeyspaceOptions }, null];
  /** Makes the keyspace with a number from 1 to 15, with `default`'s settings, unless there is one. */
  "open-database": [{ number: number }, null];
  /** Answered at once: no node has a later map. */
  "newest-epoch": [Record<never, never>, { epoch: number }];
  "set-keyspace": [{ name: string; settings: Partial<KeyspaceSettings> }, null];
  /**
   * Starts a reshape, or turns one back, and changes the settings too. What `shape` leaves out stays as in
   * the shape last asked for. The reply is the shape that the keyspace is going to have.
   */
  "reshape-keyspace": [
    { name: string; shape: Partial<KeyspaceShape>; settings: Partial<KeyspaceSettings> },
    KeyspaceShape,
  ];
  /**
   * No key expires for so long from now. It replaces any earlier hold, so 0 ends one. `history` changes
   * whenever the keyspace may have lost acknowledged writes.
   */
  "hold-expiry": [{ name: string; forMs: number }, { history: string }];
  "drop-keyspace": [{ name: string }, null];
  "accept-loss": [{ name: string }, LostPartition[]];
  /**
   * Starts the drain and reports on it. Ask again until `roles` is 0 or it is `stuck`. The nodes at
   * `siblings` leave with that at `address`, and the report is then of them all as one.
   */
  "drain": [{ address: string; siblings?: string[] }, DrainProgress];
  "rejoin": [{ address: string }, null];
  /** Precedes the first use of a feature. Its name is for messages. */
  "raise-level": [{ level: number; feature: string }, null];
  /** Answered when every group has been checked, which may take minutes. */
  "verify": [{ name?: string; repair: boolean }, VerifyResult];
}

export type AdminCommand = keyof AdminCommands;
export type AdminRequest = {
  [C in AdminCommand]: { command: C } & AdminCommands[C][0];
}[AdminCommand];
export type AdminResult<C extends AdminCommand = AdminCommand> = AdminCommands[C][1];

export type AdminOutcome = "not-applied" | "unknown";

export interface AdminFailure {
  ok: false;
  /** `usage` blames the request; `cluster` says that it could not be carried out now. */
  blame: "usage" | "cluster";
  /** Earlier releases leave it out. Read it with `outcomeOf` in `first_release.ts`. */
  outcome?: AdminOutcome;
  message: string;
}

export type AdminReply = { ok: true; result: AdminResult } | AdminFailure;

export function usageFault(message: string): AdminFailure {
  return { ok: false, blame: "usage", outcome: "not-applied", message };
}

/** The message states the outcome too, since it may be shown alone. */
export function clusterFault(outcome: AdminOutcome, reason: string): AdminFailure {
  const message = `${outcome === "unknown" ? "outcome unknown" : "not applied"}: ${reason}`;
  return { ok: false, blame: "cluster", outcome, message };
}
