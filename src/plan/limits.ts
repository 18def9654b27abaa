/** The memory that each node needs for a keyspace: to survive failures of machines, and to heal from them alone. */
import { FULL_SHARE, STOP_SHARE } from "../../protocol/memory.ts";
import { RECORD_ARENA, TIER_LAYOUTS } from "../storage/mod.ts";
import { type Footprint, type Scheme, storedBytes } from "./redundancy.ts";

/** Up to an eighth of an arena lies free before it is compacted. This allows for half of that. */
const FREE_SPACE_SHARE = 1 / 16;

export interface Layout extends Scheme {
  nodes: number;
  /** The nodes of each machine. */
  cores: number;
  partitions: number;
  footprint: Footprint;
  /** What the largest partition holds at least. A key is never divided, however few there are. */
  largestBytes: number;
  /** What the fullest node holds beyond its share, because partitions differ. */
  unevenBytes: number;
}

/** With this limit, the survivors of `tolerate` failures decode all that was lost. */
export function limitToSurvive(layout: Layout): number {
  return limitFor(layout, totalBytesOf(layout) / layout.nodes);
}

/** With this one they also take over the lost nodes' shards. Null if no machine is spare. */
export function limitToHeal(layout: Layout): number | null {
  const { nodes, cores, data, tolerate } = layout;
  const machines = nodes / cores;
  if (tolerate === 0 || machines === data + tolerate) return null;
  // No machine takes two shards of a group.
  const survivors = Math.max(machines - tolerate, data + tolerate);
  return limitFor(layout, totalBytesOf(layout) / (survivors * cores));
}

export function totalBytesOf(layout: Layout): number {
  return layout.partitions * storedBytes(layout, layout.footprint);
}

function limitFor(layout: Layout, shareBytes: number): number {
  const { tier, nodes, cores, data, tolerate, partitions } = layout;
  const { footprint, largestBytes, unevenBytes } = layout;
  const columnBytes = Math.max(
    largestBytes,
    footprint.arenas.reduce(
      (sum, one) => sum + one.longestBytes,
      footprint.indexBytes,
    ),
  );
  // Roles are shared out to within one, and so at best are keys.
  const heldBytes = shareBytes * (1 + FREE_SPACE_SHARE) +
    Math.max(unevenBytes, nodes > data + tolerate ? columnBytes : 0);
  if (data === 1 || tolerate === 0) return Math.ceil(heldBytes / FULL_SHARE);
  // Parity has no index, and the records decoded from it need one.
  const gainedColumns = partitions / (nodes - tolerate * cores) - partitions / nodes;
  const indexBytes = TIER_LAYOUTS[tier].coded[RECORD_ARENA]
    ? gainedColumns * footprint.indexBytes
    : 0;
  // A node decodes a group's lost columns together, and may be taking one over from another node.
  const workingBytes = (Math.min(data, tolerate) + 1) * columnBytes;
  return Math.ceil(
    Math.max(heldBytes / FULL_SHARE, (heldBytes + indexBytes + workingBytes) / STOP_SHARE),
  );
}
