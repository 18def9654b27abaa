/** How a spool's runs reach the disk: as scratch, or so that they survive a power cut. */
import { Writer } from "../../../protocol/bytes.ts";
import type { Disk } from "../../base/disk.ts";
import { SPARES } from "../../base/spares.ts";
import type { WrittenRun } from "../../replication/backup.ts";
import type { GroupLog, HeldGroup } from "../../replication/held_group.ts";
import { beginBlock, sealBlock } from "../log/blocks.ts";
import { groupKey, SPOOL_PREFIX, spoolName } from "../log/records.ts";

/** Runs that wait together share a sync, up to about this many bytes. */
const BLOCK_BYTES = 768 * 1024;

export interface SpoolRun extends WrittenRun {
  /** Null once it is on disk. Until then it has no file or offset. */
  unwritten: Writer | null;
}

/** One append of the runs from index `first` on. */
export interface SpoolAppend {
  readonly runs: readonly SpoolRun[];
  readonly first: number;
  readonly file: string;
  readonly fileBytes: number;
  /** Gets the offset of each run that was taken, and the file's new length. */
  written(offsets: number[], fileBytes: number): void;
  failed(error: string): void;
}

export interface SpoolMedium {
  /** A run that is not full is written after this long. */
  readonly runMs: number;
  fileName(spoolId: number, number: number): string;
  mayWrite(run: SpoolRun): boolean;
  /** Takes the first run, and may take more. */
  append(append: SpoolAppend): void;
  /** `isWhole` says that a checkpoint may name the spool. */
  remove(files: string[], isWhole: boolean): void;
}

export class ScratchMedium implements SpoolMedium {
  readonly runMs = 2000;
  readonly #disk: Disk;

  constructor(disk: Disk) {
    this.#disk = disk;
  }

  fileName(spoolId: number, number: number): string {
    return `${SPOOL_PREFIX}${spoolId}-${number}`;
  }

  mayWrite(): boolean {
    return true;
  }

  append({ runs, first, file, fileBytes, written, failed }: SpoolAppend): void {
    const { unwritten, length } = runs[first];
    this.#disk.appendUnsynced(file, (unwritten as Writer).bytes.subarray(0, length), (error) => {
      if (error === null) written([fileBytes], fileBytes + length);
      else failed(error);
    });
  }

  remove(files: string[]): void {
    for (const file of files) this.#disk.remove(file);
  }
}

/** `log/spool_files.ts` gives the format and its rules. */
export class DurableMedium implements SpoolMedium {
  /** The log has the updates, so only their memory is at stake. */
  readonly runMs = 10_000;
  readonly #disk: Disk;
  readonly #held: HeldGroup;
  readonly #log: GroupLog;

  constructor(disk: Disk, held: HeldGroup, log: GroupLog) {
    this.#disk = disk;
    this.#held = held;
    this.#log = log;
  }

  fileName(spoolId: number, number: number): string {
    return spoolName(groupKey(this.#held.keyspace.id, this.#held.index), spoolId, number);
  }

  mayWrite({ position }: SpoolRun): boolean {
    return position <= this.#held.allReplicas[0].synced;
  }

  append({ runs, first, file, fileBytes, written, failed }: SpoolAppend): void {
    const out = new Writer(SPARES);
    const starts: number[] = [];
    beginBlock(out);
    out.u32(first);
    for (let index = first; index < runs.length && out.length < BLOCK_BYTES; index++) {
      if (!this.mayWrite(runs[index])) break;
      const { unwritten, position, length } = runs[index];
      out.f64(position);
      out.bytes32((unwritten as Writer).bytes, 0, length);
      starts.push(out.length - length);
    }
    const block = out.bytes.subarray(0, out.length);
    const bytes = sealBlock(this.#disk, block, fileBytes, this.#log.level);
    const end = fileBytes + bytes.length;
    const offsets = starts.map((start) => end - (block.length - start));
    this.#disk.append(file, bytes, (error) => {
      out.release();
      if (error === null) written(offsets, end);
      else failed(error);
    });
  }

  /** A copy that never finished goes at once, since it may be what has filled the disk. */
  remove(files: string[], isWhole: boolean): void {
    if (isWhole) this.#log.removeLater(files);
    else for (const file of files) this.#disk.remove(file);
  }
}
