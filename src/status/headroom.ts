/** Partitions with disk backups need room in the other machines' memory when their own fails. */
import type { Problem } from "../../protocol/admin.ts";
import type { Report } from "../../protocol/control.ts";
import { FULL_SHARE } from "../../protocol/memory.ts";
import { groupBy } from "../base/group_by.ts";
import { headroomRatio, shapeOf } from "../placement/cube.ts";
import { machineName } from "../placement/machines.ts";
import type { ClusterMap, CubePlace } from "../placement/map.ts";
import { eligibleNodes } from "../placement/seats.ts";
import { problem } from "./problems.ts";

interface MachineRoom {
  name: string;
  cube: CubePlace | undefined;
  /** Of the keyspaces with disk backups. */
  heldBytes: number;
  freeBytes: number;
}

export function headroomProblems(
  map: ClusterMap,
  reportOf: (node: number) => Report | null,
): Problem[] {
  const spooled = map.keyspaces.filter(({ backups }) => backups === "disk");
  const machines = groupBy(eligibleNodes(map), machineName);
  const rooms = [...machines].map(([name, nodes]): MachineRoom => {
    const room = { name, cube: nodes[0].cube, heldBytes: 0, freeBytes: 0 };
    for (const { id, maxMemoryBytes } of nodes) {
      const { usage = [], memoryBytes = 0 } = reportOf(id) ?? {};
      room.heldBytes += usage.filter(({ keyspace }) => spooled.some(({ id }) => id === keyspace))
        .reduce((sum, { storedBytes }) => sum + storedBytes, 0);
      room.freeBytes += Math.max(0, maxMemoryBytes * FULL_SHARE - memoryBytes);
    }
    return room;
  });
  if (rooms.length < 2 || spooled.length === 0) return [];
  const freeBytes = rooms.reduce((sum, room) => sum + room.freeBytes, 0);
  const lost = rooms.find((room) => room.heldBytes > freeBytes - room.freeBytes);
  if (lost === undefined) {
    return ringProblems(
      rooms,
      Math.max(...spooled.map((one) => one.tolerate)),
    );
  }
  return [problem("low-headroom", ["machine", lost.name], {
    cause: `the other nodes lack the memory to recover ${lost.name} from disk backups`,
    advice: "add a node or raise --max-memory",
  })];
}

/** On a cube the room must be at the neighbours, or recovery goes to nodes further away. */
function ringProblems(rooms: MachineRoom[], failures: number): Problem[] {
  const places = rooms.flatMap(({ cube }) => cube ?? []);
  if (places.length < rooms.length) return [];
  const ratio = headroomRatio(shapeOf(places), failures);
  const tight = rooms.find(({ heldBytes, freeBytes }) => heldBytes + freeBytes < heldBytes * ratio);
  // No amount of memory helps a cube so small that those failures use a ring up.
  if (tight === undefined || ratio === Infinity) return [];
  return [problem("low-headroom", ["machine", tight.name], {
    cause: `${tight.name} needs room for ${ratio.toFixed(2)} times its data to keep recovery to ` +
      `one hop through ${failures} failures`,
    advice: "raise --max-memory",
  })];
}
