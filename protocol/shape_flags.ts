/** The command that takes a keyspace from one shape to another, for messages that name it. */
import type { KeyspaceShape } from "./admin.ts";

export const SHAPE_FIELDS = ["tier", "data", "partitions", "persist", "backups"] as const;

/** It has a flag for each difference. `replicate` takes no `--data`. */
export function reshapeCommandLine(name: string, from: KeyspaceShape, to: KeyspaceShape): string {
  const flags = SHAPE_FIELDS
    .filter((field) => from[field] !== to[field] && (field !== "data" || to.tier !== "replicate"))
    .map((field) => `--${field} ${to[field]}`);
  return ["weft keyspace set", name, ...flags].join(" ");
}
