/**
 * What one node holds of one group, and how that follows the roles that the map gives it.
 *
 * A node may skip maps, so roles are compared by their `term` and `since`, never by what came
 * before. A copy becomes ready only with this node's help, so a role that is ready or primary in the
 * map always finds its bytes here, unless the partition is newborn and has none.
 */
import { invariant } from "../base/invariant.ts";
import type { Context } from "../link/context.ts";
import type { LeaseFence } from "../link/peers.ts";
import type { MachineOf } from "../placement/machines.ts";
import type { BackupRole, Group, HeirRole, Keyspace } from "../placement/map.ts";
import { toleranceOf } from "../placement/tolerance.ts";
import type { HeldArenas } from "../storage/mod.ts";
import type { Backup, FoundSpool } from "./backup.ts";
import type { ParityRow } from "./parity_row.ts";
import { Replica, type UpdateRecorder } from "./replica.ts";

/** What keeps a persistent keyspace's group on disk. */
export interface GroupLog extends UpdateRecorder {
  /** The feature level, which new files carry as their format. */
  readonly level: number;
  /** Records which shards go on, after a change of roles or the baseline of `rebased`. */
  reshape(rebased?: Replica): void;
  /** Chunks have changed in a way that `changedAt` does not show. */
  invalidate(): void;
  /**
   * Whether a copy or a recovery that `isDone` in memory would survive a restart. If it would not,
   * this asks for a checkpoint.
   */
  confirm(isDone: boolean): boolean;
  /** `replica` has been loaded from a spool. It goes on from any that was in its column. */
  loaded(replica: Replica): void;
  /** Deletes files once the log has the records of this turn, which say that they are not needed. */
  removeLater(files: string[]): void;
  /** The group has been released. */
  close(): void;
}

export class HeldGroup {
  keyspace: Keyspace;
  group: Group;
  readonly index: number;
  /** By column. */
  readonly replicas: (Replica | null)[];
  readonly backup: Backup;
  backupRole: BackupRole | null = null;
  heir: HeirRole | null = null;
  /** The failures that the group would survive, going by its roles alone. */
  tolerance = 0;
  /** Null unless the keyspace is persistent. */
  log: GroupLog | null = null;
  /** It came from disk, and has had no role in this incarnation. */
  #isRestored = false;
  readonly #context: Context;

  constructor(
    context: Context,
    keyspace: Keyspace,
    index: number,
    createBackup: (held: HeldGroup) => Backup,
  ) {
    this.#context = context;
    this.keyspace = keyspace;
    this.group = keyspace.groups[index];
    this.index = index;
    this.replicas = new Array(keyspace.data).fill(null);
    this.backup = createBackup(this);
  }

  get memoryBytes(): number {
    let bytes = this.backup.memoryBytes;
    for (const replica of this.replicas) bytes += replica?.store.memoryBytes ?? 0;
    return bytes;
  }

  /** It leads a column and holds parity too, as a promoted backup does. */
  get hasSpareParity(): boolean {
    return this.keyspace.data > 1 && this.backupRole !== null &&
      this.group.primaries.some(({ node }) => node === this.#context.id);
  }

  /** Every replica that a role needs. Only for a backup, which has them all. */
  get allReplicas(): Replica[] {
    return this.replicas as Replica[];
  }

  partitionOf(column: number): number {
    return this.index * this.keyspace.data + column;
  }

  leads(column: number): boolean {
    return this.group.primaries[column].node === this.#context.id;
  }

  /** The `since` of the role in which this node follows a column; 0 if it does not. */
  followsSince(column: number): number {
    if (this.leads(column)) return 0;
    return this.backupRole?.since ?? (this.heir?.column === column ? this.heir.since : 0);
  }

  /** Takes up the roles that `group` gives this node. Its deposed primaries have stopped. */
  assume(group: Group, fence: LeaseFence, machineOf: MachineOf): void {
    const { id } = this.#context;
    const { backup, replicas } = this;
    this.group = group;
    this.tolerance = toleranceOf(this.keyspace, group, () => true, machineOf);
    this.backupRole = group.backups.find((role) => role.node === id) ?? null;
    this.heir = group.heirs.find((role) => role.node === id) ?? null;
    backup.assume(fence);
    for (let column = 0; column < replicas.length; column++) {
      replicas[column] = this.#assumeColumn(column);
    }
    for (const replica of replicas) {
      if (replica === null) continue;
      replica.recorder = this.log;
      backup.connect(replica);
    }
    this.#isRestored = false;
    this.log?.reshape();
  }

  /** Takes what a predecessor left on disk: the base for a copy, or its role if that is revived. */
  restore(replicas: (Replica | null)[], parity: ParityRow | null, spool: FoundSpool | null): void {
    replicas.forEach((replica, column) => {
      if (replica !== null) replica.state = "stale";
      this.replicas[column] = replica;
    });
    for (const replica of replicas) if (replica !== null) replica.synced = replica.position;
    this.backup.restore(parity, spool);
    this.#isRestored = true;
  }

  /**
   * Keeps what is complete, without a role, so that this node need copy only what changes while it
   * is away.
   */
  retire(group: Group): void {
    this.group = group;
    this.backupRole = this.heir = null;
    this.backup.retire();
    this.replicas.forEach((replica, column) => this.replicas[column] = this.#asBase(replica));
    this.log?.reshape();
  }

  release(): void {
    this.backupRole = this.heir = null;
    this.backup.release();
    for (const replica of this.replicas) replica?.store.release();
    this.replicas.fill(null);
    this.log?.close();
  }

  /** An empty replica of the column's present partition. */
  createReplica(column: number, holds: HeldArenas): Replica {
    const { id: keyspace, tier } = this.keyspace;
    const { bornAtMs, seed } = this.group.primaries[column];
    const origin = { bornAtMs, seed, holds };
    return new Replica({ keyspace, group: this.index, tier }, column, origin, this.#context.memory);
  }

  #assumeColumn(column: number): Replica | null {
    const { bornAtMs } = this.group.primaries[column];
    const since = this.followsSince(column);
    const leads = this.leads(column) && this.backup.incoming === null;
    const isMember = leads || this.backupRole?.ready === true;
    let replica = this.replicas[column];
    if (replica !== null && (replica.bornAtMs !== bornAtMs || (!isMember && since === 0))) {
      replica.store.release();
      replica = null;
    }
    if (!isMember && since === 0) return null;
    if (!isMember && replica?.copySince !== since) replica = this.#asBase(replica);
    const holds = leads || this.heir?.column === column ? "all" : this.backup.holds;
    if (replica === null) {
      replica = this.createReplica(column, holds);
      if (!isMember) replica.state = "blank";
    }
    if (isMember && this.#isRestored) replica.state = "current";
    invariant(!isMember || replica.state === "current", "a member's copy is current");
    if (!isMember) replica.copySince = since;
    replica.store.hold(holds);
    return replica;
  }

  /** Turns a replica into the base for a new copy, or frees it if it is of no use as one. */
  #asBase(replica: Replica | null): Replica | null {
    if (replica === null) return null;
    const { store } = replica;
    if (store.missingCount > 0) store.hold(this.backup.holds);
    if (!replica.isComplete) {
      store.release();
      return null;
    }
    replica.state = "stale";
    replica.source = null;
    replica.clearTail();
    return replica;
  }
}
