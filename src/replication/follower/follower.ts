/** The receiving end of a partition's stream, on a backup or an heir. */
import { FormatError, type Reader } from "../../../protocol/bytes.ts";
import { beginFrame, Link } from "../../../protocol/link.ts";
import type { Peer } from "../../link/peer.ts";
import type { HeldGroup } from "../held_group.ts";
import type { Replica } from "../replica.ts";
import { applyBaseline } from "./baseline.ts";

/** Reads the term and `since` that open Attach and Baseline, and checks them against the map. */
function isForCurrentRoles(held: HeldGroup, column: number, peer: Peer, body: Reader): boolean {
  const primary = held.group.primaries[column];
  const term = body.u32();
  const since = body.u32();
  return primary.node === peer.id && primary.term === term && held.followsSince(column) === since;
}

/**
 * Fences any older primary, and tells this one what we have: our position and the updates that it
 * lacks, or else the commit mark of what we once had.
 */
export function attach(held: HeldGroup, replica: Replica, peer: Peer, body: Reader): void {
  const { column } = replica;
  if (!isForCurrentRoles(held, column, peer, body)) return;
  const primaryPosition = body.f64();
  const isCurrent = replica.state === "current";
  const out = peer.out;
  const frame = beginFrame(out, Link.Attached);
  out.u32(held.keyspace.id);
  out.u16(held.partitionOf(column));
  out.u32(held.group.primaries[column].term);
  out.u32(held.followsSince(column));
  out.u8(isCurrent ? 1 : 0);
  if (isCurrent) {
    replica.source = peer;
    out.f64(replica.position);
    replica.forEachUpdateAfter(primaryPosition, (update, start, end, position) => {
      out.f64(position);
      out.bytes32(update, start, end);
    });
  } else {
    out.f64(replica.state === "stale" ? replica.commit : -1);
  }
  out.endLength(frame);
  if (isCurrent && replica.recorder !== null) announceSynced(held, replica);
}

/** Tells the primary how far this node's log is on disk. */
export function announceSynced(held: HeldGroup, replica: Replica): void {
  if (replica.source === null) return;
  const out = replica.source.out;
  const frame = beginFrame(out, Link.Synced);
  out.u32(held.keyspace.id);
  out.u16(held.partitionOf(replica.column));
  out.f64(replica.synced);
  out.endLength(frame);
}

export function baseline(held: HeldGroup, replica: Replica, peer: Peer, body: Reader): void {
  if (!isForCurrentRoles(held, replica.column, peer, body)) return;
  if (replica.state === "current") throw new FormatError("a copy has had its baseline");
  applyBaseline(held, replica, body);
  replica.source = peer;
}

/**
 * A deposed primary's updates are taken until its successor attaches. They cannot commit, because it
 * learns of its deposal before our acknowledgement, but levelling keeps them: a hand-over thus loses
 * no fast write.
 */
export function update(replica: Replica, peer: Peer, body: Reader): void {
  if (replica.source !== peer) return;
  if (body.u32() !== (replica.position + 1) >>> 0) throw new FormatError("updates have a gap");
  const commitLag = body.u32();
  replica.apply(body.bytes, body.at, body.end);
  replica.commitThrough(replica.position - commitLag);
}

export function commit(replica: Replica, peer: Peer, body: Reader): void {
  if (replica.source !== peer) return;
  const mark = body.f64();
  if (!(mark <= replica.position)) throw new FormatError("a commit mark is ahead of the updates");
  replica.commitThrough(mark);
}
