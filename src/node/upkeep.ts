/** A node's periodic work on what it holds: deadlines, commit marks, memory and maintenance. */
import { TICK_MS } from "../base/environment.ts";
import { Queue } from "../base/queue.ts";
import { trimSpares } from "../base/spares.ts";
import { type Context, Pressure } from "../link/context.ts";
import type { Peers } from "../link/peers.ts";
import type { Repairs } from "../repair/repairs.ts";
import { KEPT_MS } from "../replication/outcomes.ts";
import type { Primary } from "../replication/primary/primary.ts";
import { RecentUpdates } from "../replication/recent_updates.ts";
import type { Holdings } from "./holdings.ts";

/** Maintenance gets this much of each tick, one slice to a turn of the event loop. */
const MAINTENANCE_MS = TICK_MS / 4;
const SLICES_MAX = 256;
/** It gets so many times as much while memory is being given back, since writes may wait for that. */
const SHRINKING_FACTOR = 2;
/** A primary that has nothing under way, but may need maintenance, is asked once in this many ticks. */
const MAINTENANCE_TICKS = 5;
/** Each group is tidied, and any other primary asked, once in this many. */
const TIDY_TICKS = 50;
const TRIM_TICKS = 5 * TIDY_TICKS;
/** In one round, a node's caches give up this share of their size, but no more than so many bytes. */
const ROUND_SHARE = 1 / 128;
const ROUND_BYTES_MAX = 16 * 1024 * 1024;
/** Of the memory limit, for the tables of recent outcomes together, and for the long ones. */
const OUTCOME_SHARE = 0.03;
const LONG_OUTCOME_SHARE = 0.01;

export class Upkeep {
  readonly #context: Context;
  readonly #holdings: Holdings;
  readonly #repairs: Repairs;
  readonly #peers: Peers;
  /** Primaries that may have maintenance to do, in turn. */
  readonly #due = new Queue<Primary>();
  #maintenanceLeftMs = 0;
  #slicesLeft = 0;
  #isFirstSlice = false;
  #ticks = 0;

  constructor(context: Context, holdings: Holdings, repairs: Repairs, peers: Peers) {
    this.#peers = peers;
    this.#repairs = repairs;
    this.#context = context;
    this.#holdings = holdings;
  }

  tick(): void {
    const { nowMs } = this.#context;
    const { primaries, groups } = this.#holdings;
    const isPressed = this.#context.pressure !== Pressure.None;
    this.#beginRound();
    let factor = 1;
    for (let index = 0; index < primaries.length; index++) {
      const primary = primaries[index];
      if (primary.isActive && primary.isShrinking) factor = SHRINKING_FACTOR;
      const everyTicks = !primary.mayNeedMaintenance
        ? TIDY_TICKS
        : isPressed
        ? 1
        : MAINTENANCE_TICKS;
      if (primary.isActive || (index + this.#ticks) % everyTicks === 0) {
        this.#visit(primary);
      }
    }
    const { maxMemoryBytes } = this.#context.options.identity;
    const outcomeBytes = OUTCOME_SHARE * maxMemoryBytes / groups.length;
    for (let index = this.#ticks++ % TIDY_TICKS; index < groups.length; index += TIDY_TICKS) {
      groups[index].backup.tidy();
      this.#repairs.renew(groups[index]);
      for (const replica of groups[index].replicas) {
        replica?.tidyOutcomes(nowMs, outcomeBytes / groups[index].replicas.length);
      }
    }
    this.#trimParity();
    const recent = RecentUpdates.of(this.#context.memory);
    recent.longOutcomes.tidy(nowMs, KEPT_MS, LONG_OUTCOME_SHARE * maxMemoryBytes);
    if (this.#ticks % TIDY_TICKS === 0) recent.tidy();
    if (this.#ticks % TRIM_TICKS === 0) trimSpares();
    this.#maintenanceLeftMs = factor * MAINTENANCE_MS;
    this.#slicesLeft = factor * SLICES_MAX;
    this.#isFirstSlice = true;
  }

  /** The pool gets the first slice of each tick, and all that the primaries leave. */
  maintain(): void {
    const context = this.#context;
    const { pool } = context.memory;
    // Before the updates are acknowledged, or their primaries would begin another round.
    if (context.pressure >= Pressure.Over) this.#trimParity();
    if (this.#due.length === 0 && !pool.needsTidying) return;
    if (this.#maintenanceLeftMs <= 0 || this.#slicesLeft <= 0) return;
    const startMs = context.env.nowMs();
    if (this.#isFirstSlice || this.#due.length === 0) pool.tidy();
    this.#isFirstSlice = false;
    this.#slicesLeft--;
    if (this.#due.length > 0) this.#maintainNext();
    this.#maintenanceLeftMs -= context.env.nowMs() - startMs;
    context.requestFlush();
  }

  #beginRound(): void {
    const context = this.#context;
    let isAnyPressed = context.pressure !== Pressure.None;
    for (const peer of this.#peers.all) isAnyPressed ||= peer.pressure !== Pressure.None;
    if (!isAnyPressed) return;
    // Were a round to begin before the last has ended, small partitions would lose more than others.
    for (let at = 0; at < this.#due.length; at++) if (this.#due.at(at).isShrinking) return;
    const share = Math.min(ROUND_SHARE, ROUND_BYTES_MAX / context.cacheBytes);
    for (const primary of this.#holdings.primaries) primary.shrink(share);
  }

  #trimParity(): void {
    const { untrimmed } = this.#context.memory;
    if (untrimmed.size === 0) return;
    for (const owner of untrimmed) owner.tidy();
    untrimmed.clear();
  }

  #visit(primary: Primary): void {
    primary.tick();
    if (primary.isQueuedForUpkeep || !primary.needsMaintenance) return;
    primary.isQueuedForUpkeep = true;
    this.#due.push(primary);
  }

  #maintainNext(): void {
    const primary = this.#due.shift();
    primary.isQueuedForUpkeep = primary.maintain();
    if (primary.isQueuedForUpkeep) this.#due.push(primary);
  }
}
