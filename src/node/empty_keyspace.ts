/**
 * Answers the reads of a database that does not exist yet. It is in no map: each node leads one of its own,
 * with a single partition, so that every command runs there as it would on any empty keyspace.
 */
import type { ClusterMap } from "../placement/map.ts";
import { type PublicKeyspace, publicKeyspaceOf } from "../placement/public_map.ts";

/** Above every id that a map will give out. */
const ID = 2 ** 30 - 1;

export function emptyKeyspaceOn(node: number): PublicKeyspace {
  const seats = { primaries: [node], backups: [] };
  return publicKeyspaceOf([{
    id: ID,
    name: "",
    number: 0,
    tier: "replicate",
    persist: "off",
    backups: "memory",
    data: 1,
    tolerate: 0,
    // It has no backup, so it refuses every write.
    minBackups: 1,
    evict: "none",
    multiPerKey: false,
    groups: [{
      epoch: 1,
      primaries: [{ node, term: 1, bornAtMs: 0, seed: 1, decoding: false }],
      backups: [],
      heirs: [],
      departed: [],
      target: seats,
      home: seats,
    }],
  }]);
}

export function withKeyspace(map: ClusterMap | null, keyspace: PublicKeyspace): ClusterMap | null {
  return map && { ...map, keyspaces: [...map.keyspaces, ...keyspace.layouts] };
}
