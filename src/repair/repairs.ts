/**
 * Runs the background jobs within the repair rate: decoding first, then copying, then verifying.
 * Chunks that a request waits for bypass all of this.
 */
import type { Copied, Decoded } from "../../protocol/control.ts";
import type { Context } from "../link/context.ts";
import type { Peers } from "../link/peers.ts";
import { LoadQueue } from "../persistence/spool/loads.ts";
import type { HeldGroup } from "../replication/held_group.ts";
import type { ChunkWanter } from "../storage/mod.ts";
import { CopyJob } from "./copy.ts";
import { DecodeJob } from "./decode.ts";
import { Fetcher } from "./fetch.ts";
import { Gathers } from "./gather.ts";
import type { JobTools, RepairJob } from "./job.ts";

const IN_FLIGHT_BYTES_MAX = 2 * 1024 * 1024;
/** A node that runs more operations a second than this is busy, and repairs more slowly. */
const BUSY_OPERATIONS_PER_SECOND = 2000;
/** It stays so for this long, or a repair that had slowed its requests would be let run faster. */
const BUSY_MS = 5000;
const BUSY_BYTES_PER_SECOND = 32 * 1024 * 1024;
/** How much unused rate is saved up. */
const BURST_MS = 40;
const CLEANINGS_MAX = 16;

export class Repairs {
  readonly tools: JobTools;
  readonly loads: LoadQueue;
  verification: RepairJob | null = null;
  readonly #decodes = new Map<HeldGroup, DecodeJob>();
  readonly #copies = new Map<HeldGroup, CopyJob>();
  /** Groups promoted from disk backups, each with the test for the end of that. */
  readonly #loaded = new Map<HeldGroup, () => boolean>();
  readonly #cleanings = new Map<HeldGroup, CopyJob>();
  #allowanceBytes = 0;
  #refilledAtMs: number;
  #operations = 0;
  #busyUntilMs = -Infinity;

  constructor(context: Context, peers: Peers) {
    const fetcher = new Fetcher(context);
    this.tools = { context, peers, fetcher, gathers: new Gathers(context, peers, fetcher) };
    this.loads = new LoadQueue(this.tools);
    this.#refilledAtMs = context.nowMs;
  }

  get isIdle(): boolean {
    return this.#decodes.size + this.#copies.size + this.#cleanings.size === 0;
  }

  /** Starts the jobs that a group's roles call for. Their progress lies in its missing chunks. */
  start(held: HeldGroup, isLevelled: () => boolean): void {
    if (held.group.primaries.some(({ decoding }, column) => decoding && held.leads(column))) {
      if (held.diskBackup !== null) this.#loaded.set(held, isLevelled);
      else this.#decodes.set(held, new DecodeJob(this.tools, held, isLevelled));
    }
    if (held.heir !== null || held.backupRole?.ready === false) {
      this.#copies.set(held, new CopyJob(this.tools, held));
    }
  }

  cancel(held: HeldGroup): void {
    this.#copies.get(held)?.cancel();
    this.#copies.delete(held);
    this.#decodes.delete(held);
    this.#loaded.delete(held);
    this.#cleanings.get(held)?.cancel();
    this.#cleanings.delete(held);
  }

  /** Replaces a disk backup's spool if it has grown too long. */
  clean(held: HeldGroup): void {
    const isAtRest = held.backupRole?.ready && held.heir === null &&
      !held.group.primaries[0].decoding;
    if (!isAtRest || this.#cleanings.has(held) || this.#cleanings.size >= CLEANINGS_MAX) return;
    const { diskBackup, allReplicas: [replica] } = held;
    if (diskBackup?.next || diskBackup?.needsCleaning(replica)) {
      this.#cleanings.set(held, new CopyJob(this.tools, held));
    }
  }

  decoder(held: HeldGroup): ChunkWanter | null {
    return held.tolerance < 0 ? null : this.#decodes.get(held)?.want ?? null;
  }

  copied(): Copied[] {
    return [...this.#copies].filter(([held, copy]) => isSaved(held, copy.isDone)).map((
      [held, { since }],
    ) => (
      { keyspace: held.keyspace.id, group: held.index, since }
    ));
  }

  decoded(): Decoded[] {
    const fact = ({ keyspace, index, group }: HeldGroup, column: number) => (
      {
        keyspace: keyspace.id,
        partition: index * keyspace.data + column,
        term: group.primaries[column].term,
      }
    );
    return [
      ...[...this.#decodes].flatMap(([held, { finished }]) =>
        isSaved(held, finished.length > 0) ? finished.map((column) => fact(held, column)) : []
      ),
      ...[...this.#loaded].flatMap(([held, isLevelled]) => isLevelled() ? fact(held, 0) : []),
    ];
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
    this.loads.tick();
    for (const [held, copy] of this.#cleanings) if (copy.isDone) this.#cleanings.delete(held);
  }

  pump(): void {
    const { context, fetcher, gathers } = this.tools;
    gathers.poll();
    this.loads.pump();
    if (this.isIdle && this.verification === null) return;
    let roomBytes = IN_FLIGHT_BYTES_MAX - fetcher.bytesInFlight;
    const jobs = [
      ...this.#decodes.values(),
      ...this.#copies.values(),
      ...this.#cleanings.values(),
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

/** Work that is done counts only once it would survive a restart, and asks for that meanwhile. */
function isSaved({ record }: HeldGroup, isDone: boolean): boolean {
  if (record === null) return isDone;
  record.awaitsSave = isDone && !record.isSaved;
  return isDone && !record.awaitsSave && record.areBirthsSynced;
}
