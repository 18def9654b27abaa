/**
 * What one node holds of one group, and how that follows the roles that the map gives it.
 *
 * A node may skip maps, so roles are compared by their `term` and `since`, never by what came
 * before. A copy becomes ready only with this node's help, so a role that is ready or primary in the
 * map always finds its bytes here, unless the partition is newborn and has none.
 */
import type { TierName } from "../../protocol/admin.ts";
import { invariant } from "../base/invariant.ts";
import { codeFor } from "../coding/mod.ts";
import type { Context } from "../link/context.ts";
import type { LeaseFence } from "../link/peers.ts";
import type { GroupRecord } from "../persistence/log/group_record.ts";
import type { DiskBackup } from "../persistence/spool/disk_backup.ts";
import {
  type BackupRole,
  type Group,
  hasWholeBackups,
  type HeirRole,
  type Keyspace,
} from "../placement/map.ts";
import { toleranceOf } from "../placement/tolerance.ts";
import { type HeldArenas, type Memory, Parity } from "../storage/mod.ts";
import { Replica } from "./replica.ts";

export function createParity(
  tier: TierName,
  data: number,
  row: number,
  memory: Memory,
): Parity {
  const code = codeFor(data);
  return new Parity(
    tier,
    Array.from({ length: data }, (_, column) => code.coefficient(row, column)),
    memory,
  );
}

export class HeldGroup {
  keyspace: Keyspace;
  group: Group;
  readonly index: number;
  /** By column. */
  readonly replicas: (Replica | null)[];
  parity: Parity | null = null;
  parityRow = -1;
  /** The parity has nothing to build on: every chunk must be copied, changed or not. */
  parityIsBlank = false;
  backupRole: BackupRole | null = null;
  heir: HeirRole | null = null;
  /** The failures that the group would survive, going by its roles alone. */
  tolerance = 0;
  /** Null unless the keyspace is persistent. */
  record: GroupRecord | null = null;
  /**
   * With `--backups disk`, what stands in for parity. It holds nothing unless this node is a
   * backup.
   */
  diskBackup: DiskBackup | null = null;
  /** The replica that this node loads in order to lead. It takes its column's place when complete. */
  loading: Replica | null = null;
  /** Covers the leases that this node granted before the present terms. */
  fence: LeaseFence = () => true;
  #loadingTerm = 0;
  #spoolSince = 0;
  /** It came from disk, and has had no role in this incarnation. */
  #isRestored = false;
  readonly #context: Context;
  #paritySince = 0;

  constructor(context: Context, keyspace: Keyspace, index: number) {
    this.#context = context;
    this.keyspace = keyspace;
    this.group = keyspace.groups[index];
    this.index = index;
    this.replicas = new Array(keyspace.data).fill(null);
  }

  get memoryBytes(): number {
    let bytes = this.parity?.memoryBytes ?? 0;
    for (const replica of this.replicas) bytes += replica?.store.memoryBytes ?? 0;
    return bytes;
  }

  /** Every replica that a role needs. Only for a backup, which has them all. */
  get allReplicas(): Replica[] {
    return this.replicas as Replica[];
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
  assume(group: Group): void {
    const { id } = this.#context;
    const hadBase = this.#parityIsComplete();
    this.group = group;
    this.tolerance = toleranceOf(this.keyspace, group, () => true);
    this.backupRole = group.backups.find((role) => role.node === id) ?? null;
    this.heir = group.heirs.find((role) => role.node === id) ?? null;
    const isReborn = this.replicas.some((replica, column) =>
      replica !== null && replica.bornAtMs !== group.primaries[column].bornAtMs
    );
    this.#assumeParity(hadBase && !isReborn);
    this.#assumeLoading();
    for (let column = 0; column < this.replicas.length; column++) {
      const replica = this.replicas[column] = this.#assumeColumn(column);
      if (replica === null) continue;
      replica.parity = this.parity;
      replica.recorder = this.record;
    }
    this.#assumeSpool();
    this.#isRestored = false;
    this.record?.reshape();
  }

  /** This node's own spool stays as it is, and goes with its backup role in the next map. */
  finishLoading(): void {
    const { loading } = this;
    invariant(loading !== null, "a load has a replica");
    this.replicas[0]?.store.release();
    this.replicas[0] = loading;
    this.loading = null;
    loading.state = "current";
  }

  /** Takes what a predecessor left on disk: the base for a copy, or its role if that is revived. */
  restore(replicas: (Replica | null)[], parity: Parity | null, parityRow: number): void {
    replicas.forEach((replica, column) => {
      if (replica !== null) replica.state = "stale";
      this.replicas[column] = replica;
    });
    for (const replica of replicas) if (replica !== null) replica.synced = replica.position;
    this.parity = parity;
    this.parityRow = parityRow;
    this.#isRestored = true;
  }

  /**
   * Keeps what is complete, without a role, so that this node need copy only what changes while it
   * is away.
   */
  retire(group: Group): void {
    this.diskBackup?.release();
    this.loading = null;
    if (!this.#parityIsComplete()) this.#dropParity();
    this.group = group;
    this.backupRole = this.heir = null;
    this.replicas.forEach((replica, column) => this.replicas[column] = this.#asBase(replica));
    this.record?.reshape();
  }

  release(): void {
    this.backupRole = this.heir = this.loading = null;
    this.diskBackup?.release();
    this.#dropParity();
    for (const replica of this.replicas) replica?.store.release();
    this.replicas.fill(null);
  }

  /** Gives back the parity above the longest of the arenas that it protects. */
  trimParity(): void {
    if (this.parity === null || this.backupRole?.ready !== true) return;
    const replicas = this.allReplicas;
    replicas[0].store.arenas.forEach(({ coded }, arena) => {
      if (coded) this.parity?.trim(arena, this.longest(arena));
    });
  }

  /** The most chunks that any column has in an arena. */
  longest(arena: number): number {
    return Math.max(...this.allReplicas.map((replica) => replica.store.arenas[arena].chunkCount));
  }

  get #backupHolds(): HeldArenas {
    if (hasWholeBackups(this.keyspace)) return "all";
    return this.keyspace.backups === "disk" ? "none" : "mirrored";
  }

  #parityIsComplete(): boolean {
    if (this.parity === null || this.parityIsBlank || this.parity.missingCount > 0) return false;
    return this.replicas.every((replica) => replica?.isComplete);
  }

  #assumeParity(hasBase: boolean): void {
    const { backupRole, keyspace } = this;
    if (backupRole === null || keyspace.data === 1) return this.#dropParity();
    if (this.parity !== null && backupRole.since === this.#paritySince) return;
    this.#paritySince = backupRole.since;
    if (hasBase && backupRole.row === this.parityRow) return;
    this.#dropParity();
    const parity = this.parity = createParity(
      keyspace.tier,
      keyspace.data,
      backupRole.row,
      this.#context.memory,
    );
    this.parityIsBlank = !backupRole.ready;
    this.parityRow = backupRole.row;
    // The columns that this node follows mark their chunks as missing at their baselines.
    this.replicas.forEach((replica, column) => {
      if (replica === null || !this.leads(column)) return;
      replica.store.arenas.forEach(({ coded, chunkCount }, arena) => {
        for (let chunk = 0; coded && chunk < chunkCount; chunk++) parity.forget(arena, chunk);
      });
    });
  }

  #assumeLoading(): void {
    const { term, decoding } = this.group.primaries[0];
    if (this.diskBackup === null || !this.leads(0) || !decoding) this.loading = null;
    else if (term !== this.#loadingTerm) {
      this.#loadingTerm = term;
      this.loading = this.#createReplica(0, "all");
      this.loading.state = "blank";
    }
  }

  #assumeSpool(): void {
    const { diskBackup, backupRole, replicas: [replica] } = this;
    if (diskBackup === null) return;
    if (backupRole?.since !== this.#spoolSince) diskBackup.release();
    this.#spoolSince = backupRole?.since ?? 0;
    const hasLoaded = this.leads(0) && this.group.primaries[0].decoding && this.loading === null;
    if (replica === null || backupRole === null || hasLoaded) return;
    replica.recorder = diskBackup;
    if (!backupRole.ready || diskBackup.current !== null) return;
    invariant(replica.position === 0, "a backup that is ready without a copy is newborn");
    diskBackup.beginNext(replica);
    diskBackup.settle(replica);
  }

  #createReplica(column: number, holds: HeldArenas): Replica {
    const { id: keyspace, tier } = this.keyspace;
    const { bornAtMs, seed } = this.group.primaries[column];
    const origin = { bornAtMs, seed, holds };
    return new Replica({ keyspace, group: this.index, tier }, column, origin, this.#context.memory);
  }

  #dropParity(): void {
    this.parity?.release();
    this.parity = null;
    for (const replica of this.replicas) if (replica !== null) replica.parity = null;
  }

  #assumeColumn(column: number): Replica | null {
    const { bornAtMs } = this.group.primaries[column];
    const since = this.followsSince(column);
    const leads = this.leads(column) && this.loading === null;
    const isMember = leads || this.backupRole?.ready === true;
    let replica = this.replicas[column];
    if (replica !== null && (replica.bornAtMs !== bornAtMs || (!isMember && since === 0))) {
      replica.store.release();
      replica = null;
    }
    if (!isMember && since === 0) return null;
    if (!isMember && replica?.copySince !== since) replica = this.#asBase(replica);
    const holds = leads || this.heir?.column === column ? "all" : this.#backupHolds;
    if (replica === null) {
      replica = this.#createReplica(column, holds);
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
    if (store.missingCount > 0) store.hold(this.#backupHolds);
    if (!replica.isComplete) {
      store.release();
      return null;
    }
    replica.state = "stale";
    replica.source = null;
    replica.tail.restart(replica.position);
    return replica;
  }
}
