/**
 * In each arena, parity is as long as the longest partition of its group. A key or a hash tag lies in one
 * partition, so a large one has parity that covers little else, and costs about as much as its copies.
 */
import type { Problem } from "../../protocol/admin.ts";
import type { Keyspace } from "../placement/map.ts";
import { inMiB } from "../placement/shortage.ts";
import { firstSlotOf } from "../placement/slots.ts";
import { problem } from "./problems.ts";

/** Chance alone costs that much only with fewer than about ten values to a partition. */
const WARNED_SHARE = 1 / 4;
/** A small keyspace is always uneven, and that is not worth anybody's time. */
const WARNED_BYTES_MIN = 16 * 2 ** 20;

export interface ParitySkew {
  /** Of parity on all nodes, beyond what groups with partitions of equal length would have. */
  bytes: number;
  /** Null unless that is much of the saving. */
  problem: Problem | null;
}

/** `codedBytes` is by partition, and then by arena. */
export function measureSkew(
  { name, data, tolerate }: Keyspace,
  codedBytes: number[][],
): ParitySkew {
  const totals = codedBytes.map(sum);
  let rowBytes = 0;
  for (let first = 0; first < codedBytes.length; first += data) {
    rowBytes += parityBytesOf(codedBytes.slice(first, first + data));
  }
  const totalBytes = sum(totals);
  const bytes = Math.round(tolerate * (rowBytes - totalBytes / data));
  const savingBytes = tolerate * (totalBytes - totalBytes / data);
  if (bytes < Math.max(WARNED_BYTES_MIN, WARNED_SHARE * savingBytes)) {
    return { bytes, problem: null };
  }
  const largest = totals.indexOf(Math.max(...totals));
  const [first, next] = [largest, largest + 1].map((at) => firstSlotOf(at, totals.length));
  const cause = `${name}: uneven partitions cost ${inMiB(bytes)} of parity, ` +
    `${Math.round(100 * bytes / savingBytes)}% of what coding would save ` +
    `(slots ${first}-${next - 1} hold ${inMiB(totals[largest])} of ${inMiB(totalBytes)})`;
  const advice = "split large keys and hash tags, or use fewer --partitions; find large keys with";
  const words = { cause, advice, command: `weft top --big --keyspace ${name}` };
  return { bytes, problem: problem("uneven-partitions", ["keyspace", name], words) };
}

/** Of one backup, given its group's columns by arena. */
export function parityBytesOf(columns: number[][]): number {
  const longest: number[] = [];
  for (const arenas of columns) {
    arenas.forEach((bytes, arena) => longest[arena] = Math.max(longest[arena] ?? 0, bytes));
  }
  return sum(longest);
}

function sum(numbers: number[]): number {
  return numbers.reduce((total, one) => total + one, 0);
}
