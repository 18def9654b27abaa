/**
 * What a primary holds for keys of one size, freshly written, by the layout in docs/storage.md.
 *
 * Keys fall on partitions at random and arenas grow by whole chunks, so sizes are averaged over the
 * Poisson distribution of a partition's keys. That is what makes a small keyspace cost more.
 */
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

export function footprintOf({ tier, data }: Scheme, item: StoredItem, meanKeys: number): Footprint {
  const { coded, inlineValueBytesMax } = TIER_LAYOUTS[tier];
  const { recordBytes, extentBytes } = measure(item, inlineValueBytesMax);
  const hasTags = coded[RECORD_ARENA];
  const pages = (keys: number) => {
    const full = keys / Math.floor(CHUNK_BYTES / recordBytes);
    const prefixes = 2 ** Math.floor(Math.log2(full / PAGES_PER_PREFIX_MIN));
    // Each prefix has one page open and half empty.
    return Math.ceil(full + (hasTags && prefixes > 1 ? (prefixes - 1) / 2 : 0));
  };
  const chunksByArena = [
    pages,
    (keys: number) => Math.ceil(keys * extentBytes / CHUNK_BYTES),
    (keys: number) => hasTags ? Math.ceil(pages(keys) * TAG_BYTES / CHUNK_BYTES) : 0,
    (keys: number) => Math.ceil(keys * item.nodeBytes / CHUNK_BYTES),
  ];
  const indexChunks = (keys: number) =>
    keys && Math.ceil((keys / INDEX_LOAD + INDEX_SPARE_SLOTS) * INDEX_ENTRY_BYTES / CHUNK_BYTES);
  const odds = poisson(meanKeys);
  return {
    arenas: chunksByArena.map((chunks) => ({
      bytes: CHUNK_BYTES * meanOfLargest(1, odds, chunks),
      longestBytes: CHUNK_BYTES * meanOfLargest(data, odds, chunks),
    })),
    indexBytes: CHUNK_BYTES * meanOfLargest(1, odds, indexChunks),
    bytesPerChunk: BYTES_PER_CHUNK,
  };
}

function measure({ keyBytes, valueBytes, expires, type }: StoredItem, inlineValueBytesMax: number) {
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
  if (valueBytes > inlineValueBytesMax) {
    record.valueExtent = 0;
    granules += granulesFor(valueBytes);
  }
  return { recordBytes: record.measure(), extentBytes: granules * GRANULE_BYTES };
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
