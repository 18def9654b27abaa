/**
 * Whether a primary may run an operation now. Writes are stopped here, before they become updates,
 * so that a backup never has to drop one.
 */
import { speaksFirstLink } from "../../../protocol/first_release.ts";
import { FULL_SHARE, STOP_SHARE } from "../../../protocol/memory.ts";
import { Status } from "../../../protocol/operation.ts";
import { type Context, DiskState, Pressure } from "../../link/context.ts";
import type { Peer } from "../../link/peer.ts";
import { type Keyspace, needsDisk } from "../../placement/map.ts";
import { CHUNK_BYTES, Field, type Store } from "../../storage/mod.ts";
import type { HeldGroup } from "../held_group.ts";
import type { Locks } from "./locks.ts";
import type { Stream } from "./stream.ts";

/** Of its own node's limit, the most that one update of a primary may add. */
const BURST_SHARE = 0.005;
/** However small the nodes are, a write up to this size needs no slices. */
export const BURST_BYTES_MIN: number = 2 * CHUNK_BYTES;

/** In place of a status: the write must wait. */
export const CONGESTED = -1;

/** What admission looks at. The stream and the store are visited only where they may matter. */
export interface LedPartition {
  readonly context: Context;
  readonly keyspace: Keyspace;
  /** The nodes that follow it. */
  readonly peers: readonly Peer[];
  readonly isAlone: boolean;
  readonly row: number;
  readonly store: Store;
  readonly stream: Stream;
  readonly held: HeldGroup;
  /** Null unless it has a part in a reshape's batch. */
  readonly batchRole: { readonly isCongested: boolean } | null;
  /** Null while no transaction across partitions has anything here. */
  readonly participant: { readonly locks: Locks } | null;
}

export function hasLease({ peers, context: { nowMs } }: LedPartition): boolean {
  for (let at = 0; at < peers.length; at++) if (peers[at].leaseUntilMs <= nowMs) return false;
  return true;
}

/** `Status.Ok`, {@link CONGESTED}, or the status with which every write is refused. */
export function admitWrite(partition: LedPartition): number {
  const { keyspace, peers } = partition;
  const diskState = needsDisk(keyspace) ? worstDiskState(partition) : DiskState.Fine;
  if (diskState === DiskState.Failed) return Status.DiskFailed;
  if (diskState === DiskState.Behind || partition.batchRole?.isCongested) return CONGESTED;
  if (!partition.isAlone && partition.stream.isBacklogged) return CONGESTED;
  for (let at = 0; at < peers.length; at++) if (peers[at].isCongested) return CONGESTED;
  const lacksBackups = keyspace.minBackups > 0 && partition.held.tolerance < keyspace.minBackups;
  return lacksBackups ? Status.TooFewBackups : Status.Ok;
}

/** The worst memory pressure among the nodes that an update reaches. */
export function pressureOf({ peers, context }: LedPartition): number {
  let worst = context.pressure;
  for (let at = 0; at < peers.length; at++) worst = Math.max(worst, peers[at].pressure);
  return worst;
}

/**
 * What data that cannot be evicted may still add on all of those nodes. Link version 1 says only that a
 * node is full, perhaps with the very cache that asks, and so sets a cache no bound.
 */
export function roomOf({ peers, context, keyspace }: LedPartition): number {
  let least = context.roomBytes;
  for (let at = 0; at < peers.length; at++) {
    const peer = peers[at];
    if (peer.roomBytes >= least || keyspace.evict === "lru" && speaksFirstLink(peer)) continue;
    least = peer.roomBytes;
  }
  return least;
}

/** Link version 1 cannot say that a node is stopped, so a large write pauses at the worst that it can say. */
export function isOlderPeerOver({ peers }: LedPartition): boolean {
  return peers.some((peer) => speaksFirstLink(peer) && peer.pressure === Pressure.Over);
}

/** What this node can take before it is full. Unlike its pressure, this is never a turn behind. */
export function localFreeBytes({ context: { memory, options } }: LedPartition): number {
  return FULL_SHARE * options.identity.maxMemoryBytes - memory.usedBytes;
}

/** What the partition can add with nothing having to give way, as far as its primary knows. */
export function spareBytesOf(partition: LedPartition): number {
  if (pressureOf(partition) !== Pressure.None || isOutOfAddresses(partition)) return 0;
  return Math.min(localFreeBytes(partition), roomOf(partition));
}

/**
 * What one update may add unmeasured, though every other node may do the same at the same moment. A peer's
 * room includes what its caches hold, so with those it is sure of no more than its share of what is in flight.
 */
export function unclaimedBytesOf(partition: LedPartition): number {
  const { peers, context: { nodeCount, hasCaches } } = partition;
  let least = Math.max(0, spareBytesOf(partition)) / (2 * nodeCount);
  for (let at = 0; hasCaches && at < peers.length; at++) {
    least = Math.min(least, peers[at].inFlightBytesMax);
  }
  return least;
}

export function isStopped(partition: LedPartition): boolean {
  const { memory, options } = partition.context;
  return memory.usedBytes >= STOP_SHARE * options.identity.maxMemoryBytes ||
    pressureOf(partition) === Pressure.Stopped;
}

export function isOutOfAddresses({ context, row }: LedPartition): boolean {
  return context.memory.rows.fields[row + Field.FullArenas] !== 0;
}

/** The most that one update may add, if every node is to hear in time that another is stopped. */
export function burstBytesOf({ peers, context }: LedPartition): number {
  let least = BURST_SHARE * context.options.identity.maxMemoryBytes;
  for (let at = 0; at < peers.length; at++) least = Math.min(least, peers[at].inFlightBytesMax / 2);
  return Math.max(BURST_BYTES_MIN, Math.floor(least));
}

function worstDiskState({ peers, context }: LedPartition): number {
  let worst = context.diskState;
  for (let at = 0; at < peers.length; at++) worst = Math.max(worst, peers[at].diskState);
  return worst;
}
