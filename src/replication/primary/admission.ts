/**
 * Whether a primary may run an operation now. Writes are stopped here, before they become updates,
 * so that a backup never has to drop one.
 */
import { Status } from "../../../protocol/operation.ts";
import { type Context, DiskState, Pressure } from "../../link/context.ts";
import type { Peer } from "../../link/peer.ts";
import { type Keyspace, needsDisk } from "../../placement/map.ts";
import { CHUNK_BYTES, Field, type Store, type StoreWriter } from "../../storage/mod.ts";
import type { HeldGroup } from "../held_group.ts";
import type { Stream } from "./stream.ts";

/** Bounds the work that eviction adds to one update. */
const EVICTIONS_MAX = 256;
const BACKGROUND_EVICTIONS = 32;

/** In place of a status: the write must wait, and so must all behind it. */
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
  if (diskState === DiskState.Behind) return CONGESTED;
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

export function hasRoom(partition: LedPartition, growthBytes: number): boolean {
  const { memory, options } = partition.context;
  if (memory.rows.fields[partition.row + Field.FullArenas] !== 0) return false;
  const limitBytes = options.identity.maxMemoryBytes;
  if (partition.keyspace.evict === "lru") return growthBytes < limitBytes / 2;
  const pressure = pressureOf(partition);
  if (pressure === Pressure.None) return memory.usedBytes + growthBytes < limitBytes;
  return pressure === Pressure.Full && partition.store.freeBytes > growthBytes + CHUNK_BYTES;
}

/** Whether it is a cache that is at least under this pressure. */
export function mustEvict(partition: LedPartition, pressure: number): boolean {
  return partition.keyspace.evict === "lru" && pressureOf(partition) >= pressure;
}

/** Evicts as many bytes as a write brings. */
export function makeRoom(store: Store, writer: StoreWriter, growthBytes: number): void {
  if (!store.isSurveyed) return void writer.evict();
  const goalBytes = store.payloadBytes - growthBytes;
  for (let left = EVICTIONS_MAX; left > 0 && store.payloadBytes > goalBytes; left--) {
    if (!writer.evict()) return;
  }
}

export function evictSome(writer: StoreWriter): boolean {
  let evicted = 0;
  while (evicted < BACKGROUND_EVICTIONS && writer.evict()) evicted++;
  return evicted > 0;
}

function worstDiskState({ peers, context }: LedPartition): number {
  let worst = context.diskState;
  for (let at = 0; at < peers.length; at++) worst = Math.max(worst, peers[at].diskState);
  return worst;
}
