/**
 * Checks, online, that a group's copies are equal and that its parity is the code of its data. The
 * group's first backup does this for all of them.
 */
import { isDecoding } from "../../placement/map.ts";
import type { Steps, VerifyRun } from "../../replication/backup.ts";
import type { HeldGroup } from "../../replication/held_group.ts";
import { longestOf, PARITY } from "../../replication/parity_row.ts";
import { CHUNK_BYTES } from "../../storage/mod.ts";
import { SLICE_CHUNKS } from "../fetch.ts";
import { type JobTools, waitFor } from "../job.ts";
import { type Fault, findFaults, type Slice } from "./diagnosis.ts";
import { sendMend } from "./mend.ts";

const MEND_ATTEMPTS = 3;

export function* compareShards(tools: JobTools, held: HeldGroup, run: VerifyRun): Steps<boolean> {
  const { primaries, backups, epoch } = held.group;
  if (held.backupRole?.ready !== true || isDecoding(held.group)) return false;
  const ready = backups.filter((backup) => backup.ready);
  const columns = primaries.map(({ node }, column) => ({ node, column, row: 0 }));
  const sets = held.allReplicas[0].store.arenas.flatMap(({ coded }, arena) => {
    if (coded) {
      const parities = ready.map(({ node, row }) => ({ node, column: PARITY, row }));
      return [{
        arena,
        shards: [...columns, ...parities],
        chunkCount: longestOf(held.allReplicas, arena),
      }];
    }
    return columns.map((primary) => ({
      arena,
      shards: [
        primary,
        ...ready.filter(({ node }) => node !== primary.node).map(({ node }) => ({
          ...primary,
          node,
        })),
      ],
      chunkCount: held.allReplicas[primary.column].store.arenas[arena].chunkCount,
    }));
  });
  for (const { arena, shards, chunkCount } of sets) {
    for (let first = 0; first < chunkCount && shards.length > 1; first += SLICE_CHUNKS) {
      const range = { arena, first, count: Math.min(SLICE_CHUNKS, chunkCount - first) };
      if (!(yield* compareSlice(tools, { held, range, shards }, epoch, run))) return false;
    }
  }
  return true;
}

function* compareSlice(
  tools: JobTools,
  slice: Slice,
  epoch: number,
  run: VerifyRun,
): Steps<boolean> {
  const { held, range, shards } = slice;
  let found: Fault[] | null = null;
  let left: Fault[] = [];
  for (let attempt = 0; attempt <= MEND_ATTEMPTS; attempt++) {
    const pieces = yield* gather(tools, slice);
    if (pieces === null || held.group.epoch !== epoch) break;
    left = findFaults(slice, pieces);
    found ??= left;
    if (left.length === 0 || !run.repair || attempt === MEND_ATTEMPTS) break;
    for (const fault of left) sendMend(tools.peers, held, range.arena, fault);
  }
  if (found === null) return false;
  run.checked(range.count * shards.length);
  for (const { shard, chunk } of found) {
    const isPrimary = held.group.primaries[shard.column]?.node === shard.node;
    run.found(shard.node, {
      keyspace: held.keyspace.name,
      group: held.index,
      role: isPrimary ? "primary" : "backup",
      arena: range.arena,
      chunk,
      repaired: !left.some((fault) => fault.chunk === chunk),
    });
  }
  return true;
}

function* gather(
  { gathers }: JobTools,
  { held, range, shards }: Slice,
): Steps<Uint8Array[] | null> {
  if (!held.backupRole?.ready || !gathers.canReach(shards)) return null;
  const byteCount = range.count * CHUNK_BYTES * shards.length;
  return yield* waitFor<Uint8Array[] | null>(
    byteCount,
    (answer) =>
      gathers.start(held, range, shards, (lent) => answer(lent?.map((one) => one.slice()) ?? null)),
  );
}
