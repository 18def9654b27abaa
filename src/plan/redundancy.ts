/**
 * What a tier stores over all nodes, given what a primary holds. This is the model of MemEC's
 * section 3.3, with one addition: parity is as long as the longest arena of its group.
 */
import type { TierName } from "../../protocol/admin.ts";
import { CHUNK_BYTES, RECORD_ARENA, TIER_LAYOUTS } from "../storage/mod.ts";

export interface Scheme {
  tier: TierName;
  data: number;
  tolerate: number;
}

/** Of the mean primary. */
export interface Footprint {
  /** In the order of the tier's layout. `longestBytes` is that of the longest in a group. */
  arenas: { bytes: number; longestBytes: number }[];
  indexBytes: number;
  /** Bookkeeping for each chunk that any node holds. */
  bytesPerChunk: number;
}

/** For each primary, with its share of the backups. */
export function storedBytes({ tier, data, tolerate }: Scheme, footprint: Footprint): number {
  const { coded } = TIER_LAYOUTS[tier];
  const arenaBytes = footprint.arenas.reduce(
    (sum, { bytes, longestBytes }, arena) =>
      sum + bytes + tolerate * (coded[arena] ? longestBytes / data : bytes),
    0,
  );
  // Whoever holds the records indexes them.
  const indexCount = coded[RECORD_ARENA] ? 1 : 1 + tolerate;
  return arenaBytes * (1 + footprint.bytesPerChunk / CHUNK_BYTES) +
    indexCount * footprint.indexBytes;
}
