/**
 * Looks for a linearization of one key by sweeping through time. It keeps every world that the
 * history so far allows, and orders a step only when some step's end forces it. Four rules keep
 * the worlds few without losing any linearization:
 *
 * - A read happens as soon as it can.
 * - A write of unknown outcome is spent only to help a waiting step, and a world that has spent
 *   less replaces one that is otherwise the same.
 * - An unread write is not ordered among other overwrites: any of them may have hidden it.
 * - Of writes that do the same, the one that ends first happens first.
 */
import type { Model, Pool, State, Step } from "./models.ts";

interface World {
  state: State;
  /** The running steps that have happened, a bit each. */
  done: bigint;
  /** The running unread writes that may have happened just before an overwrite. */
  hidden: bigint;
  spent: ReadonlyMap<Pool, number>;
  spentWorth: number;
}

export interface SearchLimits {
  /** How many worlds to keep that differ only in what they have spent. */
  width: number;
  /** How many worlds to visit in all. */
  visits: number;
}

export interface SearchResult {
  /** The step at whose end no world was left, or null if the key is linearizable. */
  stuckAt: Step | null;
  /** Steps that stood in its way. A stale read is one, however much later it comes. */
  doomed: Step[];
  /** Whether a limit dropped some world, in which case being stuck proves nothing. */
  cut: boolean;
  visits: number;
}

export function search(model: Model, limits: SearchLimits): SearchResult {
  return new Sweep(model, limits).run();
}

class Sweep {
  readonly #model: Model;
  readonly #limits: SearchLimits;
  readonly #running = new Map<Step, bigint>();
  readonly #doomed = new Set<Step>();
  #started = 0;
  #visits = 0;
  #cut = false;

  constructor(model: Model, limits: SearchLimits) {
    this.#model = model;
    this.#limits = limits;
  }

  run(): SearchResult {
    const { steps } = this.#model;
    let worlds: World[] = [{ state: null, done: 0n, hidden: 0n, spent: new Map(), spentWorth: 0 }];
    let takenBits = 0n;
    for (const ending of steps.toSorted((a, b) => a.entry.endMs - b.entry.endMs)) {
      while (steps[this.#started]?.entry.startMs <= ending.entry.endMs) {
        const lowestFreeBit = ~takenBits & takenBits + 1n;
        takenBits |= lowestFreeBit;
        this.#running.set(steps[this.#started++], lowestFreeBit);
      }
      worlds = this.#force(ending, worlds);
      if (worlds.length === 0) return this.#result(ending);
      takenBits ^= this.#running.get(ending)!;
      this.#running.delete(ending);
    }
    return this.#result(null);
  }

  #result(stuckAt: Step | null): SearchResult {
    return { stuckAt, doomed: [...this.#doomed], cut: this.#cut, visits: this.#visits };
  }

  /** The worlds that follow from these and in which `ending` has happened. */
  #force(ending: Step, worlds: World[]): World[] {
    const bit = this.#running.get(ending)!;
    this.#doomed.clear();
    const seen = new Map<string, World[]>();
    const survivors = new Map<string, World[]>();
    const queue = worlds.map((world) => this.#afterReads(world));
    for (const world of queue) {
      if (++this.#visits > this.#limits.visits) {
        this.#cut = true;
        return [];
      }
      if ((world.done | world.hidden) & bit) {
        this.#admit(survivors, { ...world, done: world.done & ~bit, hidden: world.hidden & ~bit });
      }
      if (!(world.done & bit) && this.#admit(seen, world)) this.#expand(world, ending, queue);
    }
    return [...survivors.values()].flat();
  }

  #expand(world: World, ending: Step, queue: World[]): void {
    const waiting: Step[] = [];
    let unreadBits = 0n;
    for (const [step, bit] of this.#running) {
      if (world.done & bit) continue;
      waiting.push(step);
      if (step.unread) unreadBits |= bit;
    }
    const follow = (step: Step, bit: bigint): World | null => {
      const state = step.apply(world.state);
      if (state === undefined) return null;
      const others = waiting.filter((other) => other !== step);
      const doomed = this.#model.doomedBy(world.state, state, others, this.#started);
      if (doomed) {
        this.#doomed.add(doomed);
        return null;
      }
      const hidden = (step.effect === "overwrites" ? unreadBits : world.hidden) & ~bit;
      return this.#afterReads({ ...world, state, done: world.done | bit, hidden });
    };

    const anyChangeHelps = waiting.some((s) => s.effect === "reads" && s.needs === undefined);
    for (const step of waiting) {
      if (step.unread && step !== ending && !anyChangeHelps) continue;
      if (waiting.some((other) => isEarlierTwin(other, step))) continue;
      const next = follow(step, this.#running.get(step)!);
      if (next) queue.push(next);
    }
    for (const pool of this.#model.helpers(waiting)) {
      const count = world.spent.get(pool) ?? 0;
      if (!(pool.startsMs[count] <= ending.entry.endMs)) continue;
      const next = follow(pool.step, 0n);
      if (!next) continue;
      const spent = new Map(world.spent).set(pool, count + 1);
      queue.push({ ...next, spent, spentWorth: world.spentWorth + pool.worth });
    }
  }

  #afterReads(world: World): World {
    let done = world.done;
    for (const [step, bit] of this.#running) {
      if (step.effect === "reads" && step.apply(world.state) !== undefined) done |= bit;
    }
    return done === world.done ? world : { ...world, done };
  }

  /** Adds a world to a set unless the set has a better one, and says whether it did. */
  #admit(set: Map<string, World[]>, world: World): boolean {
    const name = `${world.state} ${world.done} ${world.hidden}`;
    const rivals = set.get(name) ?? [];
    if (rivals.some((rival) => spentNoMore(rival, world))) return false;
    const kept = [...rivals.filter((rival) => !spentNoMore(world, rival)), world];
    if (kept.length > this.#limits.width) {
      kept.sort((a, b) => a.spentWorth - b.spentWorth).pop();
      this.#cut = true;
    }
    set.set(name, kept);
    return kept.includes(world);
  }
}

function isEarlierTwin(a: Step, b: Step): boolean {
  return a.writes !== undefined && a.writes === b.writes && a.needs === b.needs &&
    a.entry.endMs < b.entry.endMs;
}

function spentNoMore(a: World, b: World): boolean {
  if (a.spent === b.spent) return true;
  if (a.spentWorth > b.spentWorth) return false;
  for (const [pool, count] of a.spent) if (count > (b.spent.get(pool) ?? 0)) return false;
  return true;
}
