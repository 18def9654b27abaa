/** Deals the faults from a shuffled deck, so that every kind has its turn, and lets them overlap. */
import { setTimeout as delay } from "node:timers/promises";
import type { Random } from "../sim/random.ts";
import { Budget } from "./budget.ts";
import { FAULTS, type Strike } from "./faults.ts";
import type { Member, Rig } from "./rig.ts";

const OVERLAP_MAX = 2;
/** A fault that the budget refuses keeps its turn for this long, while the cluster heals. */
const TURN_MS = 15_000;

export class Nemesis {
  readonly counts = new Map<string, number>();
  readonly #rig: Rig;
  readonly #random: Random;
  readonly #say: (line: string) => void;
  readonly #budget = new Budget();
  readonly #active = new Set<Strike>();
  readonly #failures: unknown[] = [];

  constructor(rig: Rig, random: Random, say: (line: string) => void) {
    this.#rig = rig;
    this.#random = random;
    this.#say = say;
  }

  /** Returns once every fault is undone. */
  async run(goesOn: () => boolean): Promise<void> {
    const isDealing = () => goesOn() && this.#failures.length === 0;
    try {
      for (let deck: string[] = []; isDealing();) {
        if (deck.length === 0) deck = this.#random.shuffled(Object.keys(FAULTS));
        const name = deck.pop()!;
        const turnEndMs = performance.now() + TURN_MS;
        while (isDealing() && performance.now() < turnEndMs && !await this.#strike(name)) {
          await delay(100);
        }
        await delay(this.#random.scaled(200, 5000));
      }
    } finally {
      await Promise.allSettled([...this.#active].map(({ undone }) => undone));
    }
    if (this.#failures.length > 0) throw this.#failures[0];
  }

  async #strike(name: string): Promise<boolean> {
    const rig = this.#rig;
    const random = this.#random;
    rig.checkProcesses();
    if (this.#active.size >= OVERLAP_MAX) return false;
    const status = await rig.status();
    this.#budget.observe(status);
    const held = [...this.#active].flatMap(({ victims }) => victims);
    const isFree = (member: Member) => !held.includes(member);
    const strike = FAULTS[name]({
      rig,
      random,
      budget: this.#budget,
      free: random.shuffled(rig.nodes.filter(isFree)),
      isCoordinatorFree: isFree(rig.coordinator),
    });
    if (strike === null) return false;

    const title = [name, ...strike.victims.map(({ address }) => address)].join(" ");
    const tolerates = status?.keyspaces.map((keyspace) => keyspace.tolerates).join("/");
    this.#say(
      `${title} (${status ? `epoch ${status.epoch}, tolerates ${tolerates}` : "no status"})`,
    );
    this.counts.set(name, (this.counts.get(name) ?? 0) + 1);
    this.#active.add(strike);
    strike.undone.then(() => this.#say(`  undone: ${title}`), (error) => this.#failures.push(error))
      .finally(() => this.#active.delete(strike));
    return true;
  }
}
