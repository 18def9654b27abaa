/**
 * What real keys put in each slot of one keyspace. Any number of partitions follows from that, with
 * the unevenness that large keys and hash tags bring.
 */
import type { TierName } from "../../protocol/admin.ts";
import { firstSlotOf, SLOT_COUNT } from "../placement/slots.ts";
import type { DividedKeyspace } from "./advice.ts";
import { seededDraws } from "./chance.ts";
import {
  bytesOfLoad,
  chunksOf,
  loadOf,
  meanOf,
  measuredFootprint,
  type PartitionLoad,
} from "./footprint.ts";
import type { Scheme } from "./redundancy.ts";
import type { StoredItem } from "./stored_item.ts";

/** A slot's sums. `hybrid` has its own pages and extents, since no value lies in its records. */
const Sum = { Keys: 0, NodeBytes: 1, Pages: 2, ExtentBytes: 3, Hybrid: 2, Count: 6 } as const;
/** More keys than this are scattered in heaps. */
const SCATTERED_MAX = 256;

export class SlotLoads {
  readonly #sums = new Float64Array(SLOT_COUNT * Sum.Count);
  readonly #draw = seededDraws();

  /** So many keys like this one, in one slot or else in any. */
  add(item: StoredItem, count: number, slot: number | null): void {
    const usual = loadOf("replicate", item);
    const hybrid = loadOf("hybrid", item);
    const heaps = slot === null ? Math.min(SCATTERED_MAX, Math.round(count)) || 1 : 1;
    const keys = count / heaps;
    const sums = this.#sums;
    for (let heap = 0; heap < heaps; heap++) {
      const at = (slot ?? Math.floor(this.#draw() * SLOT_COUNT)) * Sum.Count;
      sums[at + Sum.Keys] += keys;
      sums[at + Sum.NodeBytes] += keys * item.nodeBytes;
      sums[at + Sum.Pages] += keys * usual.pages;
      sums[at + Sum.ExtentBytes] += keys * usual.extentBytes;
      sums[at + Sum.Hybrid + Sum.Pages] += keys * hybrid.pages;
      sums[at + Sum.Hybrid + Sum.ExtentBytes] += keys * hybrid.extentBytes;
    }
  }

  divide(scheme: Scheme, partitions: number): DividedKeyspace {
    const { tier } = scheme;
    const loads = Array.from(
      { length: partitions },
      (_, at) => this.#loadOf(tier, firstSlotOf(at, partitions), firstSlotOf(at + 1, partitions)),
    );
    const sizes = loads.map(bytesOfLoad);
    const meanBytes = meanOf(sizes, (bytes) => bytes);
    return {
      footprint: measuredFootprint(scheme, loads),
      longestChunks: loads.map((load) => chunksOf(tier, load))
        .reduce((longest, counts) => longest.map((count, arena) => Math.max(count, counts[arena]))),
      largestBytes: Math.max(...sizes),
      // One large key lands on some node whole. Of n alike, the fullest node gets about √n too many.
      unevenBytes: Math.hypot(...sizes.map((bytes) => Math.max(0, bytes - meanBytes))),
    };
  }

  #loadOf(tier: TierName, firstSlot: number, endSlot: number): PartitionLoad {
    const sumOf = (field: number) => {
      let sum = 0;
      for (let slot = firstSlot; slot < endSlot; slot++) {
        sum += this.#sums[slot * Sum.Count + field];
      }
      return sum;
    };
    const shift = tier === "hybrid" ? Sum.Hybrid : 0;
    return {
      keys: sumOf(Sum.Keys),
      pages: sumOf(shift + Sum.Pages),
      extentBytes: sumOf(shift + Sum.ExtentBytes),
      nodeBytes: sumOf(Sum.NodeBytes),
    };
  }
}
