/** What all parts of a node share. */
import type { DiskOptions } from "../base/disk.ts";
import type { Environment } from "../base/environment.ts";
import { Latency } from "../base/latency.ts";
import type { NodeIdentity } from "../placement/map.ts";
import { Memory } from "../storage/mod.ts";

/** Every request is answered within this time. */
export const REQUEST_TIMEOUT_MS = 10_000;

/** How close a node is to its memory limit. Backups pass theirs on to their primaries. */
export const Pressure = {
  None: 0,
  /** A cache's writes make their own room. */
  Full: 1,
  /** Caches evict without being written to. */
  Over: 2,
  /** Writes that would grow the node wait. */
  Stopped: 3,
} as const;

export const DiskState = {
  Fine: 0,
  /** Writes wait for it. */
  Behind: 1,
  /** Writes are refused. */
  Failed: 2,
} as const;

export interface NodeOptions {
  identity: Omit<NodeIdentity, "incarnation" | "diskId" | "release">;
  /** Addresses of coordinators, or of nodes that know one. */
  seeds: string[];
  valueBytesMax: number;
  /** The most that decoding and copying may bring in. */
  repairBytesPerSecond: number;
  /** The node's data folder. It is loaded while the node is constructed. */
  storage?: DiskOptions;
  /** The coordinator will not let this node join. Unless it is stopped, the node tries again. */
  onRefused?(reason: string): void;
}

export class Context {
  readonly env: Environment;
  readonly options: NodeOptions;
  readonly memory: Memory = new Memory();
  readonly latency: Latency = new Latency();
  readonly counts = {
    reads: 0,
    writes: 0,
    operations: 0,
    forwarded: 0,
    errors: 0,
    evictedKeys: 0,
    expiredKeys: 0,
    repairBytes: 0,
  };
  /** This node's id, and the epoch of its map; both 0 until it has joined. */
  id = 0;
  epoch = 0;
  /** Its map's feature level. */
  level = 1;
  /** The clocks, as read after the input in hand arrived. */
  nowMs = 0.5;
  wallMs = 0.5;
  pressure: number = Pressure.None;
  /** What data that cannot be evicted may still add. It leaves caches out, and may be negative. */
  roomBytes = Infinity;
  /** The last write that one of its primaries refused for lack of that room, here or on a follower. */
  readonly refusal = { neededBytes: 0, atMs: -Infinity };
  /** Of the keyspaces that evict. */
  cacheBytes = 0;
  /** Of its map: the nodes, and whether any keyspace evicts. */
  nodeCount = 1;
  hasCaches = false;
  diskState: number = DiskState.Fine;
  /** Leases granted under maps before this one no longer back any read, ours or a client's. */
  releasedEpoch = 0;
  /** Of the results that wait for a commit, on all its primaries. */
  replyBytes = 0;
  #flushRequested = false;

  constructor(env: Environment, options: NodeOptions) {
    this.env = env;
    this.options = options;
    this.readClocks();
  }

  readClocks(): void {
    this.nowMs = this.env.nowMs();
    this.wallMs = Math.floor(this.env.wallMs());
  }

  requestFlush(): void {
    if (this.#flushRequested) return;
    this.#flushRequested = true;
    this.env.requestFlush();
  }

  /** Work noticed from here on needs another flush. */
  flushed(): void {
    this.#flushRequested = false;
  }

  randomBits(count: number): number {
    return Math.floor(this.env.random() * 2 ** count);
  }
}
