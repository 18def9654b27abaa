/** What a node offers the front ends. */
import type { AdminReply, AdminRequest } from "../../protocol/admin.ts";
import type { BigKeyQuery, BigKeySlice } from "../../protocol/inspect.ts";
import type { NodeTraffic } from "../../protocol/traffic.ts";
import type { CacheHolder, Invalidator, Operation, OperationBatch } from "../commands/mod.ts";
import type { NodeOptions } from "../link/context.ts";
import type { ScriptExchange } from "../link/script_exchange.ts";
import type { PublicKeyspace, PublicMap } from "../placement/public_map.ts";
import type { Broker } from "../pubsub/mod.ts";
import type { WaitService } from "./blocking/mod.ts";
import type { KeyCounts } from "./key_census.ts";
import type { TrafficMeter } from "./traffic/meter.ts";
import type { KeySamples } from "./traffic/samples.ts";

export { BATCH_KEYS_MAX } from "../storage/mod.ts";

/** Counters since the node started, and its memory now. */
export interface NodeStats {
  operations: number;
  forwarded: number;
  errors: number;
  evictedKeys: number;
  expiredKeys: number;
  /** Published messages and notifications that it had no room to keep. */
  droppedMessages: number;
  /** Bytes received to decode or copy chunks. */
  repairBytes: number;
  memoryBytes: number;
  /** Operations that clients gave this node, wherever they ran. */
  reads: number;
  writes: number;
  /** How many of those took up to each of `LATENCY_BOUNDS_US`, and last how many took longer. */
  latency: number[];
  latencySumUs: number;
  traffic: NodeTraffic;
  /** `memoryBytes` by purpose. */
  memory: { data: number; parity: number; index: number; other: number };
}

export interface Service {
  /** Null until the node has joined. A new map is a new object. */
  readonly publicMap: PublicMap | null;
  /** This node's id in the map; 0 until it has joined. */
  readonly id: number;
  readonly options: NodeOptions;
  readonly broker: Broker;
  readonly scripts: ScriptExchange;
  readonly waits: WaitService;
  readonly traffic: TrafficMeter;
  readonly samples: KeySamples;
  /** No node that the map has up can have served a keyspace that it lacks, as of `readClocks`. */
  readonly hasEveryLease: boolean;
  /** Its link to the leading coordinator is open. */
  readonly hasCoordinator: boolean;
  /** Stands in for a database that does not exist. It refuses writes. */
  readonly emptyKeyspace: PublicKeyspace;
  /** The monotonic clock, as last read. */
  readonly nowMs: number;
  readonly memoryBytes: number;
  /**
   * Reads the clocks. Call it after receiving requests and before submitting them: leases are
   * judged by this reading, which must not be older than the request.
   */
  readClocks(): void;
  /**
   * Carries the operation out wherever its primary is, riding out failovers, and completes it
   * within the request timeout. The caller bounds how many it has outstanding.
   */
  submit(operation: Operation): void;
  /** The same for the next `BATCH_KEYS_MAX` of a batch, in order. Their lookups overlap. */
  submitBatch(batch: OperationBatch): void;
  /** Whether that node is this one, or has answered it lately. */
  reaches(id: number): boolean;
  /** Passes a request to the coordinator. Always answers. */
  admin(request: AdminRequest, answer: (reply: AdminReply) => void): void;
  /** Lets a client connection keep leased copies. Its reads and writes then name it as `holder`. */
  openCacheHolder(invalidate: Invalidator): CacheHolder;
  /** Answers within a quarter of a second, perhaps before it returns. */
  countKeys(answer: (counts: KeyCounts) => void): void;
  /** Does one slice of the search, if this node leads the partition. */
  findBigKeys(layout: number, partition: number, query: BigKeyQuery): BigKeySlice;
  stats(): NodeStats;
}
