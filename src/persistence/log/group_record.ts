/**
 * What the disk holds of one group: a checkpoint, and the log after it. Copied and decoded chunks are
 * not logged, so a shard that gained any is on disk only from its next checkpoint. Until then its node
 * does not report it complete.
 */
import type { GroupLog, HeldGroup } from "../../replication/held_group.ts";
import type { ParityRow } from "../../replication/parity_row.ts";
import type { Replica } from "../../replication/replica.ts";
import type { Journal } from "./journal.ts";
import { groupKey, type GroupShape, LogRecord } from "./records.ts";

/**
 * The shards that a checkpoint saves. A column whose coded chunks are not all there is saved
 * without.
 */
export interface SavedShards {
  columns: ({ replica: Replica; holdsCoded: boolean } | null)[];
  parity: ParityRow | null;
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
  /** Counts the changes that spoil a checkpoint under way. */
  invalidations = 0;
  readonly #journal: Journal;
  readonly #closed: () => void;
  /** The last record that brings a shard into being, which needs no checkpoint. */
  #birthSerial = 0;

  constructor(journal: Journal, held: HeldGroup, closed: () => void) {
    this.#journal = journal;
    this.#closed = closed;
    this.held = held;
    this.key = groupKey(held.keyspace.id, held.index);
    this.saved = { columns: held.replicas.map(() => null), parity: null };
  }

  /** What a checkpoint would save now; null while a shard waits for its baseline. */
  get savable(): SavedShards | null {
    const { replicas, backup: { parity } } = this.held;
    if (replicas.some((replica) => replica?.state === "stale")) return null;
    const columns = replicas.map((replica) => {
      if (replica?.state !== "current") return null;
      const { store } = replica;
      if (store.arenas.some((view) => !view.coded && view.missingCount > 0)) return null;
      return { replica, holdsCoded: store.holds === "all" && store.isWhole };
    });
    const isWhole = parity?.missingCount === 0 && !columns.includes(null);
    return { columns, parity: isWhole ? parity : null };
  }

  /** Whether every shard that is complete in memory is on disk too. */
  get isSaved(): boolean {
    const present = this.savable;
    return present !== null && (present.parity === null || present.parity === this.saved.parity) &&
      present.columns.every((column, index) => {
        const savedColumn = this.saved.columns[index];
        return column === null ||
          (savedColumn?.replica === column.replica &&
            (savedColumn.holdsCoded || !column.holdsCoded));
      });
  }

  confirm(isDone: boolean): boolean {
    this.awaitsSave = isDone && !this.isSaved;
    return isDone && !this.awaitsSave && this.#birthSerial <= this.#journal.syncedSerial;
  }

  update(replica: Replica, update: Uint8Array, start: number, end: number): void {
    this.#journal.update(replica, update, start, end);
    this.#recorded();
    if (this.held.keyspace.persist === "sync") this.#journal.hurry();
  }

  invalidate(): void {
    this.invalidations++;
    if (this.file !== null) this.file.positions = null;
  }

  reshape(rebased?: Replica): void {
    const { keyspace, index, replicas, backup: { parity }, backupRole } = this.held;
    const before = this.saved;
    const shape: GroupShape = {
      keyspace: keyspace.id,
      group: index,
      tier: keyspace.tier,
      columns: [],
      parity: null,
    };
    const columns = replicas.map((replica, column) => {
      const savedColumn = before.columns[column];
      if (replica !== null && replica !== rebased && savedColumn?.replica === replica) {
        shape.columns.push("keep");
        return savedColumn;
      }
      // At position 0 nothing was ever written, however the replica came to be.
      if (replica?.state !== "current" || replica.position > 0) {
        shape.columns.push(null);
        return null;
      }
      const { bornAtMs, seed, store } = replica;
      const holdsCoded = store.holds === "all";
      shape.columns.push({ bornAtMs, seed, holdsCoded });
      return { replica, holdsCoded };
    });
    if (
      parity !== null && parity === before.parity && shape.columns.every((one) => one === "keep")
    ) {
      shape.parity = "keep";
    } else if (parity !== null && backupRole !== null) {
      const isEmpty = columns.every((column) => column?.replica.position === 0);
      if (isEmpty) shape.parity = parity.row;
    }
    this.saved = { columns, parity: shape.parity === null ? null : parity };
    this.awaitsSave = false;
    this.invalidate();
    this.#journal.json(LogRecord.Shape, shape);
    if ([...shape.columns, shape.parity].some((one) => one !== null && one !== "keep")) {
      this.#birthSerial = this.#journal.serial;
    }
    this.#recorded();
  }

  close(): void {
    this.reshape();
    this.#closed();
  }

  #recorded(): void {
    if (this.nextOldestSerial !== Infinity) return;
    this.nextOldestSerial = this.#journal.serial;
    this.oldestSerial = Math.min(this.oldestSerial, this.nextOldestSerial);
  }
}
