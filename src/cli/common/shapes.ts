/** Keyspaces' shapes and reshapes in words. */
import type { KeyspaceShape, KeyspaceStatus, ReshapeStatus } from "../../../protocol/admin.ts";
import { counted, formatSeconds } from "../base/format.ts";
import { printable } from "../base/output.ts";

export const WAITS = { nodes: "more nodes", memory: "memory", repair: "a repair" };

export function describeTier(
  { tier, data, tolerate }: Pick<KeyspaceStatus, "tier" | "data" | "tolerate">,
): string {
  return tier === "replicate" ? `${tier} x${tolerate + 1}` : `${tier} ${data}+${tolerate}`;
}

/** Its tier, and whatever else sets it apart from `other`. */
export function describeShape(
  shape: KeyspaceShape,
  other: KeyspaceShape,
  tolerate: number,
): string {
  const { partitions, persist, backups } = shape;
  const notes = [
    ...partitions === other.partitions ? [] : [counted(partitions, "partition")],
    ...persist === other.persist ? [] : [`persist ${persist}`],
    ...backups === other.backups ? [] : [backups === "disk" ? "disk backups" : "backups in memory"],
  ];
  const tier = describeTier({ ...shape, tolerate });
  return notes.length === 0 ? tier : `${tier} (${notes.join(", ")})`;
}

export function percentDone({ done }: ReshapeStatus): number {
  return Math.floor(100 * done);
}

export function describeProgress(reshape: ReshapeStatus): string {
  const { waitsFor, secondsLeft } = reshape;
  const done = `${percentDone(reshape)}% done`;
  if (waitsFor !== null) return `${done}, waiting for ${WAITS[waitsFor]}`;
  return secondsLeft === null ? done : `${done}, ${formatSeconds(secondsLeft)} left`;
}

/** A line for each keyspace that is being reshaped. */
export function describeReshapes(keyspaces: KeyspaceStatus[]): string[] {
  return keyspaces.flatMap((keyspace) => {
    const { name, tolerate, reshape } = keyspace;
    if (reshape === undefined) return [];
    const goal = describeShape(reshape.goal, keyspace, tolerate);
    const way = reshape.turnedBack ? "back to" : "to";
    return `reshape: ${printable(name)} ${way} ${goal}, ${describeProgress(reshape)}`;
  });
}
