/**
 * Reserves a copy's bytes on its target before the copy starts. A node's load is worked out from the
 * draft's roles, so a copy counts from the map that starts it until the map that ends its role.
 */
import type { Report } from "../../../protocol/control.ts";
import { FULL_SHARE, REPAIR_SHARE, ROOMY_SHARE, STOP_SHARE } from "../../../protocol/memory.ts";
import { isVacant } from "../../placement/layouts.ts";
import {
  type ClusterMap,
  copiesOf,
  type Group,
  type Keyspace,
  leads,
  type NodeEntry,
  type NodeIdentity,
  type Seats,
} from "../../placement/map.ts";
import { type Eligible, eligibleIn, wantedSeats } from "../../placement/seats.ts";
import type { GroupSize, PartitionSizes } from "./sizes.ts";

/** Copies to one node at a time. It grows with the groups, so that the number of rounds does not. */
const COPIES_MIN = 32;
const COPIES_PER_GROUP = 1 / 8;

export interface SizedGroup {
  readonly keyspace: Keyspace;
  readonly group: Group;
  readonly index: number;
  readonly size: GroupSize;
  wanted: Seats;
}

export interface NodeLoad {
  readonly node: NodeEntry;
  readonly report: Report | null;
  /** Of its roles now, with the copies under way. */
  heldBytes: number;
  /** Of its roles once every group is where it is wanted. */
  plannedBytes: number;
  copyCount: number;
  /** The smallest copy that it has had no room for. */
  refusedBytes: number;
  /** What it lacks for its loads from disk backups. */
  unloadedBytes: number;
}

/** Whether a node holds so much that it should give up spare parity. */
export function isPastRoomy(report: Report | null, { maxMemoryBytes }: NodeIdentity): boolean {
  return report !== null && report.memoryBytes > ROOMY_SHARE * maxMemoryBytes;
}

export class Room {
  /** Those that are not vacant. */
  readonly groups: SizedGroup[];
  /** The groups with a copy or a load that has been refused for lack of room. */
  readonly waiting: Set<SizedGroup> = new Set();
  readonly loads: Map<number, NodeLoad> = new Map();
  readonly eligible: Eligible;
  readonly #byKeyspace = new Map<number, (SizedGroup | undefined)[]>();
  readonly #copiesMax: number;

  constructor(map: ClusterMap, sizes: PartitionSizes, reportOf: (node: number) => Report | null) {
    this.eligible = eligibleIn(map);
    for (const node of map.nodes) {
      const counts = {
        heldBytes: 0,
        plannedBytes: 0,
        copyCount: 0,
        refusedBytes: Infinity,
        unloadedBytes: 0,
      };
      this.loads.set(node.id, { node, report: reportOf(node.id), ...counts });
    }
    for (const keyspace of map.keyspaces) {
      const byGroup = sizes.of(keyspace, reportOf);
      const groups = keyspace.groups.map((group, index) => {
        if (isVacant(group)) return undefined;
        const wanted = wantedSeats(keyspace, group, this.eligible);
        return { keyspace, group, index, size: byGroup[index], wanted };
      });
      this.#byKeyspace.set(keyspace.id, groups);
    }
    this.groups = [...this.#byKeyspace.values()].flat().filter((sized) => sized !== undefined);
    this.#copiesMax = Math.max(COPIES_MIN, COPIES_PER_GROUP * this.groups.length);
    for (const sized of this.groups) this.#count(sized, 1);
  }

  /** Of the nodes that may be given roles. */
  get eligibleLoads(): NodeLoad[] {
    return this.eligible.ids.flatMap((node) => this.loads.get(node) ?? []);
  }

  find(keyspace: number, group: number): SizedGroup | undefined {
    return this.#byKeyspace.get(keyspace)?.[group];
  }

  /** Every change to a group's roles or its target goes through here, to keep the loads true. */
  change(sized: SizedGroup, apply: () => void): void {
    this.#count(sized, -1);
    apply();
    sized.wanted = wantedSeats(sized.keyspace, sized.group, this.eligible);
    this.#count(sized, 1);
  }

  /**
   * Whether a node may start a copy: a backup's, or with `column` an heir's. One whose planned roles
   * cannot all fit stops early, and keeps room for writes and for the next failure.
   */
  admits(sized: SizedGroup, node: number, column?: number): boolean {
    const { group, size } = sized;
    const load = this.loads.get(node);
    if (load === undefined || load.copyCount >= this.#copiesMax) return false;
    const isBackup = group.backups.some((role) => role.node === node);
    const bytes = column === undefined ? size.backupBytes : size.columnBytes(column, isBackup);
    // It is going to give up its other shard.
    const isSwap = isBackup || leads(group, node);
    const share = isSwap || canHoldPlan(load) ? STOP_SHARE : ROOMY_SHARE;
    const fits = bytes === 0 || load.heldBytes + bytes <= share * load.node.maxMemoryBytes;
    if (fits && (size.isKnown || load.report?.full !== true)) return true;
    load.refusedBytes = Math.min(load.refusedBytes, bytes);
    this.waiting.add(sized);
    return false;
  }

  /** Its copies wait for room that the reservations took to be there. */
  isPaused(node: number): boolean {
    return this.loads.get(node)?.report?.postponed?.copiesPaused === true;
  }

  /** Whether it should give up the parity of the groups in which it also leads. */
  isTight(node: number): boolean {
    const load = this.loads.get(node);
    if (!load?.report) return false;
    return load.report.postponed !== undefined || load.refusedBytes < Infinity ||
      isPastRoomy(load.report, load.node);
  }

  /** Its copies have outgrown their reservations so far that they could not finish. */
  isOverbooked(node: number): boolean {
    const load = this.loads.get(node);
    return load !== undefined && load.heldBytes > REPAIR_SHARE * load.node.maxMemoryBytes;
  }

  /** How much higher a limit would let its repairs go on. `isStuck` says that none is under way. */
  missingBytesOf(load: NodeLoad, isStuck: boolean): number {
    const { node, report, heldBytes, plannedBytes, refusedBytes, unloadedBytes } = load;
    let limitBytes = node.maxMemoryBytes +
      Math.max(report?.postponed?.missingBytes ?? 0, unloadedBytes / FULL_SHARE);
    if (refusedBytes < Infinity && !canHoldPlan(load)) {
      limitBytes = Math.max(limitBytes, plannedBytes / FULL_SHARE);
    } else if (refusedBytes < Infinity && isStuck) {
      const withNextBytes = Math.max(heldBytes, report?.memoryBytes ?? 0) + refusedBytes;
      limitBytes = Math.max(limitBytes, withNextBytes / FULL_SHARE);
    }
    return Math.ceil(limitBytes - node.maxMemoryBytes);
  }

  #count({ keyspace, group, size, wanted }: SizedGroup, sign: number): void {
    const add = (
      node: number,
      field: "heldBytes" | "plannedBytes" | "copyCount",
      value: number,
    ) => {
      const load = this.loads.get(node);
      if (load !== undefined) load[field] += sign * value;
    };
    const addColumn = (node: number, column: number) => {
      const isBackup = group.backups.some((role) => role.node === node);
      add(node, "heldBytes", size.columnBytes(column, isBackup));
    };
    for (const { node } of group.backups) add(node, "heldBytes", size.backupBytes);
    for (const { node, column } of group.heirs) addColumn(node, column);
    group.primaries.forEach(({ node, decoding }, column) => {
      // Its node decodes a column only once it has the room.
      if (!decoding || keyspace.data === 1) addColumn(node, column);
    });
    for (const { node } of copiesOf(group)) add(node, "copyCount", 1);
    wanted.primaries.forEach((node, at) => add(node, "plannedBytes", size.columnBytes(at, false)));
    for (const node of wanted.backups) {
      if (!wanted.primaries.includes(node)) add(node, "plannedBytes", size.backupBytes);
    }
  }
}

function canHoldPlan({ node, plannedBytes }: NodeLoad): boolean {
  return plannedBytes <= STOP_SHARE * node.maxMemoryBytes;
}
