/**
 * Reads a node's folder at start-up. What is damaged is named, set aside and left out, so that the
 * node never claims it: a checkpoint or a spool costs its group, and the log costs everything.
 */
import { FormatError, Reader } from "../../../protocol/bytes.ts";
import type { Disk } from "../../base/disk.ts";
import type { Context } from "../../link/context.ts";
import type { ClusterMap } from "../../placement/map.ts";
import { BlockReader, checkFormat, Damage, isPaddingFrom } from "./blocks.ts";
import type { Segment } from "./journal.ts";
import {
  type Catalog,
  groupKey,
  type GroupShape,
  LogRecord,
  parseCheckpointName,
  parseJson,
  parseSpoolName,
  segmentName,
  segmentNumber,
} from "./records.ts";
import { RestoredGroup } from "./restored_group.ts";
import { indexSpoolFiles, scanSpool } from "./spool_files.ts";

export interface Recovered {
  /** Null for a new folder, or one whose log is damaged. */
  diskId: string | null;
  map: ClusterMap | null;
  groups: RestoredGroup[];
  firstSerial: number;
  serial: number;
  segments: Segment[];
  nextSegment: number;
}

function isDamage(error: unknown): error is Error {
  return error instanceof Damage || error instanceof FormatError;
}

function keyOf({ name }: RestoredGroup): string {
  return groupKey(name.keyspace, name.group);
}

/** Visits the records of a segment, and returns where a torn end starts, if there is one. */
function readRecords(
  blocks: BlockReader,
  name: string,
  visit: (serial: number, kind: number, body: Reader) => void,
): number | null {
  const body = new Reader();
  return blocks.read(name, (bytes) => {
    const block = new Reader(bytes);
    for (let serial = block.f64(); !block.done; serial++) {
      const kind = block.u8();
      body.reset(bytes, block.skip(block.u32()), block.at);
      visit(serial, kind, body);
    }
  });
}

export function recover(context: Context, disk: Disk): Recovered {
  const names = disk.list().filter((name) =>
    segmentNumber(name) !== null || parseCheckpointName(name) || parseSpoolName(name)
  );
  for (const name of names) checkFormat(disk, name, context.env.release.level);
  const numbers = names.flatMap((name) => segmentNumber(name) ?? []).sort((a, b) => a - b);
  const nextSegment = (numbers.at(-1) ?? 0) + 1;
  const replay = new Replay(context, disk);
  try {
    replay.readCheckpoints(names);
    for (const number of numbers) replay.readSegment(number, number === nextSegment - 1);
    return { ...replay.finish(names), nextSegment };
  } catch (error) {
    if (!isDamage(error)) throw error;
    const what = `${disk.label} is damaged: ${error.message}`;
    context.env.log(
      "error",
      `${what}; its files are set aside, and this node copies from its peers`,
    );
    replay.release();
    for (const name of disk.list()) if (names.includes(name)) disk.setAside(name);
    return {
      diskId: null,
      map: replay.map,
      groups: [],
      firstSerial: 1,
      serial: 0,
      segments: [],
      nextSegment,
    };
  }
}

class Replay {
  map: ClusterMap | null = null;
  readonly #context: Context;
  readonly #disk: Disk;
  readonly #blocks: BlockReader;
  /** By keyspace and group, as one number, which the records of updates look up. */
  readonly #groups = new Map<number, RestoredGroup>();
  readonly #segments: Segment[] = [];
  #catalog: Catalog | null = null;
  /** The last serial read, and the first of the unbroken run that ends there. */
  #serial = 0;
  #firstSerial = 1;
  /** Where that run is broken, for the operator. */
  #gap: string | null = null;
  /** Files that are unfinished or superseded. */
  readonly #unused: { name: string; key: string }[] = [];
  /** By {@link groupKey}: the groups that should have a file, and those named as damaged. */
  #expected = new Set<string>();
  readonly #reported = new Set<string>();

  constructor(context: Context, disk: Disk) {
    this.#context = context;
    this.#disk = disk;
    this.#blocks = new BlockReader(disk);
  }

  /** Takes each group's newest file that holds a complete checkpoint. */
  readCheckpoints(names: string[]): void {
    const files = names.flatMap((name) => {
      const parsed = parseCheckpointName(name);
      return parsed === null ? [] : { name, ...parsed };
    }).sort((a, b) => b.serial - a.serial);
    const found = new Set<string>();
    for (const { name, key } of files) {
      try {
        const group = found.has(key)
          ? null
          : RestoredGroup.read(this.#blocks, name, this.#context.memory);
        if (group === null) this.#unused.push({ name, key });
        else {
          found.add(key);
          this.#groups.set(group.name.keyspace * 0x10000 + group.name.group, group);
        }
      } catch (error) {
        if (!isDamage(error)) throw error;
        this.#complain(key, error.message);
        this.#disk.setAside(name);
      }
    }
  }

  readSegment(number: number, isLast: boolean): void {
    const name = segmentName(number);
    const tornAt = readRecords(this.#blocks, name, (serial, kind, body) => {
      // A power cut may bring back a segment that was trimmed. The catalog tells that from a loss.
      if (serial > this.#serial + 1) this.#noteGap(serial, name);
      // A block that was tried again is there twice if its first write did reach the disk.
      if (serial <= this.#serial) return;
      this.#serial = serial;
      this.#apply(kind, body);
    });
    if (tornAt !== null && isLast && !isPaddingFrom(this.#disk, name, tornAt)) {
      const place = `${this.#disk.label}/${name}`;
      this.#context.env.log("warn", `dropped the torn end of ${place}, from byte ${tornAt}`);
    }
    this.#segments.push({ number, byteCount: this.#disk.size(name), lastSerial: this.#serial });
  }

  finish(names: string[]): Omit<Recovered, "nextSegment"> {
    const filesOf = indexSpoolFiles(names);
    const catalog = this.#catalog;
    if (catalog === null && (this.#serial > 0 || this.#groups.size > 0)) {
      throw new Damage(this.#gap ?? "the start of its log is missing");
    }
    if (catalog !== null && this.#gap !== null && catalog.firstSerial < this.#firstSerial) {
      throw new Damage(this.#gap);
    }
    const groups = [...this.#groups.values()];
    for (const group of groups) {
      const key = keyOf(group);
      try {
        if (group.file !== null && group.startSerial < (catalog?.checkpoints[key] ?? 0)) {
          throw new Damage("its last checkpoint is missing");
        }
        group.finish(this.#serial);
        this.#openSpool(group, filesOf);
      } catch (error) {
        this.#discard(group, error);
      }
      if (group.lacksCheckpoint) this.#expected.add(key);
      else if (group.file !== null) this.#expected.delete(key);
    }
    this.#catchUpSpools(groups);
    this.#clearUp(names);
    const diskId = catalog?.diskId ?? null;
    return {
      diskId,
      map: this.map,
      groups,
      firstSerial: catalog?.firstSerial ?? 1,
      serial: this.#serial,
      segments: this.#segments,
    };
  }

  release(): void {
    for (const group of this.#groups.values()) group.release();
  }

  #apply(kind: number, body: Reader): void {
    if (kind === LogRecord.Update) {
      const group = this.#groups.get(body.u32() * 0x10000 + body.u16());
      try {
        group?.update(this.#serial, body);
      } catch (error) {
        this.#discard(group as RestoredGroup, error);
      }
    } else if (kind === LogRecord.Shape) {
      const shape = parseJson<GroupShape>(body);
      const key = shape.keyspace * 0x10000 + shape.group;
      const group = this.#groups.get(key) ??
        new RestoredGroup(shape, shape.columns.length, this.#context.memory);
      this.#groups.set(key, group);
      group.reshape(this.#serial, shape);
      if (!shape.columns.includes("keep")) this.#expected.delete(keyOf(group));
    } else if (kind === LogRecord.Map) this.map = parseJson<ClusterMap>(body);
    else if (kind === LogRecord.Catalog) {
      this.#catalog = parseJson<Catalog>(body);
      this.#expected = new Set(Object.keys(this.#catalog.checkpoints));
    } else throw new Damage(`record ${this.#serial} is of the unknown kind ${kind}`);
  }

  #openSpool(group: RestoredGroup, filesOf: ReturnType<typeof indexSpoolFiles>): void {
    const { spoolMark, replicas: [replica] } = group;
    if (spoolMark === null || replica === null) return;
    const files = filesOf(keyOf(group), spoolMark.id);
    group.spool = scanSpool(this.#blocks, files, spoolMark);
    if (group.spool.position > replica.position) throw new Damage("the log ends before its spool");
  }

  /**
   * Reads the log again for the updates that the spools lack. Keeping them all from the first pass
   * would take as much memory as the log has bytes.
   */
  #catchUpSpools(groups: RestoredGroup[]): void {
    const lagging = () =>
      groups.filter(({ spool, replicas }) => spool && spool.position !== replicas[0]?.position);
    for (const { number, lastSerial } of this.#segments) {
      if (!lagging().some(({ spoolMark }) => spoolMark && spoolMark.serial < lastSerial)) continue;
      readRecords(this.#blocks, segmentName(number), (serial, kind, body) => {
        if (kind !== LogRecord.Update) return;
        this.#groups.get(body.u32() * 0x10000 + body.u16())?.updateSpool(serial, body);
      });
    }
    for (const group of lagging()) this.#discard(group, new Damage("its spool lacks updates"));
  }

  #noteGap(serial: number, name: string): void {
    const before = this.#segments.at(-1);
    const place = before === undefined ? "before" : `between ${segmentName(before.number)} and`;
    this.#gap = `its log lacks records ${place} ${name}`;
    this.#firstSerial = serial;
  }

  /** An unfinished file is what a crash leaves, unless the group has no other: then it was cut. */
  #clearUp(names: string[]): void {
    for (const { name, key } of this.#unused) {
      if (!this.#expected.has(key)) this.#disk.remove(name);
      else {
        this.#complain(key, `${name} holds no complete checkpoint`);
        this.#disk.setAside(name);
      }
    }
    for (const key of this.#expected) {
      if (!this.#reported.has(key)) this.#complain(key, `the file group-${key}-* is missing`);
    }
    const inUse = new Set([...this.#groups.values()].flatMap(({ spool }) => spool?.files ?? []));
    for (const name of names) {
      const isOfDamaged = this.#reported.has(parseSpoolName(name)?.key ?? "");
      if (isOfDamaged && !inUse.has(name)) this.#disk.setAside(name);
    }
  }

  #discard(group: RestoredGroup, error: unknown): void {
    if (!isDamage(error)) throw error;
    const key = keyOf(group);
    this.#complain(key, `${group.file?.name ?? `group ${key}`}: ${error.message}`);
    if (group.file !== null) this.#disk.setAside(group.file.name);
    group.file = null;
    group.release();
  }

  #complain(key: string, what: string): void {
    const message = `damage in ${this.#disk.label}: ${what}; that group is copied from its peers`;
    this.#context.env.log("error", message);
    this.#reported.add(key);
  }
}
