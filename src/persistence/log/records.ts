/**
 * What the files hold; `docs/internals/persistence.md` describes them. Every record of the log has
 * a serial number, and a checkpointed chunk names the serial that it was read at. That is how
 * replay knows which deltas the chunk contains already.
 */
import { FormatError, type Reader } from "../../../protocol/bytes.ts";
import type { GroupName, Replica } from "../../replication/replica.ts";
import type { HeldArenas } from "../../storage/mod.ts";

/** A log block is `first-serial:8`, then records of `kind:1 length:4 body`. */
export const LogRecord = {
  /** `keyspace:4 group:2 column:1 position:8 commit-lag:4 update` */
  Update: 1,
  /** JSON {@link GroupShape}. */
  Shape: 2,
  /** JSON map. It precedes every update made under it. */
  Map: 3,
  /** JSON {@link Catalog}. */
  Catalog: 4,
} as const;

/** A checkpoint block is one of these bytes, then its body. */
export const CheckpointBlock = {
  /** `serial:8`, then `column:1 arena:1 chunk:4 bytes:4096` each; column 255 is parity. */
  Chunks: 1,
  /** JSON {@link Manifest}, then each saved column's outcomes. It completes a checkpoint. */
  Manifest: 2,
} as const;

export interface ColumnOrigin {
  bornAtMs: number;
  seed: number;
  /** The column's coded arenas are saved too, and not only the mirrored ones. */
  holdsCoded: boolean;
  /** Format 2: no arena is saved, since the group's spool has the column. */
  holdsNothing?: true;
}

export function originOf({ bornAtMs, seed }: Replica, holds: HeldArenas): ColumnOrigin {
  const origin = { bornAtMs, seed, holdsCoded: holds === "all" };
  return holds === "none" ? { ...origin, holdsNothing: true } : origin;
}

export function holdsOf({ holdsCoded, holdsNothing }: ColumnOrigin): HeldArenas {
  if (holdsNothing) return "none";
  return holdsCoded ? "all" : "mirrored";
}

/** A spool, and how many of its runs must be on disk. */
export interface SpoolMark {
  id: number;
  runCount: number;
}

/** Which of a group's shards replay goes on with. One that is neither kept nor born is dropped. */
export interface GroupShape extends GroupName {
  columns: (ColumnOrigin | "keep" | null)[];
  /** The kept columns that go on without their coded arenas. A reader that ignores it only loads more. */
  uncoded?: number[];
  /** A number is the row of a newborn parity. */
  parity: number | "keep" | null;
  /** Format 2. A number is the id of a newborn spool. */
  spool?: number | "keep";
}

export interface Manifest extends GroupName {
  /** The state described is that after this serial. Chunks may have been read later. */
  startSerial: number;
  endSerial: number;
  columns: (ColumnOrigin & { position: number; keyCount: number; chunkCounts: number[] } | null)[];
  parityRow: number | null;
  /** Format 2. Its runs lead up to the column's position. */
  spool?: SpoolMark;
}

/** Written before the log is trimmed, so that a file that has gone missing is noticed. */
export interface Catalog {
  diskId: string;
  /** Replay needs every record from this one on. */
  firstSerial: number;
  /** For each group by {@link groupKey}, the serial that its checkpoint starts at. */
  checkpoints: Record<string, number>;
}

export function groupKey(keyspace: number, group: number): string {
  return `${keyspace}-${group}`;
}

export function segmentName(number: number): string {
  return `log-${String(number).padStart(10, "0")}`;
}

export function segmentNumber(name: string): number | null {
  return /^log-\d+$/.test(name) ? Number(name.slice(4)) : null;
}

/** `serial` is where the file's first checkpoint starts; `attempt` tells retries apart. */
export function checkpointName(key: string, serial: number, attempt: number): string {
  return `group-${key}-${serial}-${attempt}`;
}

export function parseCheckpointName(name: string): { key: string; serial: number } | null {
  const match = /^group-(\d+-\d+)-(\d+)-\d+$/.exec(name);
  return match && { key: match[1], serial: Number(match[2]) };
}

/** Begins the names of scratch spools too, which {@link parseSpoolName} does not take. */
export const SPOOL_PREFIX = "spool-";

export function spoolName(key: string, id: number, number: number): string {
  return `${SPOOL_PREFIX}${key}-${id}-${number}`;
}

export function parseSpoolName(name: string): { key: string; id: number; number: number } | null {
  const match = /^spool-(\d+-\d+)-(\d+)-(\d+)$/.exec(name);
  return match && { key: match[1], id: Number(match[2]), number: Number(match[3]) };
}

export function parseJson<T>(body: Reader): T {
  try {
    return JSON.parse(body.text32());
  } catch {
    throw new FormatError("a record is not JSON");
  }
}
