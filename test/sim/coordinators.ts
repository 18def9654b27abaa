/**
 * The coordinators and the store that they share. A save takes time and commits only if its
 * coordinator still leads and has read the stored map. A deposed leader is not told until it saves.
 */
import type { Coordinator } from "../../src/coordinator/mod.ts";
import { type ClusterMap, levelOf } from "../../src/placement/map.ts";
import { type Build, checkLevel, drawBuild, type Mix } from "./builds.ts";
import { countChanges } from "./coverage.ts";
import type { Network } from "./network.ts";
import { Process } from "./process.ts";
import type { World } from "./world.ts";

type Candidate = Process<Coordinator>;

export class Coordinators {
  readonly addresses: string[];
  readonly processes = new Map<string, Candidate>();
  leader!: Candidate;
  /** Maps on their way to the store. */
  readonly saving = new Set<ClusterMap>();
  stored: ClusterMap | null = null;
  saveMsMax = 5;
  /** Added to each save, as by a disk that hangs. */
  saveDelayMs = 0;
  /** The share of saves that report a failure. Half of those have been stored all the same. */
  failureRate = 0;
  onSaved: (map: ClusterMap) => void = () => {};
  readonly #network: Network;
  readonly #world: World;
  readonly #defaultPartitions: number;
  readonly #mix: Mix;
  /** The highest that has been saved. Nobody rolls a coordinator back to below it. */
  #level = 1;
  /** Rises with each save and change of leader. */
  #revision = 0;
  readonly #revisionsRead = new Map<Candidate, number>();

  constructor(network: Network, count: number, defaultPartitions: number, mix: Mix) {
    this.#mix = mix;
    this.#network = network;
    this.#world = network.world;
    this.#defaultPartitions = defaultPartitions;
    this.addresses = Array.from({ length: count }, (_, index) => `c${index + 1}:7400`);
    for (const address of this.addresses) this.restart(address);
  }

  /** `blank` wipes the store, as when it lived in the coordinator's memory. */
  restart(address = this.leader.address, { blank = false, build = this.#drawBuild() } = {}): void {
    this.processes.get(address)?.crash();
    this.#world.log(address, blank ? "START BLANK" : "START");
    if (blank) this.stored = null;
    const options = { address, embedded: false, defaultPartitions: this.#defaultPartitions };
    const process: Candidate = new Process(
      this.#network,
      address,
      (env) =>
        new build.Coordinator(env, options, {
          save: (map, done) => this.#save(process, map, done),
        }),
      build.release,
    );
    this.processes.set(address, process);
    if (this.leader === undefined || this.leader.state === "crashed") this.elect(address);
    else this.#reload(process);
  }

  elect(address: string): void {
    this.#world.log(address, "ELECTED");
    this.leader = this.processes.get(address)!;
    this.#revision++;
    this.#reload(this.leader);
  }

  /** Tells every deposed leader that it is one. */
  announceLeader(): void {
    for (const process of this.processes.values()) {
      if (process !== this.leader) this.#reload(process);
    }
  }

  #drawBuild(): Build {
    const build = drawBuild(this.#mix, this.#world.random);
    return build.release.level >= this.#level ? build : this.#mix.newer;
  }

  #reload(process: Candidate): void {
    process.after(this.#latencyMs(), () => {
      if (process !== this.leader) return process.machine.standBy(this.leader.address);
      // A store does not open a map of a higher level, and the operator then upgrades.
      if (levelOf(this.stored) > process.release.level) return this.restart(process.address);
      this.#revisionsRead.set(process, ++this.#revision);
      process.machine.lead(structuredClone(this.stored), this.addresses);
    });
  }

  #save(process: Candidate, draft: ClusterMap, done: (saved: boolean) => void): void {
    const world = this.#world;
    const map: ClusterMap = JSON.parse(JSON.stringify(draft));
    const revision = this.#revisionsRead.get(process);
    this.saving.add(map);
    world.after(this.#latencyMs() + this.saveDelayMs, () => {
      this.saving.delete(map);
      const isCurrent = revision === this.#revision;
      const saved = isCurrent && !world.random.chance(this.failureRate);
      if (saved || (isCurrent && world.random.chance(0.5))) {
        countChanges(world, this.stored, map);
        checkLevel(this.stored, map);
        this.#level = Math.max(this.#level, levelOf(map));
        this.stored = map;
        this.onSaved(map);
        this.#revisionsRead.set(process, ++this.#revision);
      }
      if (!saved) {
        world.count(isCurrent ? "failed save" : "deposed save");
        world.log(process.address, `SAVE of map ${map.epoch} FAILS`);
      }
      process.after(this.#latencyMs(), () => {
        done(saved);
        if (!saved) this.#reload(process);
      });
    });
  }

  #latencyMs(): number {
    return this.#world.random.scaled(0.1, this.saveMsMax);
  }
}
