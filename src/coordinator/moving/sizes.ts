/** What each partition takes, as its primaries have reported, and so what each role in a group takes. */
import type { Report } from "../../../protocol/control.ts";
import type { ClusterMap, Keyspace } from "../../placement/map.ts";
import { parityBytesOf } from "../../status/parity_skew.ts";

interface ColumnSize {
  /** Of the map under which it was reported. A deposed primary's word must not replace a later one. */
  epoch: number;
  wholeBytes: number;
  mirroredBytes: number;
  codedBytes: number[];
}

export interface GroupSize {
  /** False if it is an estimate: a primary has not reported yet, or is of a release that does not. */
  isKnown: boolean;
  backupBytes: number;
  /** What a whole copy of a column takes, or adds to a backup of its group. */
  columnBytes(column: number, isOnBackup: boolean): number;
}

/** A cache shrinks to the room that is left, so it needs none. */
const CACHE_SIZE: GroupSize = { isKnown: true, backupBytes: 0, columnBytes: () => 0 };

export class PartitionSizes {
  /** By keyspace and partition. */
  readonly #sizes = new Map<number, Map<number, ColumnSize>>();

  take({ epoch, sizes = [] }: Report): void {
    for (const [keyspace, partition, wholeBytes, mirroredBytes, codedBytes] of sizes) {
      const known = this.#sizes.get(keyspace) ?? new Map<number, ColumnSize>();
      this.#sizes.set(keyspace, known);
      if (epoch < (known.get(partition)?.epoch ?? 0)) continue;
      known.set(partition, { epoch, wholeBytes, mirroredBytes, codedBytes });
    }
  }

  forgetDropped({ keyspaces, nextId }: ClusterMap): void {
    for (const id of this.#sizes.keys()) {
      if (id < nextId && !keyspaces.some((keyspace) => keyspace.id === id)) this.#sizes.delete(id);
    }
  }

  /** By group. */
  of(keyspace: Keyspace, reportOf: (node: number) => Report | null): GroupSize[] {
    let estimate: GroupSize | undefined;
    return keyspace.groups.map((_, group) => {
      if (keyspace.evict === "lru") return CACHE_SIZE;
      const columns = this.#columnsOf(keyspace, group, reportOf);
      return columns ? reportedSize(keyspace, columns) : estimate ??= meanSize(keyspace, reportOf);
    });
  }

  /** What one whole copy of each of a group's partitions takes. Infinity if that is not known. */
  wholeBytesOf({ id, data }: Keyspace, group: number): number {
    let sum = 0;
    for (let partition = group * data; partition < (group + 1) * data; partition++) {
      sum += this.#sizes.get(id)?.get(partition)?.wholeBytes ?? Infinity;
    }
    return sum;
  }

  /** By partition and then by arena, the length that parity must cover. Null unless all are known. */
  codedBytesOf(keyspace: Keyspace, reportOf: (node: number) => Report | null): number[][] | null {
    const groups = keyspace.groups.map((_, group) => this.#columnsOf(keyspace, group, reportOf));
    if (!groups.every((columns) => columns !== null)) return null;
    return groups.flat().map(({ codedBytes }) => codedBytes);
  }

  #columnsOf(
    { id, data, groups }: Keyspace,
    group: number,
    reportOf: (node: number) => Report | null,
  ): ColumnSize[] | null {
    const isStale = groups[group].primaries.some(({ node }) =>
      reportOf(node) !== null && !reportOf(node)?.sizes
    );
    const known = this.#sizes.get(id);
    const columns = Array.from({ length: data }, (_, column) => known?.get(group * data + column));
    return !isStale && columns.every((size) => size !== undefined) ? columns : null;
  }
}

function reportedSize({ backups }: Keyspace, columns: ColumnSize[]): GroupSize {
  const kept = columns.map(({ mirroredBytes }) => backups === "disk" ? 0 : mirroredBytes);
  const parityBytes = parityBytesOf(columns.map(({ codedBytes }) => codedBytes));
  return {
    isKnown: true,
    backupBytes: kept.reduce((sum, bytes) => sum + bytes, parityBytes),
    columnBytes: (column, isOnBackup) =>
      columns[column].wholeBytes - (isOnBackup ? kept[column] : 0),
  };
}

/** Takes all of a keyspace's roles in memory to be alike. */
function meanSize(
  { id, backups, groups }: Keyspace,
  reportOf: (node: number) => Report | null,
): GroupSize {
  const holders = groups
    .flatMap((group) =>
      backups === "disk"
        ? group.primaries
        : [...group.primaries, ...group.backups.filter(({ ready }) => ready)]
    )
    .map(({ node }) => node).filter((node) => reportOf(node) !== null);
  const totalBytes = [...new Set(holders)].flatMap((node) => reportOf(node)?.usage ?? [])
    .reduce((sum, { keyspace, storedBytes }) => keyspace === id ? sum + storedBytes : sum, 0);
  const bytes = totalBytes / Math.max(1, holders.length);
  return { isKnown: false, backupBytes: backups === "disk" ? 0 : bytes, columnBytes: () => bytes };
}
