/** The figures of `stats`, under memcached's names. Those with no counterpart here are left out. */
import { Mark } from "../../../protocol/items.ts";
import { Status } from "../../../protocol/operation.ts";
import { THIS_RELEASE } from "../../../protocol/release.ts";
import { findKeyspace } from "../../placement/map.ts";
import type { QueuedOperation } from "../queued_operation.ts";
import { type FrontendContext, serverOf } from "../session.ts";
import { type SiblingQuery, sumOf } from "../siblings.ts";
import { ItemOutcome, outcomeOf } from "./outcomes.ts";
import { Verb, VERB_MASK } from "./requests.ts";

/** Clients choose features by this number, so it is that of the protocol and not Weft's own. */
export const VERSION = "1.6.18-weft";

export type Figures = Record<string, string | number>;

/** All connections to a node share them. */
export class Counters {
  cmd_get = 0;
  cmd_set = 0;
  cmd_touch = 0;
  cmd_flush = 0;
  get_hits = 0;
  get_misses = 0;
  touch_hits = 0;
  touch_misses = 0;
  delete_hits = 0;
  delete_misses = 0;
  incr_hits = 0;
  incr_misses = 0;
  decr_hits = 0;
  decr_misses = 0;
  cas_hits = 0;
  cas_misses = 0;
  cas_badval = 0;
  total_items = 0;
  store_too_large = 0;
  store_no_memory = 0;
  auth_cmds = 0;
  auth_errors = 0;

  /** An error is neither a hit nor a miss. */
  count(op: QueuedOperation): void {
    const { status, marks } = op.result;
    const verb = op.note & VERB_MASK;
    if (marks & Mark.Created) this.total_items++;
    if (verb === Verb.Store) return this.#countStore(status);
    if (verb !== Verb.Get) return this.#countOther(op);
    this.cmd_get++;
    if (status === Status.Ok) this.get_hits++;
    else if (status === Status.NotFound) this.get_misses++;
  }

  reset(): void {
    Object.assign(this, new Counters());
  }

  #countOther(op: QueuedOperation): void {
    const outcome = outcomeOf(op);
    const isCreated = (op.result.marks & Mark.Created) !== 0;
    const hits = outcome === ItemOutcome.Done ? 1 : 0;
    const misses = outcome === ItemOutcome.NotFound ? 1 : 0;
    const stale = outcome === ItemOutcome.Exists ? 1 : 0;
    switch (op.note & VERB_MASK) {
      case Verb.Touch:
        this.cmd_touch++;
        this.touch_hits += hits;
        this.touch_misses += misses;
        break;
      case Verb.Swap:
        this.cas_hits += hits;
        this.cas_misses += misses;
        this.cas_badval += stale;
        return this.#countStore(op.result.status);
      case Verb.Increment:
        if (!isCreated) this.incr_hits += hits;
        this.incr_misses += misses;
        break;
      case Verb.Decrement:
        if (!isCreated) this.decr_hits += hits;
        this.decr_misses += misses;
        break;
      case Verb.Delete:
        this.delete_hits += hits;
        this.delete_misses += misses + stale;
    }
  }

  #countStore(status: number): void {
    this.cmd_set++;
    if (status === Status.Ok) this.total_items++;
    else if (status === Status.TooLarge) this.store_too_large++;
    else if (status === Status.OutOfMemory) this.store_no_memory++;
  }
}

const countersByNode = new WeakMap<FrontendContext, Counters>();

export function countersOf(context: FrontendContext): Counters {
  const counters = countersByNode.get(context) ?? new Counters();
  countersByNode.set(context, counters);
  return counters;
}

/** This node's part of the figures that are added up over the server's nodes. */
function totalsOf(context: FrontendContext) {
  const { memoryBytes, evictedKeys, expiredKeys } = context.service.stats();
  return {
    memoryBytes,
    evictedKeys,
    expiredKeys,
    usage: context.processUsage(),
    connections: { ...context.connections },
    counters: { ...countersOf(context) } as Omit<Counters, "count" | "reset">,
  };
}

export type MemcachedTotals = ReturnType<typeof totalsOf>;

const TOTALS: SiblingQuery<FrontendContext, null, MemcachedTotals> = {
  name: "memcached-stats",
  answer: totalsOf,
};
const RESET: SiblingQuery<FrontendContext, null, void> = {
  name: "memcached-reset",
  answer: (context) => countersOf(context).reset(),
};

export function joinMemcachedSiblings(context: FrontendContext): void {
  context.siblings?.serve(context, [TOTALS, RESET]);
}

export function gatherTotals(
  context: FrontendContext,
  done: (totals: MemcachedTotals) => void,
): void {
  if (context.siblings === undefined) return done(totalsOf(context));
  context.siblings.ask(TOTALS, null, (others) => done(sumOf([totalsOf(context), ...others])));
}

/** The other nodes hear of it before any later `stats` of this connection. */
export function resetCounters(context: FrontendContext): void {
  countersOf(context).reset();
  context.siblings?.ask(RESET, null, () => {});
}

/** `keyCount` is null if some partition did not answer. */
export function generalStats(
  context: FrontendContext,
  { memoryBytes, evictedKeys, expiredKeys, usage, connections, counters }: MemcachedTotals,
  keyCount: number | null,
): Figures {
  const { pid, startedAtMs, maxMemoryBytes, nodeCount, connectionsMax } = serverOf(context);
  const { userSeconds, systemSeconds } = usage;
  return {
    pid,
    uptime: Math.floor((context.wallMs() - startedAtMs) / 1000),
    time: Math.floor(context.wallMs() / 1000),
    version: VERSION,
    weft_version: THIS_RELEASE.version,
    // The exporter takes the digits after the point for microseconds.
    rusage_user: userSeconds.toFixed(6),
    rusage_system: systemSeconds.toFixed(6),
    threads: nodeCount,
    max_connections: connectionsMax,
    curr_connections: connections.open,
    total_connections: connections.accepted,
    rejected_connections: connections.refused,
    accepting_conns: connections.open < connectionsMax ? 1 : 0,
    // At the limit it turns connections away, and goes on listening.
    listen_disabled_num: 0,
    ...counters,
    bytes_read: connections.receivedBytes,
    bytes_written: connections.sentBytes,
    limit_maxbytes: maxMemoryBytes,
    bytes: memoryBytes,
    ...keyCount === null ? {} : { curr_items: keyCount },
    evictions: evictedKeys,
    reclaimed: expiredKeys,
  };
}

/** Null for an unknown group. There are no slab classes to list. */
export function groupStats(
  context: FrontendContext,
  totals: MemcachedTotals,
  group: string,
  needsLogin: boolean,
): Figures | null {
  switch (group) {
    case "settings":
      return settingsStats(context, needsLogin ? "yes" : "no");
    case "slabs":
      return { active_slabs: 0, total_malloced: totals.memoryBytes };
    case "items":
      return {};
    case "sizes":
      return { sizes_status: "disabled" };
    default:
      return null;
  }
}

function settingsStats(context: FrontendContext, needsLogin: string): Figures {
  const { service, limits, memcachedKeyspace } = context;
  const { maxMemoryBytes, connectionsMax, nodeCount } = serverOf(context);
  const keyspace = service.publicMap && findKeyspace(service.publicMap, memcachedKeyspace);
  return {
    maxbytes: maxMemoryBytes,
    maxconns: connectionsMax,
    item_size_max: limits.valueBytesMax,
    num_threads: nodeCount,
    evictions: keyspace?.goal.evict === "lru" ? "on" : "off",
    cas_enabled: "yes",
    flush_enabled: "yes",
    binding_protocol: "auto-negotiate",
    auth_enabled_sasl: needsLogin,
    auth_enabled_ascii: needsLogin,
    lru_crawler: "no",
  };
}
