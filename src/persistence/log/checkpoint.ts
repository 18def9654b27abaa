/**
 * Writes one group's changed chunks, a slice at a time, while updates go on. Each slice names the
 * serial that it was read at. The manifest comes last and makes the whole count, and waits until
 *
 * - the log is synced past the last slice, so that no chunk holds a delta that replay cannot know of;
 * - every member has synced the starting positions, because the log before them may then be trimmed
 *   and a cold restart levels the members from their logs;
 * - a backup on disk has written its spool up to the starting position. It has no chunks to save.
 */
import { Writer } from "../../../protocol/bytes.ts";
import type { Disk } from "../../base/disk.ts";
import type { Context } from "../../link/context.ts";
import { PARITY } from "../../replication/parity_row.ts";
import { CHUNK_BYTES } from "../../storage/mod.ts";
import { beginBlock, sealBlock } from "./blocks.ts";
import type { CheckpointFile, GroupRecord, SavedShards } from "./group_record.ts";
import type { Journal } from "./journal.ts";
import { CheckpointBlock, checkpointName, type Manifest, originOf } from "./records.ts";

/** A file is begun afresh once it is this many times the size of what it holds. */
const GROWTH_MAX = 2;

export interface CheckpointTools {
  context: Context;
  disk: Disk;
  journal: Journal;
  sliceChunks: number;
  /** Buffers of blocks that have been written. New ones would pile up between collections. */
  spares: Writer[];
}

type ChunkName = [column: number, arena: number, chunk: number];

function areSameShards(a: SavedShards, b: SavedShards): boolean {
  return a.parity === b.parity && a.spool === b.spool &&
    a.columns.every((column, index) =>
      column?.replica === b.columns[index]?.replica &&
      column?.holds === b.columns[index]?.holds
    );
}

/** Those within the lengths of `manifest` that have changed after `positions`; all if that is null. */
function* chunksToSave(
  shards: SavedShards,
  manifest: Manifest,
  positions: number[] | null,
): Generator<ChunkName> {
  const hasChanged = (column: number, arena: number, chunk: number) => {
    const view = shards.columns[column]?.replica.store.arenas[arena];
    return positions === null || view === undefined ||
      view.changedAt(chunk) > positions[column];
  };
  for (const [column, saved] of shards.columns.entries()) {
    if (saved === null || saved.holds === "none") continue;
    for (const [arena, { coded }] of saved.replica.store.arenas.entries()) {
      const countOf = (index: number) => manifest.columns[index]?.chunkCounts[arena] ?? 0;
      for (let chunk = 0; chunk < countOf(column) && (!coded || saved.holds === "all"); chunk++) {
        if (hasChanged(column, arena, chunk)) yield [column, arena, chunk];
      }
      if (!coded || column > 0 || shards.parity === null) continue;
      const longest = Math.max(...shards.columns.map((_, index) => countOf(index)));
      for (let chunk = 0; chunk < longest; chunk++) {
        if (shards.columns.some((_, index) => hasChanged(index, arena, chunk))) {
          yield [PARITY, arena, chunk];
        }
      }
    }
  }
}

export class Checkpoint {
  readonly record: GroupRecord;
  state: "chunks" | "manifest" | "done" | "failed" = "chunks";
  readonly #tools: CheckpointTools;
  readonly #shards: SavedShards;
  readonly #file: CheckpointFile;
  readonly #manifest: Manifest;
  readonly #outcomes = new Writer();
  readonly #chunks: Generator<ChunkName>;
  readonly #invalidations: number;
  #isWriting = false;

  constructor(tools: CheckpointTools, record: GroupRecord, shards: SavedShards) {
    const { held, file } = record;
    const startSerial = tools.journal.serial;
    const isIncremental = file?.positions && areSameShards(shards, record.saved) &&
      file.byteCount < GROWTH_MAX * held.memoryBytes;
    this.record = record;
    this.#tools = tools;
    this.#shards = shards;
    this.#invalidations = record.invalidations;
    this.#file = isIncremental ? file : {
      name: checkpointName(record.key, startSerial, tools.context.randomBits(30)),
      byteCount: 0,
      startSerial,
      positions: null,
    };
    this.#manifest = {
      keyspace: held.keyspace.id,
      group: held.index,
      tier: held.keyspace.tier,
      startSerial,
      endSerial: startSerial,
      columns: shards.columns.map((column) => {
        if (column === null) return null;
        const { position, store } = column.replica;
        column.replica.saveOutcomes(this.#outcomes);
        const origin = originOf(column.replica, column.holds);
        return { ...origin, position, keyCount: store.keyCount, chunkCounts: store.chunkCounts };
      }),
      parityRow: shards.parity?.row ?? null,
      spool: shards.spool === null
        ? undefined
        : { id: shards.spool.id, runCount: shards.spool.seal() },
    };
    this.#chunks = chunksToSave(shards, this.#manifest, this.#file.positions);
    record.nextOldestSerial = Infinity;
  }

  /** It has work for the disk, rather than waiting for the log or for other nodes. */
  get isBusy(): boolean {
    return this.#isWriting || this.state === "chunks";
  }

  /** Takes the next step if it can, and says whether it did. A manifest waits for `hasRoom`. */
  step(hasRoom: boolean): boolean {
    if (this.#isWriting || this.state === "done" || this.state === "failed") return false;
    if (this.record.invalidations !== this.#invalidations) this.#fail();
    else if (this.state === "chunks") return this.#writeChunks();
    else return hasRoom && this.#writeManifest();
    return false;
  }

  #writeChunks(): boolean {
    const { journal, sliceChunks } = this.#tools;
    const slice: ChunkName[] = [];
    while (slice.length < sliceChunks && this.state === "chunks") {
      const next = this.#chunks.next();
      if (next.done) this.state = "manifest";
      else slice.push(next.value);
    }
    this.#manifest.endSerial = journal.serial;
    if (slice.length === 0) return true;
    const out = this.#beginBlock();
    out.u8(CheckpointBlock.Chunks);
    out.f64(journal.serial);
    for (const [column, arena, chunk] of slice) {
      out.u8(column);
      out.u8(arena);
      out.u32(chunk);
      const at = out.reserve(CHUNK_BYTES);
      if (column === PARITY) this.#shards.parity?.read(arena, chunk, 1, out.bytes, at);
      else this.#shards.columns[column]?.replica.store.arenas[arena].read(chunk, 1, out.bytes, at);
    }
    this.#append(out, () => {});
    return true;
  }

  #writeManifest(): boolean {
    const { journal, disk } = this.#tools;
    const { record } = this;
    const manifest = this.#manifest;
    const positions = manifest.columns.map((column) => column?.position ?? 0);
    if (journal.syncedSerial < manifest.endSerial) {
      journal.hurry();
      return false;
    }
    if (this.#shards.columns.some((one, index) => one && one.replica.commit < positions[index])) {
      return false;
    }
    if ((this.#shards.spool?.writtenCount ?? 0) < (manifest.spool?.runCount ?? 0)) return false;
    const out = this.#beginBlock();
    out.u8(CheckpointBlock.Manifest);
    out.text32(JSON.stringify(manifest));
    out.raw(this.#outcomes.bytes, 0, this.#outcomes.length);
    this.#append(out, () => {
      if (record.file !== null && record.file !== this.#file) disk.remove(record.file.name);
      record.file = Object.assign(this.#file, { startSerial: manifest.startSerial, positions });
      record.saved = this.#shards;
      record.awaitsSave = record.hasSurplus = false;
      record.oldestSerial = record.nextOldestSerial;
      this.state = "done";
    });
    return true;
  }

  #beginBlock(): Writer {
    const out = this.#tools.spares.pop() ?? new Writer();
    out.length = 0;
    beginBlock(out);
    return out;
  }

  #append(out: Writer, written: () => void): void {
    const { context, disk, journal } = this.#tools;
    const block = out.bytes.subarray(0, out.length);
    const bytes = sealBlock(disk, block, this.#file.byteCount, journal.level);
    this.#isWriting = true;
    disk.append(this.#file.name, bytes, (error) => {
      context.requestFlush();
      this.#isWriting = false;
      this.#tools.spares.push(out);
      this.#file.byteCount += bytes.length;
      if (error !== null) context.env.log("warn", `a checkpoint failed in ${disk.label}: ${error}`);
      if (error !== null || this.record.invalidations !== this.#invalidations) this.#fail();
      else written();
    });
  }

  #fail(): void {
    this.state = "failed";
    this.record.invalidate();
    if (this.#file !== this.record.file) this.#tools.disk.remove(this.#file.name);
  }
}
