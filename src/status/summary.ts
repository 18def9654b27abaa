/**
 * The figures and words that `weft status` and the status page share. They follow from the status
 * alone, and the page runs this file in the browser.
 */
import type {
  ClusterStatus,
  KeyspaceStatus,
  NodeStatus,
  Problem,
  ProblemKind,
} from "../../protocol/admin.ts";
import { counted } from "../base/quantities.ts";
import { failureUnit, machineName } from "../placement/machines.ts";

/** Below either payload, what a keyspace takes is mostly the fixed cost of its partitions. */
const COMPARED_BYTES_MIN = 2 ** 20;
const COMPARED_PARTITION_BYTES_MIN = 4096;
const NAMES_MAX = 3;
const REFUSALS: ProblemKind[] = [
  "too-few-backups",
  "disk-fault",
  "out-of-memory",
  "partition-full",
];

export interface Headline {
  tone: "good" | "warn" | "bad";
  /** Further failures that lose nothing, leaving out keyspaces that are set to tolerate none. */
  survives: number;
  /** Such as "survives 2 machine failures (except sessions, set to tolerate 0)". */
  text: string;
}

export interface Saving {
  /** Whole copies that would tolerate as many failures. */
  copies: number;
  /** The memory taken, over the keys and values of those copies. Below 1 it is a saving. */
  ratio: number;
}

/** Why memory cannot be set against whole copies now. */
export type NoSaving = "unknown" | "redundancy is missing" | "data is moving" | "too little data";

/** The colour of the health. A cluster that only refuses writes is `degraded`, and yet it is bad. */
export function toneOf({ health, problems }: ClusterStatus): Headline["tone"] {
  if (health === "unavailable" || problems[0]?.severity === "critical") return "bad";
  return health === "healthy" ? "good" : "warn";
}

export function headlineOf({ keyspaces, nodes, problems }: ClusterStatus): Headline {
  if (keyspaces.length === 0) return { tone: "bad", survives: 0, text: "no node has joined" };
  const guarded = keyspaces.filter(({ tolerate }) => tolerate > 0);
  const deciding = guarded.length > 0 ? guarded : keyspaces;
  const failing = keyspaces.filter(({ unavailablePartitions }) => unavailablePartitions > 0)
    .sort((a, b) => b.unavailableShare - a.unavailableShare);
  const shares = failing.map((one) => `${formatShare(one.unavailableShare)} of ${one.name}`);
  const outage = `cannot read ${listed(shares)}`;
  if (failing.some((one) => deciding.includes(one))) {
    return { tone: "bad", survives: 0, text: outage };
  }
  const survives = Math.min(...deciding.map(({ tolerates }) => tolerates));
  const failure = `${failureUnit(nodes)} failure`;
  const exempt = keyspaces.filter((one) => !deciding.includes(one)).map(({ name }) => name);
  const exception = exempt.length > 0 ? ` (except ${listed(exempt)}, set to tolerate 0)` : "";
  const failures = survives === 0 ? `no ${failure}` : counted(survives, failure) + exception;
  const refuses = problems.some(({ kind, severity }) =>
    severity === "critical" && REFUSALS.includes(kind)
  );
  return {
    tone: deciding.some(({ tolerates, tolerate }) => tolerates < tolerate) ? "warn" : "good",
    survives,
    text: `${refuses ? "refuses some writes, " : ""}survives ${failures}` +
      (failing.length > 0 ? `, but ${outage}` : ""),
  };
}

/** By machine and then by address, so that a node keeps its row when it restarts. */
export function sortedNodes(nodes: NodeStatus[]): NodeStatus[] {
  const { compare } = new Intl.Collator("en", { numeric: true });
  return nodes.toSorted((a, b) =>
    compare(machineName(a), machineName(b)) || compare(a.address, b.address)
  );
}

/** Of one keyspace, or of several together. Only like is set against like: the same tolerance, all there. */
export function savingOf(status: ClusterStatus, keyspaces = status.keyspaces): Saving | NoSaving {
  if (status.coordinator === null) return "unknown";
  const isShort = (one: KeyspaceStatus) =>
    one.unavailablePartitions > 0 || one.tolerates < one.tolerate;
  if (keyspaces.some(isShort)) return "redundancy is missing";
  const isMoving = ({ reshape, undercounted }: KeyspaceStatus) => reshape || undercounted;
  if (status.repair !== null || keyspaces.some(isMoving)) return "data is moving";
  const total = (of: (one: KeyspaceStatus) => number) =>
    keyspaces.reduce((sum, one) => sum + of(one), 0);
  const payloadBytes = total((one) => one.payloadBytes);
  const partitions = total((one) => one.keys > 0 ? one.partitions : 0);
  const leastBytes = Math.max(COMPARED_BYTES_MIN, COMPARED_PARTITION_BYTES_MIN * partitions);
  if (payloadBytes < leastBytes) return "too little data";
  const copiedBytes = total((one) => (one.tolerate + 1) * one.payloadBytes);
  return {
    copies: copiedBytes / payloadBytes,
    ratio: total((one) => one.storedBytes) / copiedBytes,
  };
}

/** Such as "0.62x of 3 copies". */
export function describeSaving({ copies, ratio }: Saving): string {
  const count = Number(copies.toFixed(1));
  return `${ratio.toFixed(2)}x of ${count} ${count === 1 ? "copy" : "copies"}`;
}

/** The problem's command, for a reader who reaches the cluster at `server`, or null for the default. */
export function commandFor({ command }: Problem, server: string | null): string | null {
  return command === null || server === null ? command : `${command} --server ${quoted(server)}`;
}

/** As one word of a POSIX shell. */
export function quoted(word: string): string {
  return /^[\w@%+=:,./-]+$/.test(word) ? word : `'${word.replaceAll("'", `'\\''`)}'`;
}

/** Never rounds to none or all. */
export function formatShare(share: number): string {
  if (share > 0 && share < 0.01) return "under 1%";
  return `${Math.min(Math.round(100 * share), share < 1 ? 99 : 100)}%`;
}

/** The first few. */
export function listed(names: readonly string[]): string {
  const shown = names.length > NAMES_MAX + 1
    ? [...names.slice(0, NAMES_MAX), `${names.length - NAMES_MAX} more`]
    : names;
  return shown.length < 2 ? shown.join("") : `${shown.slice(0, -1).join(", ")} and ${shown.at(-1)}`;
}
