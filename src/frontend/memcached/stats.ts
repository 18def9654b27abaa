/** The figures of `stats`, under memcached's names. Those with no counterpart here are left out. */
import { isError, Kind, Status } from "../../../protocol/operation.ts";
import type { Operation } from "../../commands/mod.ts";
import type { FrontendContext } from "../session.ts";
import { ReplyKind } from "./replies.ts";

/** Clients choose features by this number, so it is that of the protocol and not Weft's own. */
export const VERSION = "1.6.0-weft";

function zeros() {
  return { cmd_get: 0, cmd_set: 0, cmd_touch: 0, cmd_flush: 0, get_hits: 0, get_misses: 0 };
}

export type Counters = ReturnType<typeof zeros>;

const countersByNode = new WeakMap<FrontendContext, Counters>();

/** All connections to a node share them. */
export function countersOf(context: FrontendContext): Counters {
  const counters = countersByNode.get(context) ?? zeros();
  countersByNode.set(context, counters);
  return counters;
}

export function resetCounters(counters: Counters): void {
  Object.assign(counters, zeros());
}

export function count(
  counters: Counters,
  { request: { kind }, result: { status } }: Operation,
  reply: number,
): void {
  if (kind === Kind.Get) {
    counters.cmd_get++;
    if (status === Status.Ok) counters.get_hits++;
    else if (!isError(status)) counters.get_misses++;
  } else if (kind === Kind.Expire) {
    counters.cmd_touch++;
  } else if (reply === ReplyKind.Stored || reply === ReplyKind.Swapped) {
    counters.cmd_set++;
  }
}

/** `keyCount` is null if some partition did not answer. */
export function generalStats(context: FrontendContext, keyCount: number | null): string[] {
  const { service, connections } = context;
  const { pid, maxMemoryBytes } = service.options.identity;
  const { memoryBytes, evictedKeys, expiredKeys } = service.stats();
  return linesOf({
    pid,
    uptime: Math.floor((context.wallMs() - context.startedAtMs) / 1000),
    time: Math.floor(context.wallMs() / 1000),
    version: VERSION,
    threads: 1,
    max_connections: context.limits.connectionsMax,
    curr_connections: connections.open,
    total_connections: connections.accepted,
    rejected_connections: connections.refused,
    ...countersOf(context),
    bytes_read: connections.receivedBytes,
    bytes_written: connections.sentBytes,
    limit_maxbytes: maxMemoryBytes,
    bytes: memoryBytes,
    ...keyCount === null ? {} : { curr_items: keyCount },
    evictions: evictedKeys,
    reclaimed: expiredKeys,
  });
}

export function settingsStats({ service, limits }: FrontendContext): string[] {
  return linesOf({
    maxbytes: service.options.identity.maxMemoryBytes,
    maxconns: limits.connectionsMax,
    item_size_max: limits.valueBytesMax,
    cas_enabled: "yes",
  });
}

function linesOf(figures: Record<string, string | number>): string[] {
  return [...Object.entries(figures).map(([name, value]) => `STAT ${name} ${value}`), "END"];
}
