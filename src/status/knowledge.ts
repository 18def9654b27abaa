/** What a status is made from: the map, and what the coordinator has heard where one answers. */
import type { KeyspaceStatus, RepairStatus } from "../../protocol/admin.ts";
import type { Report } from "../../protocol/control.ts";
import type { CoordinatorRelease } from "../../protocol/release.ts";
import { type MachineOf, machinesIn } from "../placement/machines.ts";
import type { ClusterMap, Keyspace, NodeEntry } from "../placement/map.ts";
import type { MissingBytes, Shortage } from "../placement/shortage.ts";
import { type Availability, upIn } from "../placement/tolerance.ts";

export interface StatusInput {
  /** Whether the node has been heard from just now. */
  isAlive: Availability;
  wallMs: number;
  /** Absent when no coordinator can be reached. */
  coordinator?: CoordinatorKnowledge;
}

export interface CoordinatorKnowledge {
  address: string;
  /** It shares a process with a node. */
  embedded: boolean;
  /** Its own first. */
  releases: CoordinatorRelease[];
  /** The nodes that must report before it may change the map that it relearns. */
  awaited: string[];
  /** Its last map is long overdue from the store. */
  isStoreStuck: boolean;
  repair: RepairStatus | null;
  shortage: Shortage;
  reportOf(node: number): Report | null;
  /** By partition and then by arena, the length that parity must cover. Null where unknown. */
  codedBytesOf(keyspace: Keyspace): number[][] | null;
  outlookOf(goal: Keyspace): ReshapeOutlook;
  /** How far the node's wall clock is ahead of the coordinator's. */
  clockOffsetMsOf(node: number): number | null;
}

/** What only the coordinator knows of a reshape. */
export interface ReshapeOutlook {
  /** For its next batch. */
  missingBytes: MissingBytes;
  secondsLeft: number | null;
}

/** The input, with the questions that every part of the status asks of it. */
export class Knowledge {
  readonly map: ClusterMap;
  readonly wallMs: number;
  readonly coordinator: CoordinatorKnowledge | undefined;
  /** As the map has it. */
  readonly isUp: Availability;
  /** Up, and heard from just now. */
  readonly isAvailable: Availability;
  readonly machineOf: MachineOf;
  /** No new map can come, so whatever waits for one is stuck. */
  readonly isMapFrozen: boolean;
  readonly #nodes: Map<number, NodeEntry>;

  constructor(map: ClusterMap, { isAlive, wallMs, coordinator }: StatusInput) {
    this.map = map;
    this.wallMs = wallMs;
    this.coordinator = coordinator;
    this.isUp = upIn(map);
    const available = new Set(map.nodes.map(({ id }) => id).filter(this.isUp).filter(isAlive));
    this.isAvailable = (node) => available.has(node);
    this.machineOf = machinesIn(map);
    this.isMapFrozen = !coordinator || coordinator.awaited.length > 0 || coordinator.isStoreStuck;
    this.#nodes = new Map(map.nodes.map((node) => [node.id, node]));
  }

  node(id: number): NodeEntry | undefined {
    return this.#nodes.get(id);
  }

  /** Null unless the node is up. */
  reportOf(node: number): Report | null {
    return this.isUp(node) ? this.coordinator?.reportOf(node) ?? null : null;
  }

  get reports(): Report[] {
    return this.map.nodes.flatMap(({ id }) => this.reportOf(id) ?? []);
  }
}

/** A keyspace as the map has it, with its entry in the status. */
export interface DescribedKeyspace {
  readonly layouts: readonly Keyspace[];
  readonly goal: Keyspace;
  readonly status: KeyspaceStatus;
}
