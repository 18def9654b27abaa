/**
 * Counts the cluster's keys for INFO, which many clients send on connecting. It takes one frame to each
 * node, and never fails or waits long: a partition that is not heard of keeps its last count.
 */
import type { AdminReply, AdminRequest, ClusterStatus } from "../../protocol/admin.ts";
import { Reader, Writer } from "../../protocol/bytes.ts";
import { beginFrame, Link } from "../../protocol/link.ts";
import type { Context } from "../link/context.ts";
import type { Peer } from "../link/peer.ts";
import type { Peers } from "../link/peers.ts";
import { hasSlot, servedSlotsOf, type SlotRange, slotsOfPartition } from "../placement/layouts.ts";
import type { ClusterMap, Keyspace } from "../placement/map.ts";
import {
  type PublicKeyspace,
  type ServingPartition,
  servingPartitions,
} from "../placement/public_map.ts";
import { slotOf } from "../placement/slots.ts";
import type { Store } from "../storage/mod.ts";
import type { Holdings } from "./holdings.ts";

const FIRST_LINK_VERSION = 3;
const WAIT_MS = 250;
/** Of a store that holds keys which it does not serve, so many are looked at. */
const SAMPLE_KEYS = 2048;

export interface KeyCount {
  keys: number;
  /** Those that have an expiry, and its mean as a Unix time. */
  expiring: number;
  meanExpiryMs: number;
}

export interface KeyCounts {
  sum(keyspace: PublicKeyspace, partitions: readonly ServingPartition[]): KeyCount;
}

interface CensusOwner {
  admin(request: AdminRequest, answer: (reply: AdminReply) => void): void;
}

/** The coordinator is asked for the keys on nodes of an earlier release. */
type CountSource = Peer | "coordinator";

export class KeyCensus implements KeyCounts {
  readonly #context: Context;
  readonly #peers: Peers;
  readonly #holdings: Holdings;
  readonly #owner: CensusOwner;
  /** By layout and partition. */
  #counts = new Map<number, (KeyCount | undefined)[]>();
  /** The coordinator's totals, by keyspace's name, for as long as they are needed. */
  #reported = new Map<string, number>();
  /** Those that owe an answer. One that has been late is not asked or awaited until it gives it. */
  readonly #owing = new Set<CountSource>();
  readonly #awaited = new Set<CountSource>();
  #deadlineMs = 0;
  /** Those who wait for this round, and those who came after it began, and so need the next. */
  #served: ((counts: KeyCounts) => void)[] = [];
  #queued: ((counts: KeyCounts) => void)[] = [];

  constructor(context: Context, peers: Peers, holdings: Holdings, owner: CensusOwner) {
    this.#context = context;
    this.#peers = peers;
    this.#holdings = holdings;
    this.#owner = owner;
  }

  count(done: (counts: KeyCounts) => void): void {
    this.#queued.push(done);
    this.#advance();
  }

  sum(keyspace: PublicKeyspace, partitions: readonly ServingPartition[]): KeyCount {
    let [keys, expiring, expirySumMs] = [0, 0, 0];
    for (const { layout, partition } of partitions) {
      const count = this.#counts.get(layout.id)?.[partition];
      if (count === undefined) continue;
      keys += count.keys;
      expiring += count.expiring;
      expirySumMs += count.expiring * count.meanExpiryMs;
    }
    const isWhole = partitions.length === servingPartitions(keyspace).length;
    keys = (isWhole ? this.#reported.get(keyspace.name) : undefined) ?? keys;
    return { keys, expiring, meanExpiryMs: expirySumMs / Math.max(1, expiring) };
  }

  /** The count of a partition that serves nothing is dropped, as it may return with fewer slots. */
  install(map: ClusterMap | null): void {
    this.#counts = new Map(
      map?.keyspaces.map((layout) => {
        const counts = this.#counts.get(layout.id) ?? [];
        if (layout.reshape === undefined) return [layout.id, counts];
        return [layout.id, counts.map((count, at) => serves(layout, at) ? count : undefined)];
      }),
    );
  }

  answer(peer: Peer): void {
    const { out } = peer;
    const frame = beginFrame(out, Link.KeyCounts);
    this.#writeCounts(out);
    out.endLength(frame);
  }

  answered(peer: Peer, body: Reader): void {
    this.#readCounts(body);
    this.forget(peer);
  }

  /** It owes no answer any more. */
  forget(source: CountSource): void {
    this.#owing.delete(source);
    this.#awaited.delete(source);
    this.#advance();
  }

  tick(): void {
    if (this.#served.length === 0 || this.#context.nowMs < this.#deadlineMs) return;
    this.#awaited.clear();
    this.#advance();
  }

  #advance(): void {
    while (this.#awaited.size === 0 && this.#served.length + this.#queued.length > 0) {
      for (const done of this.#served.splice(0)) done(this);
      this.#served = this.#queued.splice(0);
      if (this.#served.length > 0) this.#beginRound();
    }
  }

  #beginRound(): void {
    const own = new Writer();
    this.#writeCounts(own);
    this.#readCounts(new Reader(own.bytes, 0, own.length));
    this.#deadlineMs = this.#context.nowMs + WAIT_MS;
    const open = this.#peers.all.filter(({ isOpen }) => isOpen);
    for (const peer of open) {
      if (peer.version < FIRST_LINK_VERSION || !this.#await(peer)) continue;
      const { out } = peer;
      out.endLength(beginFrame(out, Link.CountKeys));
    }
    if (open.every(({ version }) => version >= FIRST_LINK_VERSION)) this.#reported.clear();
    else if (this.#await("coordinator")) {
      this.#owner.admin({ command: "status" }, (reply) => this.#takeStatus(reply));
    }
  }

  #await(source: CountSource): boolean {
    if (this.#owing.has(source)) return false;
    this.#owing.add(source);
    this.#awaited.add(source);
    return true;
  }

  #takeStatus(reply: AdminReply): void {
    const status = reply.ok ? reply.result as ClusterStatus : null;
    if (status?.coordinator) {
      this.#reported = new Map(status.keyspaces.map(({ name, keys }) => [name, keys]));
    }
    this.forget("coordinator");
  }

  #writeCounts(out: Writer): void {
    for (const { keyspace, partition, slots, store } of this.#holdings.primaries) {
      if (!this.#counts.has(keyspace.id) || !serves(keyspace, partition)) continue;
      const { count = 0, meanMs = 0 } = store.leadership?.leader.expiries ?? {};
      const own = slotsOfPartition(keyspace, partition);
      const share = slots.first === own.first && slots.end === own.end ? 1 : shareIn(slots, store);
      out.u32(keyspace.id);
      out.u16(partition);
      out.u8(Number(store.isWhole && store.isSurveyed));
      out.u32(Math.round(store.keyCount * share));
      out.u32(Math.round(count * share));
      out.f64(meanMs);
    }
  }

  /** A primary that is still being rebuilt knows of only some of its keys. */
  #readCounts(body: Reader): void {
    while (!body.done) {
      const counts = this.#counts.get(body.u32());
      const partition = body.u16();
      const isExact = body.u8() === 1;
      const count = { keys: body.u32(), expiring: body.u32(), meanExpiryMs: body.f64() };
      if (counts !== undefined && (isExact || count.keys > (counts[partition]?.keys ?? 0))) {
        counts[partition] = count;
      }
    }
  }
}

function serves(layout: Keyspace, partition: number): boolean {
  const { first, end } = servedSlotsOf(layout, partition);
  return first < end;
}

/** The share of a store's keys that lie in these slots, by a sample. Hashes are blind to slots. */
function shareIn(slots: SlotRange, store: Store): number {
  if (!store.isWhole) return 0;
  const record = store.newCursor();
  let [seen, inside] = [0, 0];
  store.scan(record, 0, SAMPLE_KEYS, () => {
    const { key, keyStart, keyLength } = record;
    seen++;
    if (hasSlot(slots, slotOf(key, keyStart, keyStart + keyLength))) inside++;
  });
  return inside / Math.max(1, seen);
}
