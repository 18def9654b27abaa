/**
 * Estimates what keys will take in a reshape's goal, from what they take in its source. A partition's
 * bytes are about the same in every tier. What differs is how much of them a backup keeps.
 */
import type { Report } from "../../../protocol/control.ts";
import {
  overlap,
  partitionsCovering,
  servedSlots,
  servedSlotsOf,
  type SlotRange,
  slotsOfPartition,
} from "../../placement/layouts.ts";
import type { Keyspace } from "../../placement/map.ts";
import { CHUNK_BYTES, TIER_LAYOUTS } from "../../storage/mod.ts";
import type { GroupSize } from "../moving/sizes.ts";

// For each key, by the layout in docs/internals/storage.md.
const INDEX_BYTES = 10.5;
/** Of a record whose value lies in an extent, beside the key. */
const RECORD_BYTES = 11;
/** What an extent adds to a value that could lie in its record. */
const EXTENT_BYTES = 17;
/** Of a partition: its index and its arenas each end within a chunk. */
const SLACK_BYTES = 2 * CHUNK_BYTES;
/** For a keyspace whose nodes have not said. */
const USUAL_KEY_BYTES = 32;

export class GoalSizes {
  readonly #source: Keyspace;
  readonly #goal: Keyspace;
  /** By partition of the source, without its slack. */
  readonly #contentBytes: number[];
  /** By partition of the goal, what a whole copy takes. */
  readonly #wholeBytes: number[];
  readonly #keysPerByte: number;
  /** The goal's bytes for each of the source's. */
  readonly #scale: number;
  /** The shares of a whole copy that a backup keeps as they are, and that its parity covers. */
  readonly #shares: { mirrored: number; coded: number };

  /** `sizesOf` gives a layout's present sizes, by group. */
  constructor(
    source: Keyspace,
    goal: Keyspace,
    sizesOf: (layout: Keyspace) => GroupSize[],
    reports: Report[],
  ) {
    this.#source = source;
    this.#goal = goal;
    this.#wholeBytes = servedBytesOf(goal, sizesOf(goal));
    this.#contentBytes = servedBytesOf(source, sizesOf(source))
      .map((bytes) => Math.max(bytes - SLACK_BYTES, bytes / 4));
    const { keys, keyBytes, valueBytes } = meanKeyOf(source, reports);
    const totalBytes = this.#contentBytes.reduce((sum, bytes) => sum + bytes, 0);
    this.#keysPerByte = totalBytes === 0 ? 0 : keys / totalBytes;
    const extentBytes = ({ tier }: Keyspace) =>
      valueBytes > TIER_LAYOUTS[tier].inlineValueBytesMax ? EXTENT_BYTES : 0;
    const addedBytes = extentBytes(goal) - extentBytes(source);
    this.#scale = Math.max(1 / 2, 1 + addedBytes * this.#keysPerByte);
    const shareOf = (bytes: number) => Math.min(1, bytes * this.#keysPerByte / this.#scale);
    const recordShare = shareOf(INDEX_BYTES + RECORD_BYTES + keyBytes);
    this.#shares = {
      "replicate": { mirrored: goal.backups === "disk" ? 0 : 1, coded: 0 },
      "hybrid": { mirrored: recordShare, coded: 1 - recordShare },
      "all-encoding": { mirrored: 0, coded: 1 - shareOf(INDEX_BYTES) },
    }[goal.tier];
  }

  /** Takes the keys of these slots to have been copied. They lie evenly within a partition. */
  add(slots: SlotRange): void {
    for (const from of partitionsCovering(this.#source, slots)) {
      const served = servedSlotsOf(this.#source, from);
      const moved = overlap(served, slots);
      for (const to of partitionsCovering(this.#goal, moved)) {
        const { first, end } = overlap(moved, slotsOfPartition(this.#goal, to));
        const bytes = this.#contentBytes[from] * (end - first) / (served.end - served.first);
        const slackBytes = SLACK_BYTES * Math.min(1, bytes * this.#keysPerByte);
        this.#wholeBytes[to] ||= slackBytes;
        this.#wholeBytes[to] += bytes * this.#scale;
      }
    }
  }

  /** Of a group of the goal. */
  of(group: number): { columnBytes: number[]; backupBytes: number } {
    const { data } = this.#goal;
    const columnBytes = this.#wholeBytes.slice(group * data, (group + 1) * data);
    const totalBytes = columnBytes.reduce((sum, bytes) => sum + bytes);
    const { mirrored, coded } = this.#shares;
    return { columnBytes, backupBytes: mirrored * totalBytes + coded * Math.max(...columnBytes) };
  }
}

/** By partition. One that serves nothing may have a size from before its group was last vacated. */
function servedBytesOf(layout: Keyspace, sizes: GroupSize[]): number[] {
  const { data, groups } = layout;
  const bytes = new Array<number>(groups.length * data).fill(0);
  for (const partition of partitionsCovering(layout, servedSlots(layout))) {
    bytes[partition] = sizes[Math.floor(partition / data)].columnBytes(partition % data, false);
  }
  return bytes;
}

function meanKeyOf({ id }: Keyspace, reports: Report[]) {
  let [keys, keyBytes, payloadBytes] = [0, 0, 0];
  for (const usage of reports.flatMap((report) => report.usage)) {
    if (usage.keyspace !== id) continue;
    keys += usage.keys;
    keyBytes += usage.keyBytes ?? USUAL_KEY_BYTES * usage.keys;
    payloadBytes += usage.payloadBytes;
  }
  const count = Math.max(1, keys);
  return { keys, keyBytes: keyBytes / count, valueBytes: (payloadBytes - keyBytes) / count };
}
