/** Every group that this node holds something of, and the primaries among them. */
import { invariant } from "../base/invariant.ts";
import { execute, type Operation } from "../commands/mod.ts";
import type { Context } from "../link/context.ts";
import type { Peer } from "../link/peer.ts";
import type { LeaseFence, Peers } from "../link/peers.ts";
import type { Persistence, PersistenceOwner } from "../persistence/log/persistence.ts";
import type { Spools } from "../persistence/spool/spools.ts";
import { machinesIn } from "../placement/machines.ts";
import {
  type ClusterMap,
  type Group,
  isPredecessor,
  type Keyspace,
  membersOf,
  type NodeEntry,
  partitionCount,
} from "../placement/map.ts";
import { MirrorBackup } from "../repair/backups/mirror.ts";
import { ParityBackup } from "../repair/backups/parity.ts";
import type { Repairs } from "../repair/repairs.ts";
import type { Backup } from "../replication/backup.ts";
import { announceSynced } from "../replication/follower/follower.ts";
import { HeldGroup } from "../replication/held_group.ts";
import { Primary, type PrimaryHost } from "../replication/primary/primary.ts";
import type { Replica } from "../replication/replica.ts";
import type { Roles } from "./router.ts";

export interface HeldKeyspace {
  readonly data: number;
  readonly groups: (HeldGroup | undefined)[];
  /** By partition. */
  readonly primaries: (Primary | null)[];
  /** The same, as the last map left them. */
  replicas: (Replica | null)[];
}

export class Holdings implements Roles, PersistenceOwner {
  groups: HeldGroup[] = [];
  primaries: Primary[] = [];
  readonly #context: Context;
  readonly #peers: Peers;
  readonly #repairs: Repairs;
  readonly #host: PrimaryHost;
  readonly #keyspaces = new Map<number, HeldKeyspace>();
  /** The groups that it has no role in, and keeps only to shorten a later copy. */
  #bases: HeldGroup[] = [];
  #persistence: Persistence | null = null;
  #spools: Spools | null = null;

  constructor(context: Context, peers: Peers, repairs: Repairs, host: PrimaryHost) {
    this.#context = context;
    this.#peers = peers;
    this.#repairs = repairs;
    this.#host = host;
  }

  /** Comes before the folder is loaded, which may bring spools back. */
  useSpools(spools: Spools): void {
    this.#spools = spools;
  }

  /** Takes what was found on disk, and records persistent keyspaces there from now on. */
  useDisk(persistence: Persistence): void {
    this.#persistence = persistence;
    for (const held of persistence.foundGroups.splice(0)) {
      this.#own(held.keyspace).groups[held.index] = held;
    }
  }

  createGroup(keyspace: Keyspace, index: number): HeldGroup {
    return new HeldGroup(this.#context, keyspace, index, (held) => this.#createBackup(held));
  }

  synced(replica: Replica): void {
    const own = this.#keyspaces.get(replica.keyspace);
    const held = own?.groups[replica.group];
    if (own === undefined || held?.replicas[replica.column] !== replica) return;
    const primary = own.primaries[replica.group * own.data + replica.column];
    if (primary !== null) primary.stream.advanceCommit();
    else announceSynced(held, replica);
    held.backup.synced?.();
  }

  keyspace(id: number): HeldKeyspace | undefined {
    return this.#keyspaces.get(id);
  }

  primary(keyspace: number, partition: number): Primary | null {
    return this.#keyspaces.get(keyspace)?.primaries[partition] ?? null;
  }

  readCopy(layout: number, { routing, handler, request, result }: Operation): boolean {
    const held = this.#keyspaces.get(layout)?.groups[routing.partition];
    if (held?.backup.holds !== "all" || !(held.backupRole?.ready ?? held.leads(0))) return false;
    const { store } = held.allReplicas[0];
    const execution = this.#host.execution.open(store, store.row, null, this.#context.wallMs);
    execute(execution, handler, request, result);
    return true;
  }

  /** Takes up the roles that a new map gives `self`. With no map, lets go of everything. */
  install(map: ClusterMap | null, self: NodeEntry | null): void {
    const keyspaces = map?.keyspaces ?? [];
    for (const [id, own] of this.#keyspaces) {
      if (keyspaces.some((keyspace) => keyspace.id === id)) continue;
      for (const held of own.groups) if (held !== undefined) this.#release(own, held);
      this.#keyspaces.delete(id);
    }
    const fence = this.#peers.fence(this.#context.epoch);
    const partners = new Set<number>();
    this.#bases = [];
    const predecessors = map?.nodes.filter((node) => self && isPredecessor(node, self)) ?? [];
    for (const keyspace of keyspaces) {
      const own = this.#own(keyspace);
      keyspace.groups.forEach((group, index) => {
        const members = membersOf(group);
        if (keyspace.lineage !== undefined) this.#releaseEnded(own, group, index);
        if (map !== null && members.includes(this.#context.id)) {
          for (const member of members) partners.add(member);
          this.#assume(map, keyspace, index, fence);
        } else {
          const held = own.groups[index];
          const mayRevive = predecessors.some(({ id }) => members.includes(id));
          if (held !== undefined) {
            const isAway = self?.state === "down" || group.aside?.node === this.#context.id;
            this.#giveUp(own, held, group, mayRevive || isAway);
            if (own.groups[index] === held && !mayRevive) this.#bases.push(held);
          }
        }
      });
    }
    this.#peers.partners = partners;
    this.#listAll();
    for (const primary of this.primaries) primary.refresh();
  }

  /** Gives up old bytes that it has no role for, for as long as `isNeeded` says. */
  releaseBases(isNeeded: () => boolean): void {
    const before = this.#bases.length;
    while (this.#bases.length > 0 && isNeeded()) {
      const held = this.#bases.pop() as HeldGroup;
      this.#release(this.#own(held.keyspace), held);
    }
    if (this.#bases.length < before) this.#listAll();
  }

  linkChanged(peer: Peer): void {
    for (const primary of this.primaries) primary.stream.linkChanged(peer);
    for (const { replicas } of this.groups) {
      for (const replica of replicas) if (replica?.source === peer) replica.source = null;
    }
  }

  #listAll(): void {
    const all = [...this.#keyspaces.values()];
    for (const own of all) {
      own.replicas = own.groups.flatMap((held) => held?.replicas ?? new Array(own.data).fill(null));
    }
    this.groups = all.flatMap((own) => own.groups.filter((held) => held !== undefined));
    this.primaries = all.flatMap((own) => own.primaries.filter((primary) => primary !== null));
  }

  #own(keyspace: Keyspace): HeldKeyspace {
    const own = this.#keyspaces.get(keyspace.id) ?? {
      data: keyspace.data,
      groups: new Array(keyspace.groups.length).fill(undefined),
      primaries: new Array(partitionCount(keyspace)).fill(null),
      replicas: [],
    };
    this.#keyspaces.set(keyspace.id, own);
    return own;
  }

  #assume(map: ClusterMap, keyspace: Keyspace, index: number, fence: LeaseFence): void {
    const own = this.#own(keyspace);
    const group = keyspace.groups[index];
    const known = own.groups[index];
    const held = own.groups[index] = known ?? this.createGroup(keyspace, index);
    held.keyspace = keyspace;
    if (known?.group.epoch === group.epoch) return;
    if (keyspace.persist !== "off") {
      invariant(this.#persistence !== null, "a node of a persistent keyspace has a disk");
      held.log ??= this.#persistence.track(held);
    }
    this.#stopWork(own, held, group);
    held.assume(group, fence, machinesIn(map));
    const primaries: Primary[] = [];
    for (let column = 0; column < own.data; column++) {
      if (!held.leads(column)) continue;
      const primary = own.primaries[held.partitionOf(column)] ??= new Primary(
        this.#context,
        this.#host,
        held,
        held.backup.incoming ?? held.allReplicas[column],
        fence,
      );
      primary.stream.setFollowers(group, this.#peers);
      primaries.push(primary);
    }
    this.#repairs.start(held, {
      map,
      isLevelled: () => primaries.every(({ stream }) => stream.phase === "open"),
      isRequested: () => primaries.some(({ isRequested }) => isRequested),
    });
  }

  /** The one place that knows which kinds of backup there are. */
  #createBackup(held: HeldGroup): Backup {
    const { backups, data } = held.keyspace;
    const { tools } = this.#repairs;
    if (backups === "memory") {
      return data === 1 ? new MirrorBackup(tools, held) : new ParityBackup(tools, held);
    }
    invariant(this.#spools !== null, "a node of a keyspace with disk backups has a disk");
    return this.#spools.createBackup(held);
  }

  /**
   * A node that lost its roles by suspicion, slowness or a restart keeps their bytes while it may
   * get them back.
   */
  #giveUp(own: HeldKeyspace, held: HeldGroup, group: Group, keeps: boolean): void {
    const { id } = this.#context;
    const wasRetired = !membersOf(held.group).includes(id);
    const isWanted = [...group.target.primaries, ...group.target.backups].includes(id);
    if (!keeps && !(wasRetired && isWanted)) return this.#release(own, held);
    if (wasRetired) return;
    this.#stopWork(own, held, group);
    held.retire(group);
  }

  /** A reshape has vacated the group, and perhaps had it born again in a map that this node has skipped. */
  #releaseEnded(own: HeldKeyspace, group: Group, index: number): void {
    const held = own.groups[index];
    const livesOn = held?.group.primaries.some(({ bornAtMs }, column) =>
      group.primaries[column]?.bornAtMs === bornAtMs
    );
    if (held !== undefined && !livesOn) this.#release(own, held);
  }

  #release(own: HeldKeyspace, held: HeldGroup): void {
    this.#stopWork(own, held, null);
    held.release();
    own.groups[held.index] = undefined;
  }

  /** Ends the group's jobs, and the primaries whose term is not in `next`. */
  #stopWork(own: HeldKeyspace, held: HeldGroup, next: Group | null): void {
    this.#repairs.cancel(held);
    for (let column = 0; column < own.data; column++) {
      const partition = held.partitionOf(column);
      const primary = own.primaries[partition];
      if (primary === null || primary.term === next?.primaries[column].term) continue;
      primary.stop();
      own.primaries[partition] = null;
    }
  }
}
