/** Looks inside the nodes, to compare every complete backup with its group's primaries. */
import { Buffer } from "node:buffer";
import { codeFor, multiplyAdd } from "../../src/coding/mod.ts";
import type { Node } from "../../src/node/mod.ts";
import type { ClusterMap } from "../../src/placement/map.ts";
import { CHUNK_BYTES } from "../../src/storage/mod.ts";

export interface ClusterView {
  readonly map: ClusterMap;
  processOf(id: number): { address: string; machine: Node } | undefined;
}

function* backupsOf(cluster: ClusterView) {
  for (const keyspace of cluster.map.keyspaces) {
    for (const [index, group] of keyspace.groups.entries()) {
      const heldBy = (id: number) => cluster.processOf(id)?.machine.held(keyspace.id, index);
      const primaries = group.primaries.map(({ node }, column) => heldBy(node)?.replicas[column]);
      for (const { node, row, ready } of group.backups) {
        const name = `${keyspace.name} group ${index}, backup ${node}`;
        if (ready && keyspace.backups === "memory") {
          yield { name, primaries, row, held: heldBy(node) };
        }
      }
    }
  }
}

export function isLevel(cluster: ClusterView): boolean {
  return backupsOf(cluster).every(({ primaries, held }) =>
    primaries.every((primary, column) =>
      primary && primary.position === held?.replicas[column]?.position
    )
  );
}

function read(chunks: number, from: (into: Uint8Array) => void): Uint8Array {
  const bytes = new Uint8Array(chunks * CHUNK_BYTES);
  from(bytes);
  return bytes;
}

function difference(actual: Uint8Array, expected: Uint8Array): string | null {
  if (Buffer.compare(actual, expected) === 0) return null;
  const at = actual.findIndex((byte, index) => byte !== expected[index]);
  return `differs in chunk ${Math.floor(at / CHUNK_BYTES)} at byte ${at % CHUNK_BYTES}`;
}

/** Needs {@link isLevel} to hold. */
export function findMismatch(cluster: ClusterView): string | null {
  for (const { name, primaries, row, held } of backupsOf(cluster)) {
    const stores = primaries.map((primary) => primary!.store);
    const copies = held!.replicas.map((replica) => replica!.store);
    for (const [arena, { coded }] of stores[0].arenas.entries()) {
      const parity = coded && stores.length > 1 ? held!.backup.parity! : null;
      const chunks = Math.max(
        parity?.chunkCount(arena) ?? 0,
        ...[...stores, ...copies].map((store) => store.arenas[arena].chunkCount),
      );
      const sum = new Uint8Array(chunks * CHUNK_BYTES);
      for (const [column, store] of stores.entries()) {
        const data = read(chunks, (into) => store.arenas[arena].read(0, chunks, into, 0));
        if (parity !== null) {
          multiplyAdd(
            sum,
            0,
            data,
            0,
            data.length,
            codeFor(stores.length).coefficient(row, column),
          );
          continue;
        }
        const copy = read(chunks, (into) => copies[column].arenas[arena].read(0, chunks, into, 0));
        const fault = difference(copy, data);
        if (fault) return `${name}: the mirror of column ${column}, arena ${arena} ${fault}`;
      }
      if (parity === null) continue;
      const fault = difference(read(chunks, (into) => parity.read(arena, 0, chunks, into, 0)), sum);
      if (fault) return `${name}: the parity of arena ${arena} ${fault}`;
    }
  }
  return null;
}
