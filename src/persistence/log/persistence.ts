/** A node's use of its disk: what it found there, what it records, and when it trims the log. */
import type { Disk, DiskOptions } from "../../base/disk.ts";
import type { Context } from "../../link/context.ts";
import { isVacant } from "../../placement/layouts.ts";
import { type ClusterMap, type DiskClaims, type Keyspace, levelOf } from "../../placement/map.ts";
import type { HeldGroup } from "../../replication/held_group.ts";
import type { Replica } from "../../replication/replica.ts";
import { Checkpointer } from "./checkpointer.ts";
import { GroupRecord, type GroupRecordOwner } from "./group_record.ts";
import { Journal } from "./journal.ts";
import { type Catalog, LogRecord, SPOOL_PREFIX } from "./records.ts";
import { recover } from "./recovery.ts";
import type { RestoredGroup } from "./restored_group.ts";

const SEGMENT_BYTES = 16 * 1024 * 1024;
const SLICE_CHUNKS = 256;

export interface PersistenceOwner {
  /** An empty group, for what was found on disk. */
  createGroup(keyspace: Keyspace, index: number): HeldGroup;
  /** More of a replica's updates are on disk. */
  synced(replica: Replica): void;
}

export class Persistence implements GroupRecordOwner {
  readonly diskId: string;
  /** The last map before the restart, and what was held under it. */
  readonly foundMap: ClusterMap | null;
  readonly foundGroups: HeldGroup[] = [];
  claims: DiskClaims;
  readonly #context: Context;
  readonly #disk: Disk;
  readonly #journal: Journal;
  readonly #checkpointer: Checkpointer;
  readonly #records = new Set<GroupRecord>();
  #map: ClusterMap | null;
  #firstSerial: number;
  /** Deletions that wait for the record that allows them to be synced, in order. */
  readonly #afterSync: { serial: number; action(): void }[] = [];
  /** Files given up in this turn, perhaps ahead of the record that says so. */
  readonly #unneeded: string[] = [];

  /** Loads the folder, and blocks meanwhile. */
  constructor(context: Context, options: DiskOptions, owner: PersistenceOwner) {
    const { disk, segmentBytes = SEGMENT_BYTES, sliceChunks = SLICE_CHUNKS } = options;
    const found = recover(context, disk);
    const spoolNames = disk.list().filter((name) => name.startsWith(SPOOL_PREFIX));
    const journal = new Journal(
      context,
      disk,
      { ...found, segmentBytes },
      (replica) => owner.synced(replica),
    );
    const tools = { context, disk, journal, sliceChunks, spares: [] };
    this.#context = context;
    this.#disk = disk;
    this.#journal = journal;
    this.#checkpointer = new Checkpointer(tools, this.#records, segmentBytes);
    this.#firstSerial = found.firstSerial;
    this.diskId = found.diskId ?? context.randomBits(52).toString(36);
    this.foundMap = this.#map = found.map;
    for (const group of found.groups) this.#adopt(group, owner);
    const inUse = new Set(found.groups.flatMap(({ spool }) => spool?.files ?? []));
    for (const name of spoolNames) if (!inUse.has(name)) disk.remove(name);
    this.claims = {
      // A folder that has its id but no map yet has seen no keyspace at all.
      nextId: found.diskId === null ? 0 : found.map?.nextId ?? 1,
      groups: this.foundGroups.map(({ keyspace, index, backup, replicas }) => ({
        keyspace: keyspace.id,
        group: index,
        row: backup.parity?.row ?? null,
        hasSpool: backup.spool ? true : undefined,
        columns: replicas.map((replica) => {
          if (replica === null) return null;
          const { bornAtMs, position, commit, store } = replica;
          return { bornAtMs, position, commit, holdsCoded: store.holds === "all" };
        }),
      })),
    };
    this.#writeCatalog();
  }

  get fault(): string | null {
    return this.#journal.fault;
  }

  /** What was found has been given up. */
  forgetClaims(): void {
    this.claims = { nextId: 0, groups: [] };
  }

  track(held: HeldGroup): GroupRecord {
    const record = new GroupRecord(this.#journal, held, this);
    this.#records.add(record);
    return record;
  }

  recordMap(map: ClusterMap): void {
    this.#map = map;
    this.#journal.level = levelOf(map);
    this.#journal.json(LogRecord.Map, map);
  }

  /** Calls `action` once all that has been recorded so far is on disk. */
  whenSynced(action: () => void): void {
    this.#afterSync.push({ serial: this.#journal.serial, action });
    this.#journal.hurry();
    this.#context.requestFlush();
  }

  tick(): void {
    this.#checkpointer.tick();
    this.#trim();
  }

  flush(): void {
    const journal = this.#journal;
    if (this.#unneeded.length > 0) {
      const files = this.#unneeded.splice(0);
      this.whenSynced(() => files.forEach((name) => this.#disk.remove(name)));
    }
    this.#checkpointer.flush();
    journal.flush();
    while (this.#afterSync.length > 0 && this.#afterSync[0].serial <= journal.syncedSerial) {
      this.#afterSync.shift()?.action();
    }
  }

  /** A released group's file goes once the log says so, and has the map that caused it. */
  closed(record: GroupRecord): void {
    this.#records.delete(record);
    this.whenSynced(() => record.file && this.#disk.remove(record.file.name));
  }

  removeLater(files: string[]): void {
    this.#unneeded.push(...files);
    this.#context.requestFlush();
  }

  #adopt(group: RestoredGroup, owner: PersistenceOwner): void {
    const keyspace = this.#map?.keyspaces.find(({ id }) => id === group.name.keyspace);
    const isGone = keyspace === undefined || isVacant(keyspace.groups[group.name.group]);
    if (isGone || group.replicas.every((replica) => replica === null)) {
      group.release();
      if (group.file !== null) this.#disk.remove(group.file.name);
      return;
    }
    const held = owner.createGroup(keyspace, group.name.group);
    const record = held.log = this.track(held);
    held.restore(group.replicas, group.parity, group.spool);
    record.file = group.file;
    record.oldestSerial = record.nextOldestSerial = group.oldestSerial;
    record.saved = {
      columns: group.replicas.map((replica) => replica && { replica, holds: replica.store.holds }),
      parity: group.parity,
      spool: held.backup.spool ?? null,
    };
    this.foundGroups.push(held);
  }

  #trim(): void {
    const journal = this.#journal;
    const { segments } = journal;
    if (segments.length === 1 || this.#afterSync.length > 0) return;
    let oldest = Infinity;
    for (const record of this.#records) oldest = Math.min(oldest, record.oldestSerial);
    const count = segments.slice(0, -1).filter(({ lastSerial }) => lastSerial < oldest).length;
    if (count === 0) return;
    const { number } = segments[count];
    // A segment that a power cut brought back may end long before the records that are needed.
    this.#firstSerial = Math.max(this.#firstSerial, segments[count - 1].lastSerial + 1);
    this.#writeCatalog();
    this.whenSynced(() => journal.trim(Math.min(number, segments[segments.length - 1].number)));
  }

  #writeCatalog(): void {
    const journal = this.#journal;
    const catalog: Catalog = {
      diskId: this.diskId,
      firstSerial: this.#firstSerial,
      checkpoints: {},
    };
    for (const { key, file } of this.#records) {
      if (file !== null) catalog.checkpoints[key] = file.startSerial;
    }
    journal.json(LogRecord.Catalog, catalog);
    if (this.#map !== null) this.recordMap(this.#map);
  }
}
