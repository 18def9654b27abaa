/**
 * Runs the background jobs within the repair rate: recovery first, then copying, then verifying.
 * Chunks that a request waits for bypass all of this.
 */
import type { Copied, Decoded } from "../../protocol/control.ts";
import type { Context } from "../link/context.ts";
import type { Peers } from "../link/peers.ts";
import type { Promotion, Recovery } from "../replication/backup.ts";
import type { HeldGroup } from "../replication/held_group.ts";
import type { ChunkWanter } from "../storage/mod.ts";
import { CopyJob } from "./copy.ts";
import { Fetcher } from "./fetch.ts";
import { Gathers } from "./gather.ts";
import type { JobTools, RepairJob } from "./job.ts";
import { Turns } from "./turns.ts";

const IN_FLIGHT_BYTES_MAX = 2 * 1024 * 1024;
/** A node that runs more operations a second than this is busy, and repairs more slowly. */
const BUSY_OPERATIONS_PER_SECOND = 2000;
/** It stays so for this long, or a repair that had slowed its requests would be let run faster. */
const BUSY_MS = 5000;
const BUSY_BYTES_PER_SECOND = 32 * 1024 * 1024;
/** How much unused rate is saved up. */
const BURST_MS = 40;
const RENEWALS_MAX = 16;

export class Repairs {
  readonly tools: JobTools;
  verification: RepairJob | null = null;
  readonly #recoveries = new Map<HeldGroup, Recovery>();
  readonly #copies = new Map<HeldGroup, CopyJob>();
  readonly #renewals = new Map<HeldGroup, CopyJob>();
  #allowanceBytes = 0;
  #refilledAtMs: number;
  #operations = 0;
  #busyUntilMs = -Infinity;

  constructor(context: Context, peers: Peers) {
    const fetcher = new Fetcher(context);
    const gathers = new Gathers(context, peers, fetcher);
    this.tools = { context, peers, fetcher, gathers, turns: new Turns(context, fetcher) };
    this.#refilledAtMs = context.nowMs;
  }

  /** Starts the jobs that a group's roles call for. Their progress lies in its missing chunks. */
  start(held: HeldGroup, promotion: Promotion): void {
    this.tools.turns.assume(held);
    if (held.group.primaries.some(({ decoding }, column) => decoding && held.leads(column))) {
      const recovery = held.backup.recover(promotion);
      if (recovery !== null) this.#recoveries.set(held, recovery);
    }
    if (held.heir !== null || held.backupRole?.ready === false) {
      this.#copies.set(held, new CopyJob(this.tools, held));
    }
  }

  cancel(held: HeldGroup): void {
    this.#recoveries.delete(held);
    this.tools.turns.remove(held);
    for (const copies of [this.#copies, this.#renewals]) {
      copies.get(held)?.cancel();
      copies.delete(held);
    }
  }

  /** Copies a ready backup afresh if it asks for that. */
  renew(held: HeldGroup): void {
    if (!held.backup.needsRenewal || this.#renewals.has(held)) return;
    if (this.#renewals.size < RENEWALS_MAX) this.#renewals.set(held, new CopyJob(this.tools, held));
  }

  decoder(held: HeldGroup): ChunkWanter | null {
    return held.tolerance < 0 ? null : this.#recoveries.get(held)?.want ?? null;
  }

  copied(): Copied[] {
    return [...this.#copies]
      .filter(([held, copy]) => isSaved(held, copy.isDone))
      .map(([held, { since }]) => ({ keyspace: held.keyspace.id, group: held.index, since }));
  }

  decoded(): Decoded[] {
    return [...this.#recoveries].flatMap(([held, { finished }]) => {
      if (!isSaved(held, finished.length > 0)) return [];
      const { keyspace, index, group } = held;
      return finished.map((column) => ({
        keyspace: keyspace.id,
        partition: index * keyspace.data + column,
        term: group.primaries[column].term,
      }));
    });
  }

  tick(): void {
    const { nowMs, counts, options } = this.tools.context;
    const seconds = (nowMs - this.#refilledAtMs) / 1000;
    if (counts.operations - this.#operations > BUSY_OPERATIONS_PER_SECOND * seconds) {
      this.#busyUntilMs = nowMs + BUSY_MS;
    }
    const isBusy = nowMs < this.#busyUntilMs;
    const rate = Math.min(options.repairBytesPerSecond, isBusy ? BUSY_BYTES_PER_SECOND : Infinity);
    this.#allowanceBytes = Math.min(this.#allowanceBytes + rate * seconds, rate * BURST_MS / 1000);
    this.#refilledAtMs = nowMs;
    this.#operations = counts.operations;
    for (const [held, copy] of this.#renewals) if (copy.isDone) this.#renewals.delete(held);
    this.tools.turns.tick();
  }

  pump(): void {
    const { context, fetcher, gathers, turns } = this.tools;
    turns.pump();
    gathers.poll();
    const jobCount = this.#recoveries.size + this.#copies.size + this.#renewals.size;
    if (jobCount === 0 && this.verification === null) return;
    let roomBytes = IN_FLIGHT_BYTES_MAX - fetcher.bytesInFlight;
    const jobs = [
      ...this.#recoveries.values(),
      ...this.#copies.values(),
      ...this.#renewals.values(),
      this.verification,
    ];
    for (const job of jobs) {
      while (job !== null && roomBytes > 0 && this.#allowanceBytes > 0) {
        const bytes = job.step();
        if (bytes === 0) break;
        roomBytes -= bytes;
        this.#allowanceBytes -= bytes;
        // A step with only local sources brings no answer to wake us.
        context.requestFlush();
      }
    }
  }
}

/** Work that is done counts only once it would survive a restart. */
function isSaved({ log }: HeldGroup, isDone: boolean): boolean {
  return log?.confirm(isDone) ?? isDone;
}
