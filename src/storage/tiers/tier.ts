/** A tier is a layout: which of a partition's arenas are coded, and what goes in each. */

/** Pages of records, one page to a chunk. */
export const RECORD_ARENA = 0;
/** Values and keys that do not lie in their records. */
export const EXTENT_ARENA = 1;
/** The hash prefix of each page. It stays empty unless the records are coded. */
export const TAG_ARENA = 2;
/** The nodes of large collections' trees. */
export const NODE_ARENA = 3;

export interface Tier {
  /** For each arena, whether it is coded rather than mirrored. */
  readonly coded: readonly boolean[];
  /** Longer values go into extents. At most 255. */
  readonly inlineValueBytesMax: number;
}
