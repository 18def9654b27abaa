/** The JSON bodies that pass between a node and its coordinator, and the clock they both keep. */
import * as v from "valibot";
import type {
  AdminFailure,
  AdminOutcome,
  AdminReply,
  AdminResult,
  Mismatch,
  VerifyResult,
} from "./admin.ts";
import type { Release } from "./release.ts";
import { type Fields, FINITE, WHOLE } from "./schema.ts";
import type { NodeTraffic } from "./traffic.ts";

export const HEARTBEAT_MS = 100;
/** A primary answers reads alone for this long after sending a heartbeat that was granted. */
export const LEASE_MS = 500;
/** Silence after which a node is suspected. A broken connection is noticed sooner. */
export const SUSPECT_MS = 1000;
/** A gap between ticks this long means that we were stalled, and others' silence proves nothing. */
export const STALL_MS = 250;

export const RELEASE = v.object(
  {
    version: v.string(),
    link: v.object({ lowest: WHOLE, highest: WHOLE }),
    level: WHOLE,
  } satisfies Fields<Release>,
);

/** What a welcome and a redirect have in common. */
export const ANY_ANSWER = v.object({
  /** Of the process that answers. */
  release: v.optional(RELEASE),
});

export const WELCOME = v.object({
  ...ANY_ANSWER.entries,
  /** Null while the coordinator is blank. */
  clusterId: v.nullable(v.string()),
  /** Of its map. */
  epoch: WHOLE,
  level: v.optional(WHOLE),
  /** A cluster that it founded in error and gave up. Its nodes start afresh. */
  yielded: v.nullable(v.string()),
});
export type Welcome = v.InferOutput<typeof WELCOME>;

export const REDIRECT = v.object({ ...ANY_ANSWER.entries, coordinators: v.array(v.string()) });
export type Redirect = v.InferOutput<typeof REDIRECT>;

export const REFUSAL = v.object({ reason: v.string() });
export type Refusal = v.InferOutput<typeof REFUSAL>;

/** A copy that is complete, named by the `since` of its role. */
const COPIED = v.object({ keyspace: WHOLE, group: WHOLE, since: WHOLE });
export type Copied = v.InferOutput<typeof COPIED>;

const DECODED = v.object({ keyspace: WHOLE, partition: WHOLE, term: WHOLE });
export type Decoded = v.InferOutput<typeof DECODED>;

/** A partition that its new primary has no room to load. */
const DECLINED_LOAD = v.object({ ...DECODED.entries, neededBytes: FINITE });
export type DeclinedLoad = v.InferOutput<typeof DECLINED_LOAD>;

/**
 * A primary has sent its part of a reshape's batch, in the attempt `since`: nearly all while `seal` is 0, and
 * otherwise all, under that seal.
 */
const SENT_SLOTS = v.object({ keyspace: WHOLE, partition: WHOLE, since: WHOLE, seal: WHOLE });
export type SentSlots = v.InferOutput<typeof SENT_SLOTS>;

/** A target has had no room for about so many bytes of that part. */
const UNSENT_SLOTS = v.object({
  keyspace: WHOLE,
  partition: WHOLE,
  since: WHOLE,
  lackingBytes: FINITE,
});
export type UnsentSlots = v.InferOutput<typeof UNSENT_SLOTS>;

/** Repairs wait for memory on the node. */
const POSTPONED = v.object({
  /** The groups that will not get the room to decode in unless something changes. */
  stalled: v.array(v.object({ keyspace: WHOLE, group: WHOLE })),
  /** Nor will its copies get theirs. */
  copiesPaused: v.boolean(),
  /** How much higher a limit they would need. */
  missingBytes: FINITE,
});
export type Postponed = v.InferOutput<typeof POSTPONED>;

/**
 * A keyspace and one of its partitions; what a whole copy of that takes; what a backup with parity keeps
 * of it as it is; and by arena, the length that the parity must cover.
 */
const PARTITION_SIZE = v.tuple([WHOLE, WHOLE, FINITE, FINITE, v.array(FINITE)]);
export type PartitionSize = v.InferOutput<typeof PARTITION_SIZE>;

const USAGE = v.object({
  keyspace: WHOLE,
  keys: FINITE,
  /** The part of the payload that is not values. */
  keyBytes: v.optional(FINITE),
  payloadBytes: FINITE,
  storedBytes: FINITE,
  /** A primary has yet to count all its keys and payload. */
  partial: v.optional(v.boolean()),
  /** Those of its primaries that can grow no further, whatever the memory. */
  fullPartitions: v.optional(WHOLE),
});
export type Usage = v.InferOutput<typeof USAGE>;

const SLOW_PEER = v.object({ id: WHOLE, roundTripMs: FINITE });
export type SlowPeer = v.InferOutput<typeof SLOW_PEER>;

const FAILURES = v.record(v.string(), FINITE);

const TRAFFIC = v.object(
  {
    startedAtMs: FINITE,
    countedMs: FINITE,
    failures: FAILURES,
    hits: FINITE,
    misses: FINITE,
    recent: v.object({
      spanMs: FINITE,
      operations: FINITE,
      failures: FAILURES,
      hits: FINITE,
      misses: FINITE,
    }),
    keyspaces: v.array(
      v.object({ name: v.string(), hits: FINITE, misses: FINITE, failed: FINITE }),
    ),
    slowestCommands: v.array(v.object({
      protocol: v.string(),
      name: v.string(),
      calls: FINITE,
      totalUs: FINITE,
      longestUs: FINITE,
    })),
  } satisfies Fields<NodeTraffic>,
);

/** Sent with every heartbeat. Each repeats all that still holds, so none is missed. */
export const REPORT = v.object({
  epoch: WHOLE,
  /** It has had a round trip with every node that is up. */
  reachesAll: v.boolean(),
  /** The nodes that answer it far later than its other peers do. */
  slowPeers: v.optional(v.array(SLOW_PEER)),
  copied: v.array(COPIED),
  decoded: v.array(DECODED),
  /** The name is fixed by the link's format. */
  cramped: v.array(DECLINED_LOAD),
  usage: v.array(USAGE),
  memoryBytes: FINITE,
  /** It has no room for more roles. */
  full: v.boolean(),
  /** What data that cannot be evicted may still add. It may be negative. */
  roomBytes: v.optional(FINITE),
  /** What the last write needed that it has lately refused for lack of such room, on any node. */
  refusedBytes: v.optional(FINITE),
  repairBytes: FINITE,
  /** What its own clients have asked for since it started, and how long those took. */
  operations: FINITE,
  latency: v.array(FINITE),
  traffic: v.optional(TRAFFIC),
  diskFault: v.nullable(v.string()),
  /** Its wall clock as it sent this. */
  wallMs: v.optional(FINITE),
  postponed: v.optional(POSTPONED),
  sent: v.optional(v.array(SENT_SLOTS)),
  unsent: v.optional(v.array(UNSENT_SLOTS)),
  /** The one exception: only those that have changed since the last report on this connection. */
  sizes: v.optional(v.array(PARTITION_SIZE)),
});
export type Report = v.InferOutput<typeof REPORT>;

export const VERIFY_ORDER = v.object({ keyspaces: v.array(WHOLE), repair: v.boolean() });
export type VerifyOrder = v.InferOutput<typeof VERIFY_ORDER>;

// The client library publishes the types below, and it depends on no package.

const MISMATCH = v.object(
  {
    keyspace: v.string(),
    group: WHOLE,
    address: v.string(),
    role: v.picklist(["primary", "backup"]),
    arena: WHOLE,
    chunk: WHOLE,
    repaired: v.boolean(),
  } satisfies Fields<Mismatch>,
);

export const VERIFY_RESULT = v.object(
  {
    chunks: FINITE,
    mismatchCount: FINITE,
    mismatches: v.array(MISMATCH),
    skippedGroups: WHOLE,
  } satisfies Fields<VerifyResult>,
);

/** A node only passes a result or an outcome on, so it need not know them. */
export const ADMIN_REPLY: v.GenericSchema<AdminReply> = v.variant("ok", [
  v.object({
    ok: v.literal(true),
    result: v.custom<AdminResult>((value) => typeof value === "object"),
  }),
  v.object(
    {
      ok: v.literal(false),
      blame: v.picklist(["usage", "cluster"]),
      outcome: v.optional(v.custom<AdminOutcome>((value) => typeof value === "string")),
      message: v.string(),
    } satisfies Fields<AdminFailure>,
  ),
]);
