/**
 * The partitions that this node recovers from disk backups: a few at a time, requested ones first, and
 * only those that fit in its memory. They are unavailable until loaded, so the repair rate does not
 * hold them back.
 */
import { type DeclinedLoad, FULL_SHARE } from "../../../protocol/control.ts";
import type { JobTools } from "../../repair/job.ts";
import type { HeldGroup } from "../../replication/held_group.ts";
import { SpoolLoad } from "./load.ts";

const RUNNING_MAX = 4;
/** A source is slow below this share of the repair rate, divided among the running loads. */
const SLOW_SHARE = 1 / 10;
/** The index and free lists, on top of the arenas. */
const OVERHEAD = 1.15;

interface PendingLoad {
  load: SpoolLoad;
  isRequested(): boolean;
  isAdmitted: boolean;
}

export class LoadQueue {
  readonly #tools: JobTools;
  readonly #entries = new Map<HeldGroup, PendingLoad>();

  constructor(tools: JobTools) {
    this.#tools = tools;
  }

  /** A load under way goes on through changes of the map, while its term lasts. */
  start(held: HeldGroup, sources: number[], isRequested: () => boolean): void {
    if (held.loading === null || this.#entries.get(held)?.load.replica === held.loading) return;
    this.#entries.get(held)?.load.cancel();
    const load = new SpoolLoad(this.#tools, held, held.loading, sources);
    this.#entries.set(held, { load, isRequested, isAdmitted: false });
  }

  /** Loads that this node has declined for the rest of their term. */
  declined(): DeclinedLoad[] {
    return [...this.#entries.values()].flatMap((
      { load: { held, neededBytes, isRunning }, isAdmitted },
    ) =>
      neededBytes === 0 || isAdmitted || isRunning ? [] : {
        keyspace: held.keyspace.id,
        partition: held.index,
        term: held.group.primaries[0].term,
        neededBytes: neededBytes * OVERHEAD,
      }
    );
  }

  tick(): void {
    const running = this.#running();
    const floor = this.#tools.context.options.repairBytesPerSecond * SLOW_SHARE / running.length;
    for (const { load } of running) load.judge(floor);
  }

  pump(): void {
    if (this.#entries.size === 0) return;
    for (const [held, { load }] of this.#entries) {
      if (held.loading === load.replica) continue;
      load.cancel();
      this.#entries.delete(held);
    }
    for (const entry of this.#running()) {
      entry.isAdmitted ||= entry.load.neededBytes > 0 && this.#fits(entry.load);
      if (entry.isAdmitted || entry.load.neededBytes === 0) entry.load.step();
      else entry.load.cancel();
    }
    const waiting = [...this.#entries.values()]
      .filter(({ load, isAdmitted }) =>
        !load.isRunning && !load.isDone && (isAdmitted || load.neededBytes === 0)
      )
      .sort((a, b) => Number(b.isRequested()) - Number(a.isRequested()));
    let room = RUNNING_MAX - this.#running().length;
    for (const { load } of waiting) {
      if (room > 0) load.start();
      if (load.isRunning) room--;
    }
  }

  #running(): PendingLoad[] {
    return [...this.#entries.values()].filter(({ load }) => load.isRunning);
  }

  #fits(load: SpoolLoad): boolean {
    const { memory, options } = this.#tools.context;
    let bytes = memory.usedBytes + load.neededBytes * OVERHEAD;
    for (const { load: other, isAdmitted } of this.#entries.values()) {
      if (isAdmitted && !other.isDone) {
        bytes += other.neededBytes * OVERHEAD - other.replica.store.memoryBytes;
      }
    }
    return bytes <= options.identity.maxMemoryBytes * FULL_SHARE;
  }
}
