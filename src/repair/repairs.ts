/**
 * Runs the background jobs within the repair rate: recovery first, then copying, reshaping and verifying.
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
import { FetchAnswers } from "./fetch_answers.ts";
import { Gathers } from "./gather.ts";
import type { JobTools, RepairJob } from "./job.ts";
import { Pace } from "./pace.ts";
import { DecodeTurns } from "./turns.ts";

const RENEWALS_MAX = 16;

export class Repairs {
  readonly tools: JobTools;
  readonly answers: FetchAnswers;
  reshapes: readonly RepairJob[] = [];
  verification: RepairJob | null = null;
  readonly #recoveries = new Map<HeldGroup, Recovery>();
  readonly #copies = new Map<HeldGroup, CopyJob>();
  readonly #renewals = new Map<HeldGroup, CopyJob>();

  constructor(context: Context, peers: Peers) {
    const pace = new Pace(context);
    const fetcher = new Fetcher(context);
    const gathers = new Gathers(context, peers, fetcher);
    this.tools = {
      context,
      peers,
      fetcher,
      gathers,
      pace,
      turns: new DecodeTurns(context, fetcher),
    };
    this.answers = new FetchAnswers(context, pace, this.decoder.bind(this));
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

  decoder(held: HeldGroup, column: number): ChunkWanter | null {
    return held.tolerance < 0 ? null : this.#recoveries.get(held)?.wanterOf(column) ?? null;
  }

  copied(): Copied[] {
    return [...this.#copies]
      .filter(([held, copy]) => isSaved(held, copy.isDone))
      .map(([held, { since }]) => ({ keyspace: held.keyspace.id, group: held.index, since }));
  }

  decoded(): Decoded[] {
    return [...this.#recoveries].flatMap(([held, { finished }]) => {
      if (!isSaved(held, finished.length > 0)) return [];
      const { keyspace, group } = held;
      return finished.map((column) => ({
        keyspace: keyspace.id,
        partition: held.partitionOf(column),
        term: group.primaries[column].term,
      }));
    });
  }

  tick(): void {
    this.tools.pace.tick();
    for (const [held, copy] of this.#renewals) if (copy.isDone) this.#renewals.delete(held);
    this.tools.turns.tick();
  }

  pump(): void {
    const { fetcher, gathers, pace, turns } = this.tools;
    turns.pump();
    gathers.poll();
    this.answers.retry();
    const jobCount = this.#recoveries.size + this.#copies.size + this.#renewals.size +
      this.reshapes.length;
    if (jobCount === 0 && this.verification === null || !pace.isDue) return;
    const jobs = [
      ...this.#recoveries.values(),
      ...this.#copies.values(),
      ...this.#renewals.values(),
      ...this.reshapes,
      this.verification,
    ];
    pace.run(jobs, fetcher.bytesInFlight);
  }
}

/** Work that is done counts only once it would survive a restart. */
function isSaved({ log }: HeldGroup, isDone: boolean): boolean {
  return log?.confirm(isDone) ?? isDone;
}
