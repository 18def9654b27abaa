/** A node's use of its disk: what it found there, what it records, and when it checkpoints and trims. */
import type { ClusterMap, DiskClaims } from "../../placement/map.ts";
import type { Context } from "../context.ts";
import { HeldGroup } from "../held_group.ts";
import type { Replica } from "../replica.ts";
import { Checkpoint, type CheckpointTools } from "./checkpoint.ts";
import type { DiskOptions } from "./disk.ts";
import { GroupRecord } from "./group_record.ts";
import { Journal } from "./journal.ts";
import { type Catalog, LogRecord } from "./records.ts";
import { recover } from "./recovery.ts";
import type { RestoredGroup } from "./restored_group.ts";

const SEGMENT_BYTES = 16 * 1024 * 1024;
const SLICE_CHUNKS = 256;
/** Checkpoints start when the log is this many segments long, and as long as the data. */
const SEGMENTS_MIN = 3;
/** A log that has stopped growing is checkpointed anyway, which speeds up the next start. */
const IDLE_MS = 2000;
const CHECKPOINTS_MAX = 8;
const RETRY_MS = 100;

export class Persistence {
  readonly diskId: string;
  /** The last map before the restart, and what was held under it. */
  readonly foundMap: ClusterMap | null;
  readonly foundGroups: HeldGroup[] = [];
  claims: DiskClaims;
  readonly #tools: CheckpointTools;
  readonly #segmentBytes: number;
  readonly #records = new Set<GroupRecord>();
  #checkpoints: Checkpoint[] = [];
  #map: ClusterMap | null;
  #firstSerial: number;
  /** Deletions that wait for the record that allows them to be synced, in order. */
  readonly #afterSync: { serial: number; action(): void }[] = [];
  #notBeforeMs = -Infinity;
  #activity = { serial: 0, atMs: 0 };

  /** Loads the folder, and blocks meanwhile. `synced` hears of each replica's progress on disk. */
  constructor(context: Context, options: DiskOptions, synced: (replica: Replica) => void) {
    const { disk, segmentBytes = SEGMENT_BYTES, sliceChunks = SLICE_CHUNKS } = options;
    const found = recover(context, disk);
    const journal = new Journal(context, disk, { ...found, segmentBytes }, synced);
    this.#tools = { context, disk, journal, sliceChunks };
    this.#segmentBytes = segmentBytes;
    this.#firstSerial = found.firstSerial;
    this.diskId = found.diskId ?? context.randomBits(52).toString(36);
    this.foundMap = this.#map = found.map;
    for (const group of found.groups) this.#adopt(group);
    this.claims = {
      // A folder that has its id but no map yet has seen no keyspace at all.
      nextId: found.diskId === null ? 0 : found.map?.nextId ?? 1,
      groups: this.foundGroups.map(({ keyspace, index, parityRow, parity, replicas }) => ({
        keyspace: keyspace.id,
        group: index,
        row: parity === null ? null : parityRow,
        columns: replicas.map((replica) => {
          if (replica === null) return null;
          const { bornAtMs, position, commit, store: { holdsCoded } } = replica;
          return { bornAtMs, position, commit, holdsCoded };
        }),
      })),
    };
    this.#writeCatalog();
  }

  get fault(): string | null {
    return this.#tools.journal.fault;
  }

  /** What was found has been given up. */
  forgetClaims(): void {
    this.claims = { nextId: 0, groups: [] };
  }

  track(held: HeldGroup): GroupRecord {
    const record = new GroupRecord(this.#tools.journal, held);
    this.#records.add(record);
    return record;
  }

  /** The group has been released. Its file goes once the log says so, and the map that caused it. */
  untrack(record: GroupRecord): void {
    record.reshape();
    this.#records.delete(record);
    this.whenSynced(() => record.file && this.#tools.disk.remove(record.file.name));
  }

  recordMap(map: ClusterMap): void {
    this.#map = map;
    this.#tools.journal.json(LogRecord.Map, map);
  }

  /** Calls `action` once all that has been recorded so far is on disk. */
  whenSynced(action: () => void): void {
    const { journal, context } = this.#tools;
    this.#afterSync.push({ serial: journal.serial, action });
    journal.hurry();
    context.requestFlush();
  }

  tick(): void {
    const { context: { nowMs }, journal } = this.#tools;
    if (journal.serial !== this.#activity.serial) {
      this.#activity = { serial: journal.serial, atMs: nowMs };
    }
    if (this.#checkpoints.some(({ state }) => state === "failed")) {
      this.#notBeforeMs = nowMs + RETRY_MS;
    }
    this.#checkpoints = this.#checkpoints.filter(({ state }) =>
      state !== "done" && state !== "failed"
    );
    if (nowMs >= this.#notBeforeMs && journal.fault === null) this.#startCheckpoints();
    this.#trim();
  }

  flush(): void {
    const { context, journal } = this.#tools;
    // One slice to a turn of the event loop.
    if (this.#checkpoints.some((checkpoint) => checkpoint.step())) context.requestFlush();
    journal.flush();
    while (this.#afterSync.length > 0 && this.#afterSync[0].serial <= journal.syncedSerial) {
      this.#afterSync.shift()?.action();
    }
  }

  #adopt(group: RestoredGroup): void {
    const keyspace = this.#map?.keyspaces.find(({ id }) => id === group.name.keyspace);
    if (keyspace === undefined || group.replicas.every((replica) => replica === null)) {
      group.release();
      if (group.file !== null) this.#tools.disk.remove(group.file.name);
      return;
    }
    const held = new HeldGroup(this.#tools.context, keyspace, group.name.group);
    const record = held.record = this.track(held);
    held.restore(group.replicas, group.parity, group.parityRow);
    record.file = group.file;
    record.oldestSerial = record.nextOldestSerial = group.oldestSerial;
    record.form = {
      columns: group.replicas.map((replica) =>
        replica && { replica, holdsCoded: replica.store.holdsCoded }
      ),
      parity: group.parity,
    };
    this.foundGroups.push(held);
  }

  #startCheckpoints(): void {
    const { context, journal } = this.#tools;
    const records = [...this.#records];
    const isIdle = context.nowMs - this.#activity.atMs > IDLE_MS;
    const dataBytes = isIdle ? 0 : records.reduce((sum, { held }) => sum + held.memoryBytes, 0);
    const isLong = journal.segments.length > 1 &&
      (isIdle || journal.byteCount > Math.max(SEGMENTS_MIN * this.#segmentBytes, dataBytes));
    // Only the groups that hold the older half of the log back.
    const cutoff = isLong ? journal.segments[(journal.segments.length >> 1) - 1].lastSerial : -1;
    for (const record of records) {
      if (this.#checkpoints.length >= CHECKPOINTS_MAX) return;
      if (record.oldestSerial > cutoff && !record.awaitsSave) continue;
      const form = record.presentForm;
      if (form === null || this.#checkpoints.some((checkpoint) => checkpoint.record === record)) {
        continue;
      }
      this.#checkpoints.push(new Checkpoint(this.#tools, record, form));
    }
  }

  #trim(): void {
    const { journal } = this.#tools;
    const { segments } = journal;
    if (segments.length === 1 || this.#afterSync.length > 0) return;
    let oldest = Infinity;
    for (const record of this.#records) oldest = Math.min(oldest, record.oldestSerial);
    const count = segments.slice(0, -1).filter(({ lastSerial }) => lastSerial < oldest).length;
    if (count === 0) return;
    const { number } = segments[count];
    this.#firstSerial = segments[count - 1].lastSerial + 1;
    this.#writeCatalog();
    this.whenSynced(() => journal.trim(Math.min(number, segments[segments.length - 1].number)));
  }

  #writeCatalog(): void {
    const { journal } = this.#tools;
    const catalog: Catalog = {
      diskId: this.diskId,
      firstSerial: this.#firstSerial,
      checkpoints: {},
    };
    for (const { key, file } of this.#records) {
      if (file !== null) catalog.checkpoints[key] = file.startSerial;
    }
    journal.json(LogRecord.Catalog, catalog);
    if (this.#map !== null) journal.json(LogRecord.Map, this.#map);
  }
}
