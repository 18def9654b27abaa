/** Takes into the map what nodes report of their copies, decodes and loads. */
import type { Copied, Decoded, Report } from "../../protocol/control.ts";
import { FULL_SHARE } from "../../protocol/memory.ts";
import { groupOf, membersOf, partitionCount, primaryOf } from "../placement/map.ts";
import { eligibleNodes } from "../placement/seats.ts";
import { upIn } from "../placement/tolerance.ts";
import type { Draft } from "./draft.ts";
import { startEmpty } from "./failover.ts";

/** Acts on the copies and decodes that a node has finished. Stale news matches no role. */
export function acceptProgress(draft: Draft, node: number, { copied, decoded }: Report): void {
  for (const fact of decoded) acceptDecoded(draft, node, fact);
  for (const fact of copied) acceptCopied(draft, node, fact);
}

function acceptDecoded(draft: Draft, node: number, fact: Decoded): void {
  const keyspace = draft.map.keyspaces.find(({ id }) => id === fact.keyspace);
  if (keyspace === undefined || fact.partition >= partitionCount(keyspace)) return;
  const primary = primaryOf(keyspace, fact.partition);
  if (primary.node !== node || primary.term !== fact.term || !primary.decoding) return;
  const group = groupOf(keyspace, fact.partition);
  primary.decoding = false;
  // A node that has loaded a partition has no more use for its own spool of it.
  if (keyspace.backups === "disk") {
    group.backups = group.backups.filter((backup) => backup.node !== node);
  }
  draft.touch(group);
}

/**
 * Gives a partition that its new primary has declined to the node with the most room, if it fits. A
 * cache's partition that fits nowhere starts empty.
 */
export function reassignDeclinedLoads(
  draft: Draft,
  reportOf: (node: number) => Report | null,
): void {
  const { keyspaces } = draft.map;
  const isCache = (id: number) => keyspaces.some((one) => one.id === id && one.evict === "lru");
  const nodes = eligibleNodes(draft.map).flatMap(({ id, maxMemoryBytes }) => {
    const report = reportOf(id);
    if (report === null) return [];
    const cacheBytes = report.usage.filter(({ keyspace }) => isCache(keyspace))
      .reduce((sum, { storedBytes }) => sum + storedBytes, 0);
    return { id, roomBytes: maxMemoryBytes * FULL_SHARE - report.memoryBytes + cacheBytes };
  });
  const declined = draft.map.nodes.flatMap(({ id }) => reportOf(id)?.cramped ?? []);
  for (const { keyspace: keyspaceId, partition, term, neededBytes } of declined) {
    const keyspace = keyspaces.find(({ id }) => id === keyspaceId);
    const group = keyspace?.groups[partition];
    if (keyspace === undefined || group?.primaries[0].term !== term) continue;
    // A new role would cost a restarted node the spool with which it may yet revive the group.
    if (!membersOf(group).every(upIn(draft.map))) continue;
    const [best] = nodes.sort((a, b) => b.roomBytes - a.roomBytes);
    if (best?.roomBytes > neededBytes) {
      best.roomBytes -= neededBytes;
      draft.lead(group, 0, best.id, true);
    } else if (isCache(keyspaceId) && startEmpty(draft, keyspace, partition).length > 0) {
      draft.note("warn", `${keyspace.name}: a lost partition fits nowhere, and starts empty`);
    }
  }
}

function acceptCopied(draft: Draft, node: number, fact: Copied): void {
  const group = draft.map.keyspaces.find(({ id }) => id === fact.keyspace)?.groups[fact.group];
  const matches = (role: { node: number; since: number }) =>
    role.node === node && role.since === fact.since;
  const backup = group?.backups.find(matches);
  const heir = group?.heirs.find(matches);
  if (group === undefined) return;
  if (backup?.ready === false) {
    backup.ready = true;
    draft.touch(group);
  }
  // The heir has every committed update, so the switch is a promotion with nothing to decode.
  if (heir !== undefined) draft.lead(group, heir.column, node, false);
}
