/**
 * What the disk holds of one group: a checkpoint, and the log after it. Copied and decoded chunks are
 * not logged, so a shard that gained any is on disk only from its next checkpoint. Until then its node
 * does not report it complete.
 */
import type { SavedSpool } from "../../replication/backup.ts";
import type { GroupLog, HeldGroup } from "../../replication/held_group.ts";
import type { ParityRow } from "../../replication/parity_row.ts";
import type { Replica } from "../../replication/replica.ts";
import type { HeldArenas } from "../../storage/mod.ts";
import type { Journal } from "./journal.ts";
import { groupKey, type GroupShape, LogRecord, originOf } from "./records.ts";

/** Each includes those before it. */
const HOLDS: HeldArenas[] = ["none", "mirrored", "all"];

/**
 * The shards that a checkpoint saves. A column whose coded chunks are not all there is saved
 * without. One that lacks other chunks is saved only if a spool has it, and then with no arena.
 */
export interface SavedShards {
  columns: ({ replica: Replica; holds: HeldArenas } | null)[];
  parity: ParityRow | null;
  spool: SavedSpool | null;
}

export interface GroupRecordOwner {
  closed(record: GroupRecord): void;
  removeLater(files: string[]): void;
}

function lesser(a: HeldArenas, b: HeldArenas): HeldArenas {
  return HOLDS.indexOf(a) < HOLDS.indexOf(b) ? a : b;
}

export interface CheckpointFile {
  name: string;
  byteCount: number;
  startSerial: number;
  /** Each column's position at that serial; null if the next checkpoint must be a full one. */
  positions: number[] | null;
}

export class GroupRecord implements GroupLog {
  readonly held: HeldGroup;
  readonly key: string;
  /** The shards that replay would bring back. */
  saved: SavedShards;
  file: CheckpointFile | null = null;
  /** The oldest record of the log that replay needs. */
  oldestSerial = Infinity;
  /** The oldest since the checkpoint under way began. */
  nextOldestSerial = Infinity;
  /** A copy or decode is finished in memory, and its report waits for a checkpoint. */
  awaitsSave = false;
  /** Its file has a partition that a restart would load, and that only the spool should hold now. */
  hasSurplus = false;
  /** Counts the changes that spoil a checkpoint under way. */
  invalidations = 0;
  readonly #journal: Journal;
  readonly #owner: GroupRecordOwner;
  /** The last record that brings a shard into being, which needs no checkpoint. */
  #birthSerial = 0;

  constructor(journal: Journal, held: HeldGroup, owner: GroupRecordOwner) {
    this.#journal = journal;
    this.#owner = owner;
    this.held = held;
    this.key = groupKey(held.keyspace.id, held.index);
    this.saved = { columns: held.replicas.map(() => null), parity: null, spool: null };
  }

  get level(): number {
    return this.#journal.level;
  }

  /** What a checkpoint would save now; null while a shard waits for its baseline. */
  get savable(): SavedShards | null {
    const { replicas, backup: { parity, spool = null } } = this.held;
    if (replicas.some((replica) => replica?.state === "stale")) return null;
    const columns = replicas.map((replica): SavedShards["columns"][number] => {
      if (replica?.state !== "current") return null;
      const { holds, arenas, isWhole } = replica.store;
      if (holds === "none" || arenas.some((view) => !view.coded && view.missingCount > 0)) {
        return spool === null ? null : { replica, holds: "none" };
      }
      return { replica, holds: isWhole ? holds : "mirrored" };
    });
    const isWhole = parity?.missingCount === 0 && !columns.includes(null);
    return { columns, parity: isWhole ? parity : null, spool };
  }

  /** Whether every shard that is complete is on disk too. */
  get isSaved(): boolean {
    const { savable: present, saved } = this;
    return present !== null && (present.parity === null || present.parity === saved.parity) &&
      (present.spool === null || present.spool === saved.spool) &&
      present.columns.every((column, index) => {
        const savedColumn = saved.columns[index];
        return column === null ||
          (savedColumn?.replica === column.replica &&
            lesser(savedColumn.holds, column.holds) === column.holds);
      });
  }

  confirm(isDone: boolean): boolean {
    this.awaitsSave = isDone && !this.isSaved;
    return isDone && !this.awaitsSave && this.#birthSerial <= this.#journal.syncedSerial;
  }

  update(replica: Replica, update: Uint8Array, start: number, end: number): void {
    this.#journal.update(replica, update, start, end);
    this.#recorded();
    const { persist, reshape } = this.held.keyspace;
    if (persist === "sync" || reshape?.batch?.seal !== undefined) this.#journal.hurry();
  }

  invalidate(): void {
    this.invalidations++;
    if (this.file !== null) this.file.positions = null;
  }

  reshape(rebased?: Replica): void {
    const { keyspace, index, replicas, backup: { parity, spool = null }, backupRole } = this.held;
    const before = this.saved;
    const shape: GroupShape = {
      keyspace: keyspace.id,
      group: index,
      tier: keyspace.tier,
      columns: [],
      parity: null,
    };
    const keptSpool = before.spool?.isReleased === false ? before.spool : null;
    const columns = replicas.map((replica, column) => {
      const savedColumn = before.columns[column];
      this.hasSurplus ||= savedColumn?.holds === "all" && replica?.store.holds === "none";
      if (replica !== null && replica !== rebased && savedColumn?.replica === replica) {
        // Arenas that are given up stop counting now, since any checkpoint may leave them out.
        const holds = lesser(savedColumn.holds, replica.store.holds);
        if (holds !== "none" || keptSpool !== null) {
          shape.columns.push("keep");
          if (holds === "mirrored" && savedColumn.holds === "all") {
            (shape.uncoded ??= []).push(column);
          }
          return { replica, holds };
        }
      }
      // At position 0 nothing was ever written, however the replica came to be.
      const isNewborn = replica?.state === "current" && replica.position === 0;
      if (!isNewborn || (replica.store.holds === "none" && spool === null)) {
        shape.columns.push(null);
        return null;
      }
      const { holds } = replica.store;
      shape.columns.push(originOf(replica, holds));
      return { replica, holds };
    });
    if (
      parity !== null && parity === before.parity && shape.columns.every((one) => one === "keep")
    ) {
      shape.parity = "keep";
    } else if (parity !== null && backupRole !== null) {
      const isEmpty = columns.every((column) => column?.replica.position === 0);
      if (isEmpty) shape.parity = parity.row;
    }
    const isKept = shape.columns[0] === "keep";
    const savedSpool = isKept ? keptSpool : columns[0] && spool;
    if (savedSpool !== null) shape.spool = isKept ? "keep" : savedSpool.id;
    this.saved = { columns, parity: shape.parity === null ? null : parity, spool: savedSpool };
    this.awaitsSave = false;
    this.invalidate();
    this.#journal.json(LogRecord.Shape, shape);
    if ([...shape.columns, shape.parity].some((one) => one !== null && one !== "keep")) {
      this.#birthSerial = this.#journal.serial;
    }
    this.#recorded();
  }

  loaded(replica: Replica): void {
    const savedColumn = this.saved.columns[replica.column];
    if (savedColumn !== null) savedColumn.replica = replica;
    this.reshape();
    this.#journal.watch(replica);
    this.#journal.hurry();
  }

  removeLater(files: string[]): void {
    this.#owner.removeLater(files);
  }

  close(): void {
    this.reshape();
    this.#owner.closed(this);
  }

  #recorded(): void {
    if (this.nextOldestSerial !== Infinity) return;
    this.nextOldestSerial = this.#journal.serial;
    this.oldestSerial = Math.min(this.oldestSerial, this.nextOldestSerial);
  }
}
