/**
 * What a release can speak and read, so that a cluster of several releases works.
 *
 * A link version covers what only the two ends of a connection see. Everything else that an earlier
 * release could not read, such as a record type or a shape of the map, needs a feature level: it may
 * be made only under a map that has reached that level. `docs/internals/formats.md` has the rules.
 */
import manifest from "../package.json" with { type: "json" };
import type { ProcessStatus } from "./admin.ts";

export interface LinkVersions {
  lowest: number;
  highest: number;
}

export interface Release {
  version: string;
  link: LinkVersions;
  /** The highest feature level that it supports. */
  level: number;
}

export interface CoordinatorRelease {
  address: string;
  /** Null if it does not answer. */
  release: Release | null;
}

/** The level that each feature needs. */
export const FeatureLevel = {
  /** `--backups disk` with `--persist`. */
  PersistentDiskBackups: 2,
  /** Records with a type, the node arena, and outcomes of any length. */
  Collections: 3,
  /** The locks and decisions of transactions across partitions. */
  Transactions: 4,
  /** A keyspace with two layouts, and the keys that pass between them. DUMP and RESTORE. */
  Reshaping: 5,
  /** Nodes that name their machine, which an earlier coordinator would place as if they were apart. */
  Machines: 6,
} as const;

export const THIS_RELEASE: Release = {
  version: manifest.version,
  link: { lowest: 1, highest: 3 },
  level: 6,
};

/** The highest version in both ranges, if there is one. */
export function sharedVersion(a: LinkVersions, b: LinkVersions): number | null {
  const version = Math.min(a.highest, b.highest);
  return version >= Math.max(a.lowest, b.lowest) ? version : null;
}

/** As `status` gives it. */
export function describeRelease(release: Release | null): Omit<ProcessStatus, "address"> {
  return { version: release?.version ?? null, supportedLevel: release?.level ?? null };
}

export function describeVersions({ lowest, highest }: LinkVersions): string {
  return lowest === highest ? `${lowest}` : `${lowest} to ${highest}`;
}

/** Null if `who`, which runs `release`, can work at this level. */
export function levelFault(who: string, release: Release, level: number): string | null {
  if (release.level >= level) return null;
  return `the cluster uses feature level ${level}, and ${who} runs Weft ${release.version}, ` +
    `which supports up to level ${release.level}; upgrade it`;
}
