/** Corrects one chunk, on this node or another, by adding a patch to it. */
import type { Reader } from "../../../protocol/bytes.ts";
import { beginFrame, Link } from "../../../protocol/link.ts";
import { multiplyAdd } from "../../coding/mod.ts";
import type { Peers } from "../../link/peers.ts";
import type { HeldGroup } from "../../replication/held_group.ts";
import { PARITY } from "../../replication/parity_row.ts";
import { CHUNK_BYTES } from "../../storage/mod.ts";
import { type ChunkRange, readLocal } from "../fetch.ts";
import type { Fault } from "./diagnosis.ts";

export function sendMend(peers: Peers, held: HeldGroup, arena: number, fault: Fault): void {
  const { shard: { node, column }, chunk, patch } = fault;
  const position = column === PARITY ? 0 : held.allReplicas[column].position;
  const peer = peers.get(node);
  if (peer === undefined) {
    return mend(held, column, { arena, first: chunk, count: 1 }, position, patch);
  }
  const out = peer.out;
  const frame = beginFrame(out, Link.Mend);
  out.u32(held.keyspace.id);
  out.u16(held.index);
  out.u32(held.group.epoch);
  out.u8(column);
  out.u8(arena);
  out.u32(chunk);
  out.f64(position);
  out.raw(patch);
  out.endLength(frame);
}

/** `body` is past the keyspace and group. */
export function acceptMend(held: HeldGroup, body: Reader): void {
  if (body.u32() !== held.group.epoch) return;
  const column = body.u8();
  const range = { arena: body.u8(), first: body.u32(), count: 1 };
  const position = body.f64();
  mend(held, column, range, position, body.bytes.subarray(body.skip(CHUNK_BYTES), body.at));
}

/** A patch commutes with updates to parity, but fits a column's chunk only if that is unchanged. */
function mend(
  held: HeldGroup,
  column: number,
  range: ChunkRange,
  position: number,
  patch: Uint8Array,
) {
  const { arena, first } = range;
  const bytes = readLocal(held, column, range)?.bytes;
  if (bytes === undefined) return;
  multiplyAdd(bytes, 0, patch, 0, CHUNK_BYTES, 1);
  held.log?.invalidate();
  if (column === PARITY) return held.backup.parity?.mend(arena, first, bytes, 0);
  const { store, position: ownPosition } = held.allReplicas[column];
  const view = store.arenas[arena];
  if (ownPosition < position || first >= view.chunkCount || view.changedAt(first) > position) {
    return;
  }
  store.mend(arena, first, bytes, 0);
}
