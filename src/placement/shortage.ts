/** The memory that repairs and moves wait for. */
import type { ClusterMap } from "./map.ts";

const MIB = 2 ** 20;
const NAMED_NODES_MAX = 5;

/** By node, how much higher a limit it needs. */
export type MissingBytes = ReadonlyMap<number, number>;

export interface Shortage {
  /** The groups that wait for room. */
  groupCount: number;
  /** No group is being decoded or copied, so no room is going to come free. */
  isStuck: boolean;
  /** Room that is about to come free is not missing. */
  missingBytes: MissingBytes;
}

export const NO_SHORTAGE: Shortage = { groupCount: 0, isStuck: false, missingBytes: new Map() };

export function inMiB(bytes: number): string {
  return `${Math.ceil(bytes / MIB).toLocaleString("en-US")} MiB`;
}

/** The total, and the nodes that lack most. Null if none lacks any. */
export function describeMissing({ nodes }: ClusterMap, missingBytes: MissingBytes): string | null {
  const short = nodes.map(({ id, address }) => ({ address, bytes: missingBytes.get(id) ?? 0 }))
    .filter(({ bytes }) => bytes > 0).sort((a, b) => b.bytes - a.bytes);
  if (short.length === 0) return null;
  const totalBytes = short.reduce((sum, { bytes }) => sum + bytes, 0);
  const places = short.slice(0, NAMED_NODES_MAX)
    .map(({ address, bytes }) => `${inMiB(bytes)} on ${address}`);
  if (short.length > places.length) places.push(`and ${short.length - places.length} more nodes`);
  return `${inMiB(totalBytes)} of memory (${places.join(", ")})`;
}
