/** A tier is a layout: which arenas a partition has, which are coded, and what goes in each. */

/** Pages of records, one page to a chunk. */
export const RECORD_ARENA = 0;
/** Values and keys that do not lie in their records. */
export const EXTENT_ARENA = 1;
/** The hash prefix of each page. Only a tier that codes its records needs it. */
export const TAG_ARENA = 2;

export interface Tier {
  /** For each arena, whether it is coded rather than mirrored. */
  readonly coded: readonly boolean[];
  /** Longer values go into extents. At most 255. */
  readonly inlineValueBytesMax: number;
}
