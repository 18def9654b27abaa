/** An etcd lease that renews itself, apart from other calls so that a slow one cannot starve it. */
import { performance } from "node:perf_hooks";
import { clearTimeout, setTimeout } from "node:timers";
import type { EtcdGateway } from "./etcd_gateway.ts";

/** etcd raises this to the least that it allows, which is two seconds by default. */
const TTL_SECONDS = 1;
const RENEW_EVERY_MS = 300;
/** Short enough to get past a silent URL before the lease runs out. */
const RENEW_TIMEOUT_MS = 700;

export class EtcdLease {
  readonly id: string;
  /** etcd has said that the lease is gone. Silence proves nothing: leases outlive its restarts. */
  lost = false;
  readonly #gateway: EtcdGateway;
  #freshUntilMs: number;
  #timer: ReturnType<typeof setTimeout> | undefined;
  #renewal = Promise.resolve();

  static async grant(gateway: EtcdGateway, timeoutMs: number): Promise<EtcdLease> {
    const sentAtMs = performance.now();
    const { ID, TTL } = await gateway.call("lease/grant", { TTL: TTL_SECONDS }, timeoutMs);
    return new EtcdLease(gateway, ID, sentAtMs + Number(TTL) * 1000);
  }

  private constructor(gateway: EtcdGateway, id: string, freshUntilMs: number) {
    this.#gateway = gateway;
    this.id = id;
    this.#freshUntilMs = freshUntilMs;
    this.#renewLater();
  }

  /** Whether it was renewed within its time to live. */
  get fresh(): boolean {
    return !this.lost && performance.now() < this.#freshUntilMs;
  }

  /** Deletes the lease's keys now if etcd answers; otherwise they expire. */
  async revoke(): Promise<void> {
    this.lost = true;
    clearTimeout(this.#timer);
    const revocation = this.#gateway.call("lease/revoke", { ID: this.id }, RENEW_TIMEOUT_MS);
    await Promise.allSettled([revocation, this.#renewal]);
  }

  #renewLater(): void {
    if (this.lost) return;
    this.#timer = setTimeout(() => this.#renewal = this.#renew(), RENEW_EVERY_MS);
  }

  async #renew(): Promise<void> {
    const sentAtMs = performance.now();
    // A failure needs no handling: the lease goes stale unless a later renewal gets through.
    const reply = await this.#gateway.call("lease/keepalive", { ID: this.id }, RENEW_TIMEOUT_MS)
      .catch(() => null);
    if (reply !== null) {
      const ttlSeconds = Number(reply.result.TTL ?? 0);
      if (ttlSeconds <= 0) this.lost = true;
      this.#freshUntilMs = sentAtMs + ttlSeconds * 1000;
    }
    this.#renewLater();
  }
}
