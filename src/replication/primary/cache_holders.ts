/**
 * The clients that keep leased copies of this node's keys. One lease covers all of a connection's
 * copies. It never outlasts this node's own leases, so a successor that waits those out has waited out
 * the clients' too.
 */
import type { CacheHolder, Invalidator } from "../../commands/mod.ts";
import { LEASE_MS } from "../../../protocol/control.ts";
import type { Context } from "../../link/context.ts";
import type { Peers } from "../../link/peers.ts";

/** The client's clock may run this much slower than ours. */
const CLOCK_RATE_MARGIN = 0.98;

/** An invalidation that has been sent. */
export interface Recall {
  holder: CachingConnection;
  count: number;
  untilMs: number;
}

export class CachingConnection implements CacheHolder {
  isClosed = false;
  readonly #context: Context;
  readonly #peers: Peers;
  readonly #invalidate: Invalidator;
  #leaseUntilMs = -Infinity;
  #sent = 0;
  #acknowledged = 0;

  constructor(context: Context, peers: Peers, invalidate: Invalidator) {
    this.#context = context;
    this.#peers = peers;
    this.#invalidate = invalidate;
  }

  renew(): number {
    const { nowMs } = this.#context;
    const untilMs = Math.min(nowMs + LEASE_MS, this.#peers.leaseUntilMs());
    if (untilMs <= nowMs || this.isClosed) return 0;
    this.#leaseUntilMs = Math.max(this.#leaseUntilMs, untilMs);
    return Math.floor((untilMs - nowMs) * CLOCK_RATE_MARGIN);
  }

  acknowledge(count: number): void {
    this.#acknowledged = Math.max(this.#acknowledged, Math.min(count, this.#sent));
    this.#context.requestFlush();
  }

  close(hasDroppedAll: boolean): void {
    this.isClosed = true;
    if (hasDroppedAll) this.#acknowledged = Infinity;
    this.#context.requestFlush();
  }

  /** Null if there is nothing to wait for: the client must see this before its next renewal. */
  recall(keyspace: number, hash: number): Recall | null {
    this.#sent++;
    if (!this.isClosed) this.#invalidate(keyspace, hash);
    const recall = { holder: this, count: this.#sent, untilMs: this.#leaseUntilMs };
    return this.hasDropped(recall) ? null : recall;
  }

  hasDropped({ count, untilMs }: Recall): boolean {
    return this.#acknowledged >= count || this.#context.nowMs > untilMs;
  }
}

export class CacheHolders {
  /** Copies on record, over all partitions. */
  copyCount = 0;
  /**
   * From primaries that have stepped down. Until they are settled, this node holds on to its
   * leases.
   */
  #parting: Recall[] = [];

  part(recalls: Recall[]): void {
    for (const recall of recalls) this.#parting.push(recall);
  }

  /** Covers the copies lent by the primaries that have stepped down so far. */
  fence(): () => boolean {
    const parting = [...this.#parting];
    return () => parting.every((one) => one.holder.hasDropped(one));
  }

  get hasParted(): boolean {
    if (this.#parting.length > 0) {
      this.#parting = this.#parting.filter((one) => !one.holder.hasDropped(one));
    }
    return this.#parting.length === 0;
  }
}
