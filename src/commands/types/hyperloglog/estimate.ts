/**
 * The improved raw estimator of Otmar Ertl, "New cardinality estimation algorithms for HyperLogLog
 * sketches" (2017), algorithm 6. Redis uses it too, so both give the same count.
 */
import { INT64_MAX } from "../../text/integers.ts";
import { RANK_MAX, REGISTER_COUNT } from "./hash.ts";

const ALPHA = 0.5 / Math.LN2;

/** How many registers hold each value of six bits. */
const histogram = new Int32Array(64);

/** From a byte for each register. */
export function estimateCount(registers: Uint8Array): number | bigint {
  histogram.fill(0);
  for (let index = 0; index < REGISTER_COUNT; index++) histogram[registers[index]]++;
  let sum = REGISTER_COUNT * tau(1 - histogram[RANK_MAX] / REGISTER_COUNT);
  for (let rank = RANK_MAX - 1; rank > 0; rank--) sum = (sum + histogram[rank]) / 2;
  sum += REGISTER_COUNT * sigma(histogram[0] / REGISTER_COUNT);
  const count = Math.round(ALPHA * REGISTER_COUNT * REGISTER_COUNT / sum);
  return Number.isSafeInteger(count) ? count : count < INT64_MAX ? BigInt(count) : INT64_MAX;
}

/** Corrects for the share of registers that are still 0. */
function sigma(share: number): number {
  if (share === 1) return Infinity;
  let sum = share;
  for (let power = share, weight = 1, before = -1; sum !== before; weight *= 2) {
    before = sum;
    power *= power;
    sum += power * weight;
  }
  return sum;
}

/** Corrects for the registers at the highest rank, given the share of the others. */
function tau(share: number): number {
  if (share === 0 || share === 1) return 0;
  let sum = 1 - share;
  for (let root = share, weight = 0.5, before = -1; sum !== before; weight /= 2) {
    before = sum;
    root = Math.sqrt(root);
    sum -= (1 - root) * (1 - root) * weight;
  }
  return sum / 3;
}
