/** What a node's memory is used for. */
import type { HeldGroup } from "../replication/held_group.ts";
import type { NodeStats } from "./service.ts";

export function memoryByPurpose(groups: HeldGroup[], usedBytes: number): NodeStats["memory"] {
  let [data, parity, index] = [0, 0, 0];
  for (const held of groups) {
    parity += held.backup.memoryBytes;
    for (const replica of held.replicas) {
      index += replica?.store.indexBytes ?? 0;
      data += replica === null ? 0 : replica.store.memoryBytes - replica.store.indexBytes;
    }
  }
  return { data, parity, index, other: usedBytes - data - parity - index };
}
