/** Measures a walk's sample, and enters it in the inventory for all the keys that it stands for. */
import { groupBy } from "../../base/group_by.ts";
import { slotOf } from "../../placement/slots.ts";
import { batchesOf } from "../../transfer/mod.ts";
import type { Inventory } from "../inventory.ts";
import type { DatabaseWalk } from "./database_walk.ts";
import type { MeasuredKey, SizedKey, WantedKey } from "./key_measurement.ts";
import type { KeyReader } from "./key_reader.ts";

/** A key with this share of a database's bytes is too rare for a sample to tell how many there are. */
const LARGE_SHARE = 0.01;
/** Elements to read in all, which keys share by their sizes, and the bounds for one key. */
const ELEMENTS = 100_000;
const KEY_ELEMENTS_MIN = 16;
const KEY_ELEMENTS_MAX = 1000;
/** Asked for in one round trip. */
const BATCH_ELEMENTS = 4000;
/** So many sampled keys with a hash tag in one slot show that those they stand for lie there too. */
const CROWDED_KEYS_MIN = 8;

interface Sampled extends WantedKey {
  weight: number;
  isLarge: boolean;
}

interface Added extends Sampled, MeasuredKey {
  /** Of the keys that it stands for. */
  count: number;
  /** Of one, in Weft. */
  bytes: number;
}

/** In Redis: what the walk's large keys would stand for besides themselves. */
export function unseenLargeBytesOf(walk: DatabaseWalk): number {
  const large = sampleOf(walk).filter(({ isLarge }) => isLarge);
  return (walk.expansion - 1) * weighedBytesOf(large);
}

/**
 * `largeShare` is how much of {@link unseenLargeBytesOf} there is room for in Redis's memory. Gives the
 * variance of the bytes that it has added.
 */
export async function extrapolate(
  walk: DatabaseWalk,
  reader: KeyReader,
  inventory: Inventory,
  largeShare: number,
): Promise<{ variance: number; measuredCount: number }> {
  const { expansion, info: { number } } = walk;
  for (const [type, count] of walk.typeCounts) inventory.countKeys(number, type, count * expansion);
  for (const [name, { count, example }] of walk.modules) {
    inventory.addObstacle({ kind: "module", name, count: count * expansion }, example);
  }
  const sample = sampleOf(walk);
  const measured: (Sampled & MeasuredKey)[] = [];
  for (const batch of batchesOf(sample, ({ elements }) => elements, BATCH_ELEMENTS)) {
    const results = await reader.measure(batch);
    for (const [at, result] of results.entries()) {
      if (result) measured.push({ ...batch[at], ...result });
    }
  }
  // The sample is scaled to the bytes that were seen. That evens out its luck, and makes up for keys
  // that have gone meanwhile, whose places others like them have taken.
  const largeBytes = weighedBytesOf(sample.filter(({ isLarge }) => isLarge));
  const small = measured.filter(({ isLarge }) => !isLarge);
  const scale = (walk.estimatedBytes - expansion * largeBytes) / weighedBytesOf(small);
  const crowded = crowdedSlotsOf(walk, measured);
  const added = measured.map((one): Added => {
    const { key, shape, weight, isLarge } = one;
    const count = weight * (isLarge ? 1 + (expansion - 1) * largeShare : scale);
    const slot = slotOf(key, 0, key.length);
    const isPlaced = Math.round(count) === 1 || crowded.has(slot);
    if (one.hasFieldExpiry) inventory.addObstacle({ kind: "field-expiry", count }, key);
    return {
      ...one,
      count,
      bytes: inventory.addSizes(number, shape, count, isPlaced ? slot : null),
    };
  });
  return { variance: varianceOf(walk, added, largeShare), measuredCount: measured.length };
}

/** Chance lies in which keys were seen, which of those were measured, and which of their elements. */
function varianceOf(walk: DatabaseWalk, keys: Added[], largeShare: number): number {
  const sum = (figureOf: (key: Added) => number) =>
    keys.reduce((sum, key) => sum + figureOf(key), 0);
  const standing = ({ bytes, isLarge }: Added) => isLarge ? bytes * largeShare : bytes;
  const ofSeen = walk.varianceOf(
    sum((key) => key.weight * standing(key)),
    sum((key) => key.weight * standing(key) ** 2),
  );
  // The seen keys' sizes in Redis are all known, so only how Weft's differ from those is in doubt.
  const ratio = sum((key) => (key.weight - 1) * key.bytes) /
      sum((key) => (key.weight - 1) * key.size) || 0;
  const ofMeasured = sum(({ count, bytes, size, weight }) =>
    (count * (bytes - ratio * size)) ** 2 * (1 - 1 / weight)
  );
  const ofElements = sum((key) => (key.count * key.bytes) ** 2 * key.relativeVariance);
  return ofSeen + ofMeasured + ofElements;
}

function sampleOf({ sample, estimatedBytes, expansion }: DatabaseWalk): Sampled[] {
  return sample.items.map(({ item, weight }) => {
    const share = item.size * expansion / estimatedBytes;
    const fair = Math.ceil(ELEMENTS * share * weight);
    const elements = Math.max(KEY_ELEMENTS_MIN, Math.min(KEY_ELEMENTS_MAX, fair));
    return { ...item, weight, elements, isLarge: share > LARGE_SHARE };
  });
}

function weighedBytesOf(keys: Sampled[]): number {
  return keys.reduce((sum, { size, weight }) => sum + size * weight, 0);
}

function crowdedSlotsOf(walk: DatabaseWalk, keys: SizedKey[]): Set<number> {
  const tagged = keys.filter(({ key }) => key.includes("{"));
  const slots = [...groupBy(tagged, ({ key }) => slotOf(key, 0, key.length))]
    .filter(([, { length }]) => length >= CROWDED_KEYS_MIN).map(([slot]) => slot);
  // A walk that stopped has then seen all of each slot but its last.
  const isBySlot = walk.isInSlotOrder && !walk.isComplete;
  return new Set(isBySlot ? slots.filter((slot) => slot === walk.lastSlot) : slots);
}
