/**
 * The memory limit, as a primary meets it. Writes are stopped here, before they become updates, so
 * that a backup never has to drop one.
 */
import type { Operation } from "../../../protocol/operation.ts";
import { type Context, Pressure } from "../../link/context.ts";
import { CHUNK_BYTES, type Store } from "../../storage/mod.ts";
import type { HeldGroup } from "../held_group.ts";
import type { Replica } from "../replica.ts";
import type { Stream } from "./stream.ts";

/** Bounds the work that eviction adds to one update. */
const EVICTIONS_MAX = 256;

interface LedPartition {
  held: HeldGroup;
  replica: Replica;
  stream: Stream;
}

function bytesOf(op: Operation): number {
  let bytes = op.keyEnd - op.keyStart + op.valueEnd - op.valueStart;
  if (op.steps !== null) { for (const step of op.steps) bytes += bytesOf(step); }
  return bytes;
}

export function hasRoom(context: Context, partition: LedPartition, op: Operation): boolean {
  const { held, replica: { store }, stream } = partition;
  if (store.isFull) return false;
  const limitBytes = context.options.identity.maxMemoryBytes;
  if (held.keyspace.evict === "lru") return bytesOf(op) < limitBytes / 2;
  if (stream.pressure === Pressure.None) return context.memory.usedBytes + bytesOf(op) < limitBytes;
  return stream.pressure === Pressure.Full && store.freeBytes > bytesOf(op) + CHUNK_BYTES;
}

/** In a cache under pressure, evicts as many bytes as the operation brings. */
export function makeRoom({ held, replica: { store }, stream }: LedPartition, op: Operation): void {
  if (held.keyspace.evict !== "lru" || stream.pressure === Pressure.None) return;
  if (!store.isSurveyed) return void store.evict();
  const goalBytes = store.payloadBytes - bytesOf(op);
  for (let left = EVICTIONS_MAX; left > 0 && store.payloadBytes > goalBytes; left--) {
    if (!store.evict()) return;
  }
}

export function evictSome(store: Store): boolean {
  let evicted = 0;
  while (evicted < 32 && store.evict()) evicted++;
  return evicted > 0;
}
