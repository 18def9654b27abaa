/**
 * One group, as its checkpoint and the log bring it back. Replay is a copy like any other: a chunk is
 * missing, and updates pass over it, until the log reaches the serial that the chunk was read at.
 * Until then it stays on disk, so that a restart takes no more memory than the data.
 */
import { cloneBytes, Reader } from "../../../protocol/bytes.ts";
import type { Disk } from "../../base/disk.ts";
import { invariant } from "../../base/invariant.ts";
import { SPARES } from "../../base/spares.ts";
import type { FoundSpool } from "../../replication/backup.ts";
import { PARITY, ParityRow, trimParity } from "../../replication/parity_row.ts";
import { type GroupName, Replica } from "../../replication/replica.ts";
import { CHUNK_BYTES, type Memory } from "../../storage/mod.ts";
import { type BlockReader, Damage } from "./blocks.ts";
import type { CheckpointFile } from "./group_record.ts";
import {
  CheckpointBlock,
  type ColumnOrigin,
  type GroupShape,
  holdsOf,
  type Manifest,
  parseJson,
  type SpoolMark,
} from "./records.ts";

/** Chunks are read this many bytes at a time. */
const WINDOW_BYTES = 256 * 1024;

interface SavedChunk {
  column: number;
  arena: number;
  chunk: number;
  serial: number;
  /** In the file. */
  offset: number;
}

export class RestoredGroup {
  readonly name: GroupName;
  readonly replicas: (Replica | null)[];
  parity: ParityRow | null = null;
  /** The spool that the log goes on with after `serial`, and what was found of it in the end. */
  spoolMark: SpoolMark & { serial: number } | null = null;
  spool: FoundSpool | null = null;
  file: CheckpointFile | null = null;
  /** Records up to here are in the checkpoint, which needs the log as far as `endSerial`. */
  startSerial = 0;
  endSerial = 0;
  oldestSerial = Infinity;
  /** The log goes on from shards that no checkpoint has given. */
  lacksCheckpoint = false;
  readonly #memory: Memory;
  /** Not loaded yet; the earliest serial is last. */
  #images: SavedChunk[] = [];
  #disk: Disk | null = null;

  constructor(name: GroupName, columnCount: number, memory: Memory) {
    this.name = { keyspace: name.keyspace, group: name.group, tier: name.tier };
    this.replicas = new Array(columnCount).fill(null);
    this.#memory = memory;
  }

  /** Null if the file holds no complete checkpoint. */
  static read(blocks: BlockReader, file: string, memory: Memory): RestoredGroup | null {
    const images = new Map<number, SavedChunk>();
    let unconfirmed: SavedChunk[] = [];
    let last = null as Reader | null;
    blocks.read(file, (bytes, offset) => {
      const block = new Reader(bytes);
      if (block.u8() === CheckpointBlock.Manifest) {
        for (const image of unconfirmed) {
          images.set((image.column * 256 + image.arena) * 2 ** 32 + image.chunk, image);
        }
        unconfirmed = [];
        last = new Reader(cloneBytes(bytes, block.at, block.end));
        return;
      }
      for (const serial = block.f64(); !block.done;) {
        const [column, arena, chunk] = [block.u8(), block.u8(), block.u32()];
        unconfirmed.push({
          column,
          arena,
          chunk,
          serial,
          offset: offset + block.skip(CHUNK_BYTES),
        });
      }
    });
    if (last === null) return null;
    const manifest = parseJson<Manifest>(last);
    const group = new RestoredGroup(manifest, manifest.columns.length, memory);
    group.#begin(manifest, last);
    group.file = { name: file, byteCount: 0, startSerial: manifest.startSerial, positions: null };
    group.#images = [...images.values()].sort((a, b) => b.offset - a.offset);
    group.#disk = blocks.disk;
    group.loadThrough(manifest.startSerial);
    return group;
  }

  loadThrough(serial: number): void {
    const { file } = this;
    const images = this.#images;
    if (this.#disk === null || file === null || !this.#hasImageBy(serial)) return;
    const buffer = SPARES.take(WINDOW_BYTES);
    while (this.#hasImageBy(serial)) {
      const start = images[images.length - 1].offset;
      const bytes = this.#disk.read(file.name, start, WINDOW_BYTES, buffer);
      invariant(bytes.length >= CHUNK_BYTES, "a checkpoint does not shrink while it is loaded");
      while (
        this.#hasImageBy(serial) &&
        images[images.length - 1].offset + CHUNK_BYTES <= start + bytes.length
      ) {
        const image = images.pop() as SavedChunk;
        this.#load(image, buffer, image.offset - start);
      }
    }
    SPARES.give(buffer);
  }

  /** `body` is past the keyspace and group. */
  update(serial: number, body: Reader): void {
    const replica = this.replicas[body.u8()];
    if (!this.#reach(serial) || !replica) return;
    const position = body.f64();
    const commit = position - body.u32();
    if (position !== replica.position + 1) {
      throw new Damage(
        `its log goes on at ${position}, but its checkpoint ends at ${replica.position}`,
      );
    }
    replica.apply(body.bytes, body.at, body.end);
    replica.commitThrough(commit);
    if (this.#memory.untrimmed.delete(this)) this.tidy();
  }

  /** The node gave back the parity that no column needed, and may have used its room since. */
  tidy(): void {
    if (this.parity !== null) trimParity(this.parity, this.replicas as Replica[]);
  }

  /** Called in a second pass over the log, once it is known where the spool ends. */
  updateSpool(serial: number, body: Reader): void {
    const { spool, spoolMark } = this;
    if (spool === null || spoolMark === null || serial <= spoolMark.serial) return;
    body.u8();
    if (body.f64() !== spool.position + 1) return;
    spool.position++;
    spool.missed.u32(body.u32());
    spool.missed.bytes32(body.bytes, body.at, body.end);
  }

  reshape(serial: number, shape: GroupShape): void {
    if (!this.#reach(serial)) return;
    this.lacksCheckpoint = shape.columns.some((origin, column) =>
      origin === "keep" && this.replicas[column] === null
    );
    shape.columns.forEach((origin, column) => {
      if (origin === "keep") return;
      this.replicas[column]?.store.release();
      this.replicas[column] = origin && this.#createReplica(column, origin);
    });
    for (const column of shape.uncoded ?? []) this.replicas[column]?.store.hold("mirrored");
    if (shape.parity !== "keep") this.#startParity(shape.parity);
    if (this.replicas.includes(null)) this.#startParity(null);
    if (typeof shape.spool === "number") this.spoolMark = { id: shape.spool, runCount: 0, serial };
    else if (shape.spool === undefined) this.spoolMark = null;
    this.#link();
  }

  /** Throws {@link Damage} unless every chunk is in place. */
  finish(lastSerial: number): void {
    this.loadThrough(lastSerial);
    const isWhole = (this.parity?.missingCount ?? 0) === 0 &&
      this.replicas.every((replica) => (replica?.store.missingCount ?? 0) === 0);
    if (lastSerial < this.endSerial || !isWhole) {
      throw new Damage("the log ends before its checkpoint");
    }
    this.tidy();
  }

  release(): void {
    for (const replica of this.replicas) replica?.store.release();
    this.replicas.fill(null);
    this.#startParity(null);
    this.#images = [];
    this.spoolMark = this.spool = null;
  }

  #hasImageBy(serial: number): boolean {
    const images = this.#images;
    return images.length > 0 && images[images.length - 1].serial <= serial;
  }

  #load({ column, arena, chunk }: SavedChunk, bytes: Uint8Array, at: number): void {
    const { parity } = this;
    const store = this.replicas[column]?.store;
    if (store?.arenas[arena].isMissing(chunk)) store.load(arena, chunk, bytes, at);
    if (column !== PARITY || !parity?.missing(0, arena).isMissing(chunk)) return;
    this.replicas.forEach((_, each) => parity.load(each, arena, chunk, null, 0));
    parity.mend(arena, chunk, bytes, at);
  }

  #reach(serial: number): boolean {
    if (serial <= this.startSerial) return false;
    if (serial < this.oldestSerial) this.oldestSerial = serial;
    this.loadThrough(serial - 1);
    return true;
  }

  #begin(manifest: Manifest, outcomes: Reader): void {
    this.startSerial = manifest.startSerial;
    this.endSerial = manifest.endSerial;
    this.#startParity(manifest.parityRow);
    if (manifest.spool) this.spoolMark = { ...manifest.spool, serial: manifest.startSerial };
    manifest.columns.forEach((saved, column) => {
      if (saved === null) return;
      const replica = this.replicas[column] = this.#createReplica(column, saved);
      replica.restoreOutcomes(outcomes);
      replica.startAt(saved.position, saved.position);
      replica.store.expectKeys(saved.keyCount);
      saved.chunkCounts.forEach((count, arena) => {
        replica.store.resize(arena, count);
        if (!replica.store.arenas[arena].coded) return;
        for (let chunk = 0; chunk < count; chunk++) this.parity?.forget(arena, chunk);
      });
    });
    this.#link();
  }

  #createReplica(column: number, origin: ColumnOrigin): Replica {
    return new Replica(this.name, column, { ...origin, holds: holdsOf(origin) }, this.#memory);
  }

  #startParity(row: number | null): void {
    this.parity?.release();
    const keyspace = { id: this.name.keyspace, tier: this.name.tier, data: this.replicas.length };
    this.parity = row === null ? null : new ParityRow(keyspace, row, this.#memory);
    if (this.parity !== null) this.parity.owner = this;
  }

  #link(): void {
    for (const replica of this.replicas) if (replica !== null) replica.parity = this.parity;
  }
}
