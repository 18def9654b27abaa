/**
 * Counting a node's keys and bytes visits every group that it holds. So one with thousands of them
 * repeats its last count in some reports, unless a map has moved roles since.
 */
import type { Usage } from "../../protocol/control.ts";
import type { Context } from "../link/context.ts";
import { overlaps, slotsOfPartition } from "../placement/layouts.ts";
import { isOutOfAddresses } from "../replication/primary/admission.ts";
import type { Primary } from "../replication/primary/primary.ts";
import type { Holdings } from "./holdings.ts";

/** Keeps the counting to about a hundredth of the node's time. */
const KEEP_MS_PER_GROUP = 0.1;

export class UsageCount {
  #usage: Usage[] = [];
  #epoch = 0;
  #untilMs = -Infinity;
  /** Of the primaries that a reshape copies keys to, how many they had before. */
  readonly #ownKeys = new WeakMap<Primary, number>();

  take({ epoch, nowMs }: Context, holdings: Holdings): Usage[] {
    if (epoch === this.#epoch && nowMs < this.#untilMs) return this.#usage;
    this.#epoch = epoch;
    this.#untilMs = nowMs + KEEP_MS_PER_GROUP * holdings.groups.length;
    return this.#usage = this.#count(holdings);
  }

  #count({ groups, primaries }: Holdings): Usage[] {
    const byKeyspace = new Map<number, Usage & { keyBytes: number }>();
    const usageOf = (keyspace: number) => {
      let usage = byKeyspace.get(keyspace);
      if (usage === undefined) {
        usage = { keyspace, keys: 0, keyBytes: 0, payloadBytes: 0, storedBytes: 0 };
        byKeyspace.set(keyspace, usage);
      }
      return usage;
    };
    for (const { keyspace, memoryBytes } of groups) usageOf(keyspace.id).storedBytes += memoryBytes;
    for (const primary of primaries) {
      const { keyspace, store } = primary;
      const usage = usageOf(keyspace.id);
      const keys = keyspace.reshape === undefined ? store.keyCount : this.#servedKeys(primary);
      const share = keys === store.keyCount ? 1 : keys / store.keyCount;
      usage.keys += keys;
      usage.keyBytes += Math.round(share * store.keyBytes);
      usage.payloadBytes += Math.round(share * store.payloadBytes);
      // A new primary finds out what it has inherited in the background.
      if (!store.isSurveyed && store.memoryBytes + store.missingBytes > 0) usage.partial = true;
      if (isOutOfAddresses(primary)) usage.fullPartitions = (usage.fullPartitions ?? 0) + 1;
    }
    return [...byKeyspace.values()];
  }

  /**
   * The keys of a reshape's batch count at their source until the switch. A target cannot tell them from
   * its own, so it keeps to its count from the batch's start.
   */
  #servedKeys(primary: Primary): number {
    const { keyspace, partition, slots, store } = primary;
    if (slots.first >= slots.end) return 0;
    const { isGoal, batch } = keyspace.reshape!;
    if (!isGoal || batch === undefined || !overlaps(batch, slotsOfPartition(keyspace, partition))) {
      this.#ownKeys.delete(primary);
      return store.keyCount;
    }
    if (!this.#ownKeys.has(primary)) this.#ownKeys.set(primary, store.keyCount);
    return Math.min(this.#ownKeys.get(primary)!, store.keyCount);
  }
}
