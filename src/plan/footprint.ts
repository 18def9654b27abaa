/**
 * What a primary holds for freshly written keys, by the layout in docs/internals/storage.md.
 *
 * Keys fall on partitions at random and arenas grow by whole chunks, which is what makes a small
 * keyspace cost more. So sizes are averaged over the partitions: over the Poisson distribution of their
 * keys, where only the number of keys is known.
 */
import type { TierName } from "../../protocol/admin.ts";
import {
  CHUNK_BYTES,
  GRANULE_BYTES,
  granulesFor,
  INLINE_KEY_BYTES_MAX,
  RECORD_ARENA,
  RecordFields,
  TIER_LAYOUTS,
} from "../storage/mod.ts";
import type { Footprint, Scheme } from "./redundancy.ts";
import type { StoredItem } from "./stored_item.ts";

// The store keeps these to itself. test/plan fails if they drift from it.
const INDEX_ENTRY_BYTES = 8;
/** Midway between a table just rebuilt and one about to be. */
const INDEX_LOAD = 0.8;
const INDEX_SPARE_SLOTS = 48;
const TAG_BYTES = 4;
const PAGES_PER_PREFIX_MIN = 12;
/** Where each chunk lies and last changed, on every copy, and the primary's account of each page. */
const BYTES_PER_CHUNK = 20;

/** What keys put in a partition, before its arenas are rounded up to chunks. */
export interface PartitionLoad {
  keys: number;
  /** Of records. */
  pages: number;
  extentBytes: number;
  nodeBytes: number;
}

/** For keys of one size, of which a partition has `meanKeys`. */
export function uniformFootprint(
  { tier, data }: Scheme,
  item: StoredItem,
  meanKeys: number,
): Footprint {
  const { pages, extentBytes, nodeBytes } = loadOf(tier, item);
  const chunksFor = (keys: number) =>
    chunksOf(tier, {
      keys,
      pages: keys * pages,
      extentBytes: keys * extentBytes,
      nodeBytes: keys * nodeBytes,
    });
  const odds = poisson(meanKeys);
  return {
    arenas: TIER_LAYOUTS[tier].coded.map((_, arena) => ({
      bytes: CHUNK_BYTES * meanOfLargest(1, odds, (keys) => chunksFor(keys)[arena]),
      longestBytes: CHUNK_BYTES * meanOfLargest(data, odds, (keys) => chunksFor(keys)[arena]),
    })),
    indexBytes: meanOfLargest(1, odds, indexBytesOf),
    bytesPerChunk: BYTES_PER_CHUNK,
  };
}

/** For partitions whose loads are known. Each `data` in a row make a group. */
export function measuredFootprint({ tier, data }: Scheme, loads: PartitionLoad[]): Footprint {
  const chunks = loads.map((load) => chunksOf(tier, load));
  const groups = Array.from(
    { length: loads.length / data },
    (_, group) => chunks.slice(group * data, (group + 1) * data),
  );
  return {
    arenas: TIER_LAYOUTS[tier].coded.map((_, arena) => ({
      bytes: CHUNK_BYTES * meanOf(chunks, (counts) => counts[arena]),
      longestBytes: CHUNK_BYTES *
        meanOf(groups, (group) => Math.max(...group.map((counts) => counts[arena]))),
    })),
    indexBytes: meanOf(loads, ({ keys }) => indexBytesOf(keys)),
    bytesPerChunk: BYTES_PER_CHUNK,
  };
}

/** Of one key. */
export function loadOf(tier: TierName, item: StoredItem): PartitionLoad {
  const { keyBytes, valueBytes, expires, type, nodeBytes } = item;
  const record = new RecordFields();
  record.keyLength = keyBytes;
  record.valueLength = valueBytes;
  record.expiresAtMs = Number(expires);
  record.extension = type;
  let granules = 0;
  if (keyBytes > INLINE_KEY_BYTES_MAX) {
    record.keyExtent = 0;
    granules += granulesFor(keyBytes);
  }
  if (valueBytes > TIER_LAYOUTS[tier].inlineValueBytesMax) {
    record.valueExtent = 0;
    granules += granulesFor(valueBytes);
  }
  const pages = 1 / Math.floor(CHUNK_BYTES / record.measure());
  return { keys: 1, pages, extentBytes: granules * GRANULE_BYTES, nodeBytes };
}

/** By arena. */
export function chunksOf(tier: TierName, load: PartitionLoad): number[] {
  const hasTags = TIER_LAYOUTS[tier].coded[RECORD_ARENA];
  const prefixes = 2 ** Math.floor(Math.log2(load.pages / PAGES_PER_PREFIX_MIN));
  // Each prefix has one page open and half empty.
  const pages = Math.ceil(load.pages + (hasTags && prefixes > 1 ? (prefixes - 1) / 2 : 0));
  return [
    pages,
    Math.ceil(load.extentBytes / CHUNK_BYTES),
    hasTags ? Math.ceil(pages * TAG_BYTES / CHUNK_BYTES) : 0,
    Math.ceil(load.nodeBytes / CHUNK_BYTES),
  ];
}

/** About what it takes on its primary, without rounding. */
export function bytesOfLoad({ keys, pages, extentBytes, nodeBytes }: PartitionLoad): number {
  return keys * INDEX_ENTRY_BYTES / INDEX_LOAD + pages * CHUNK_BYTES + extentBytes + nodeBytes;
}

function indexBytesOf(keys: number): number {
  const bytes = (keys / INDEX_LOAD + INDEX_SPARE_SLOTS) * INDEX_ENTRY_BYTES;
  return keys && CHUNK_BYTES * Math.ceil(bytes / CHUNK_BYTES);
}

export function meanOf<T>(items: T[], valueOf: (item: T) => number): number {
  return items.reduce((sum, item) => sum + valueOf(item), 0) / items.length;
}

/** Numbers of keys, ascending, each with the chance of that many or fewer. */
type Odds = { keys: number; atMost: number }[];

function poisson(mean: number): Odds {
  const reach = 6 * Math.sqrt(mean) + 3;
  const step = Math.ceil(reach / 100);
  const odds: Odds = [];
  let total = 0;
  for (let keys = Math.max(0, Math.floor(mean - reach)); keys <= mean + reach; keys += step) {
    // With Stirling's series for the factorial, so that nothing overflows.
    total += keys === 0 ? Math.exp(-mean) : Math.exp(
      keys * Math.log(mean / keys) + keys - mean - 1 / (12 * keys),
    ) / Math.sqrt(2 * Math.PI * keys);
    odds.push({ keys, atMost: total });
  }
  return odds.map(({ keys, atMost }) => ({ keys, atMost: atMost / total }));
}

/** The mean `size` of the fullest among `count` partitions. */
function meanOfLargest(count: number, odds: Odds, size: (keys: number) => number): number {
  return odds.reduce(
    (sum, { keys, atMost }, at) =>
      sum + size(keys) * (atMost ** count - (odds[at - 1]?.atMost ?? 0) ** count),
    0,
  );
}
