/**
 * A node declines to load a partition from disk backups if it lacks the room. That partition goes to the
 * node with the most. If it fits nowhere it waits, or starts empty if it is a cache's.
 */
import { FULL_SHARE } from "../../../protocol/memory.ts";
import { membersOf } from "../../placement/map.ts";
import { upIn } from "../../placement/tolerance.ts";
import type { Draft } from "../drafting/draft.ts";
import { startEmpty } from "../drafting/failover.ts";
import type { NodeLoad, Room, SizedGroup } from "./room.ts";

interface DeclinedGroup {
  sized: SizedGroup;
  load: NodeLoad;
  neededBytes: number;
}

export function reassignDeclinedLoads(draft: Draft, room: Room): void {
  const declined = [...room.loads.values()].flatMap((load) =>
    (load.report?.cramped ?? []).flatMap(({ keyspace, partition, term, neededBytes }) => {
      const sized = room.find(keyspace, partition);
      return sized?.group.primaries[0].term === term ? { sized, load, neededBytes } : [];
    })
  );
  if (declined.length === 0) return;
  const nodes = room.eligibleLoads.map((load) => ({
    load,
    roomBytes: roomOf(draft, load, declined),
  }));
  const unplaced: DeclinedGroup[] = [];
  for (const one of declined) {
    const { sized, neededBytes } = one;
    const { keyspace, group, index } = sized;
    // A new role would cost a restarted node the spool with which it may yet revive the group.
    if (nodes.length === 0 || !membersOf(group).every(upIn(draft.map))) continue;
    const [best] = nodes.sort((a, b) => b.roomBytes - a.roomBytes);
    if (best.roomBytes > neededBytes) {
      best.roomBytes -= neededBytes;
      room.change(sized, () => draft.lead(group, 0, best.load.node.id, true));
    } else if (keyspace.evict === "lru") {
      room.change(sized, () => startEmpty(draft, keyspace, index));
      draft.note("warn", `${keyspace.name}: a lost partition fits nowhere, and starts empty`);
    } else unplaced.push(one);
  }
  for (const { sized, load, neededBytes } of unplaced) {
    const roomBytes = nodes.find((node) => node.load === load)?.roomBytes ?? 0;
    load.unloadedBytes = (load.unloadedBytes || -roomBytes) + neededBytes;
    room.waiting.add(sized);
  }
}

/** It is less than the node itself would allow, so that a load is not passed to and fro. */
function roomOf({ map }: Draft, load: NodeLoad, declined: DeclinedGroup[]): number {
  const { node, report, heldBytes } = load;
  if (report === null) return 0;
  const isCache = (id: number) => map.keyspaces.some((one) => one.id === id && one.evict === "lru");
  const cacheBytes = report.usage.filter(({ keyspace }) => isCache(keyspace))
    .reduce((sum, { storedBytes }) => sum + storedBytes, 0);
  const declinedBytes = declined.filter((one) => one.load === load)
    .reduce((sum, { sized }) => sum + sized.size.columnBytes(0, false), 0);
  const takenBytes = Math.max(heldBytes - declinedBytes, report.memoryBytes - cacheBytes);
  return FULL_SHARE * node.maxMemoryBytes - takenBytes;
}
