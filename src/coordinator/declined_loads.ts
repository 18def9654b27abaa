/**
 * A node declines to load a partition from disk backups if it lacks the room. That partition goes to the
 * node with the most. If it fits nowhere it waits, or starts empty if it is a cache's.
 */
import { FULL_SHARE } from "../../protocol/memory.ts";
import { membersOf } from "../placement/map.ts";
import { upIn } from "../placement/tolerance.ts";
import type { Draft } from "./draft.ts";
import { startEmpty } from "./failover.ts";
import type { NodeLoad, Room, SizedGroup } from "./room.ts";

export function reassignDeclinedLoads(draft: Draft, room: Room): void {
  const declined = [...room.loads.values()].flatMap(({ report }) => report?.cramped ?? []);
  for (const { keyspace: keyspaceId, partition, term, neededBytes } of declined) {
    const sized = room.find(keyspaceId, partition);
    if (sized?.group.primaries[0].term !== term) continue;
    const { keyspace, group } = sized;
    // A new role would cost a restarted node the spool with which it may yet revive the group.
    if (!membersOf(group).every(upIn(draft.map))) continue;
    const roomOf = (load: NodeLoad) => roomBytesOf(draft, load, sized);
    const [best] = room.eligibleLoads.sort((a, b) => roomOf(b) - roomOf(a));
    if (best === undefined) continue;
    if (roomOf(best) > neededBytes) {
      room.change(sized, () => draft.lead(group, 0, best.node.id, true));
    } else if (keyspace.evict === "lru") {
      room.change(sized, () => startEmpty(draft, keyspace, partition));
      draft.note("warn", `${keyspace.name}: a lost partition fits nowhere, and starts empty`);
    } else {
      const load = room.loads.get(group.primaries[0].node);
      if (load !== undefined) room.refuseLoad(sized, load, neededBytes - roomOf(load));
    }
  }
}

/** It is less than the node itself would allow, so that a load is not passed to and fro. */
function roomBytesOf({ map }: Draft, load: NodeLoad, { group, size }: SizedGroup): number {
  const { node, report, heldBytes } = load;
  if (report === null) return 0;
  const isCache = (id: number) => map.keyspaces.some((one) => one.id === id && one.evict === "lru");
  const cacheBytes = report.usage.filter(({ keyspace }) => isCache(keyspace))
    .reduce((sum, { storedBytes }) => sum + storedBytes, 0);
  const declinedBytes = group.primaries[0].node === node.id ? size.columnBytes(0, false) : 0;
  const takenBytes = Math.max(heldBytes - declinedBytes, report.memoryBytes - cacheBytes);
  return FULL_SHARE * node.maxMemoryBytes - takenBytes;
}
