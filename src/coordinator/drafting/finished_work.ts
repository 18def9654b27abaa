/** Takes into the map what nodes report of their copies and decodes. */
import type { Copied, Decoded, Report } from "../../../protocol/control.ts";
import { groupOf, partitionCount } from "../../placement/map.ts";
import type { Draft } from "./draft.ts";

/** Acts on the copies and decodes that a node has finished. Stale news matches no role. */
export function acceptProgress(draft: Draft, node: number, { copied, decoded }: Report): void {
  for (const fact of decoded) acceptDecoded(draft, node, fact);
  for (const fact of copied) acceptCopied(draft, node, fact);
}

function acceptDecoded(draft: Draft, node: number, fact: Decoded): void {
  const keyspace = draft.map.keyspaces.find(({ id }) => id === fact.keyspace);
  if (keyspace === undefined || fact.partition >= partitionCount(keyspace)) return;
  const group = groupOf(keyspace, fact.partition);
  const primary = group.primaries.at(fact.partition % keyspace.data);
  if (primary?.node !== node || primary.term !== fact.term || !primary.decoding) return;
  primary.decoding = false;
  // A node that has loaded a partition has no more use for its own spool of it.
  if (keyspace.backups === "disk") {
    group.backups = group.backups.filter((backup) => backup.node !== node);
  }
  draft.touch(group);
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
