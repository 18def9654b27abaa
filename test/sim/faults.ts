/** The random fault schedule. Each run draws its own mix, so that some kinds pile up. */
import { isGoal } from "../../src/placement/layouts.ts";
import { membersOf } from "../../src/placement/map.ts";
import { Budget } from "./budget.ts";
import type { Cluster } from "./cluster.ts";
import {
  INHERITING_MOMENTS,
  LEADING_MOMENTS,
  stallRepair,
  waitForMoment,
} from "./collections/moments.ts";
import type { Random } from "./random.ts";
import { tryNewFeature } from "./upgrades.ts";

const MACHINES_MAX = 9;
const CORES_MAX = 3;

/** Says whether it struck. */
type Fault = () => boolean;

export class Faults {
  readonly #cluster: Cluster;
  readonly #random: Random;
  readonly #budget: Budget;
  readonly #mix: [string, Fault][];
  /** What a run has left for later is dropped when it ends. */
  #round = 0;

  /** Some crashes are aimed at the primaries of `treeKeys`, which may change. */
  constructor(cluster: Cluster, treeKeys?: string[]) {
    this.#cluster = cluster;
    this.#random = cluster.world.random;
    this.#budget = new Budget(cluster);
    const all = Object.entries<Fault>({
      "crash": () => this.#crash(this.#nodes(1)),
      "double crash": () => this.#crash(this.#nodes(2)),
      "pause": () => this.#pause(this.#nodes(1)),
      "mass pause": () => this.#pause(this.#nodes(this.#random.integer(2, 4))),
      "isolation": () => this.#isolate(),
      "link cut": () => this.#cutLink(),
      "flapping": () => this.#flap(),
      "delay spike": () => this.#spike(),
      "slow node": () => this.#slowDown(),
      "reset": () => this.#reset(),
      "join": () => cluster.machines.length < MACHINES_MAX && cluster.addNode() !== "",
      "drain": () => this.#drain(this.#nodes(1)),
      "set tolerate": () => this.#setTolerate(),
      "coordinator fault": () => this.#upsetCoordinator(),
      ...cluster.machineNames.size > 0 && {
        "machine crash": () => this.#crash(this.#machines(1)),
        "double machine crash": () => this.#crash(this.#machines(2)),
        "machine pause": () => this.#pause(this.#machines(1)),
        "machine drain": () => this.#drain(this.#machines(1)),
        "core added": () => this.#addCore(),
      },
      ...cluster.folders.size > 0 && { "full disk": () => this.#fillDisk() },
      ...cluster.mix.older !== cluster.mix.newer &&
        { "new feature": () => (tryNewFeature(cluster), true) },
    });
    this.#mix = [all[0], ...all].flatMap((fault) =>
      Array(this.#random.pick([0, 1, 1, 3])).fill(fault)
    );
    this.#mix.push(all[0]);
    if (treeKeys) {
      this.#mix.push(
        ...Array(this.#mix.length >> 1).fill([
          "aimed crash",
          () => this.#crashAmidTrees(this.#random.pick(treeKeys)),
        ]),
      );
    }
  }

  /** Half of the gaps end just after a change of the map, when roles are on the move. */
  run(durationMs: number): void {
    const { world, coordinators } = this.#cluster;
    const random = this.#random;
    for (const endMs = world.nowMs + durationMs; world.nowMs < endMs;) {
      const [name, strike] = random.pick(this.#mix);
      if (!strike()) {
        world.run(50);
        continue;
      }
      world.count(name);
      const { stored } = coordinators;
      if (random.chance(0.5)) world.run(random.scaled(20, 2500));
      else if (world.runUntil(() => coordinators.stored !== stored, 2000)) {
        world.run(random.scaled(0.1, 200));
      }
    }
    this.#round++;
  }

  /** Crashes more of a group than it tolerates, but never the last member of the keyspace. */
  crashBeyondTolerance(): void {
    const cluster = this.#cluster;
    const { groups, tolerate } = cluster.keyspace();
    const members = new Set(groups.flatMap(membersOf));
    const victims = this.#random.shuffled(membersOf(this.#random.pick(groups)))
      .slice(0, Math.min(tolerate + 1, members.size - 1));
    for (const id of victims) this.#kill(cluster.processOf(id)!.address);
    if (victims.length > tolerate) cluster.world.count("beyond the tolerance");
  }

  /**
   * Ends every node at once, and most often the coordinators too, and starts them in any order and
   * on any address. `lost` folders do not come back.
   */
  cutPower(lost: number): void {
    const cluster = this.#cluster;
    const { coordinators, world } = cluster;
    const random = this.#random;
    const blank = coordinators.addresses.length === 1 && random.chance(0.5);
    const spreadMs = random.scaled(1, 4000);
    const victims = this.#nodes(lost);
    world.count("power cut");
    for (const address of cluster.addresses) {
      cluster.kill(address, { silently: random.chance(0.5) });
      world.after(random.between(1, spreadMs), () => cluster.restart(address));
    }
    for (const address of victims) this.#spoil(address);
    if (random.chance(0.3)) {
      const [a, b] = random.shuffled(cluster.addresses);
      cluster.swapFolders(a, b);
    }
    for (const address of random.chance(0.8) ? coordinators.addresses : []) {
      cluster.kill(address);
      world.after(random.between(1, spreadMs), () => coordinators.restart(address, { blank }));
    }
    world.run(spreadMs + 1);
  }

  /** Loses a folder, or flips a bit in it. */
  #spoil(address: string): void {
    const { folders, world } = this.#cluster;
    const folder = folders.get(address)!;
    const name = this.#random.pick(
      [...folder.files.keys()].filter((one) => /^(group|spool)-/.test(one)),
    );
    world.count("folder spoilt");
    if (name === undefined || this.#random.chance(0.5)) folders.delete(address);
    else folder.flip(name, this.#random.between(0.01, 1));
  }

  #fillDisk(): boolean {
    const folder = this.#cluster.folders.get(this.#nodes(1)[0])!;
    folder.isFull = true;
    this.#later(this.#durationMs(), () => folder.isFull = false);
    return true;
  }

  #later(delayMs: number, action: () => void): void {
    const round = this.#round;
    this.#cluster.world.after(delayMs, () => this.#round === round && action());
  }

  #nodes(count: number): string[] {
    return this.#random.shuffled(this.#cluster.live).slice(0, count).map(({ address }) => address);
  }

  /** The live nodes of so many machines. */
  #machines(count: number): string[] {
    const { machines, nodes } = this.#cluster;
    return this.#random.shuffled(machines).slice(0, count).flat()
      .filter((address) => nodes.get(address)!.state !== "crashed");
  }

  #addCore(): boolean {
    const cluster = this.#cluster;
    const addresses = this.#random.pick(cluster.machines);
    const name = cluster.machineNames.get(addresses[0]) ?? addresses[0];
    return addresses.length < CORES_MAX && cluster.addNode(undefined, name) !== "";
  }

  /** A node, and another node or a coordinator. */
  #link(): string[] {
    const [a, b] = this.#nodes(2);
    const coordinator = this.#random.pick(this.#cluster.coordinators.addresses);
    return this.#random.shuffled([
      a,
      b === undefined || this.#random.chance(0.25) ? coordinator : b,
    ]);
  }

  #durationMs(): number {
    const random = this.#random;
    return random.chance(0.02) ? 12_000 : random.between(50, random.chance(0.3) ? 1000 : 3500);
  }

  #disturb(addresses: string[], begin: () => () => void, durationMs = this.#durationMs()): boolean {
    if (!this.#budget.disturb(addresses, durationMs)) return false;
    this.#later(durationMs, begin());
    return true;
  }

  #crash(victims: string[]): boolean {
    if (!this.#budget.mayCrash(victims)) return false;
    for (const address of victims) this.#kill(address);
    return true;
  }

  /** After a crash, its successor's moments come next. */
  #crashAmidTrees(key: string | undefined, moments = LEADING_MOMENTS): boolean {
    const cluster = this.#cluster;
    const moment = this.#random.pick(moments);
    const victim = key && waitForMoment(cluster, key, moment);
    if (!victim || !this.#budget.mayCrash([victim])) return false;
    cluster.world.count(`crash during ${moment.name}`);
    this.#kill(victim);
    stallRepair(cluster, this.#random.between(100, 1500));
    if (this.#random.chance(0.7)) this.#crashAmidTrees(key, INHERITING_MOMENTS);
    return true;
  }

  #kill(address: string): void {
    const random = this.#random;
    this.#cluster.kill(address, { silently: random.chance(0.4) });
    if (random.chance(0.15)) return;
    const downMs = random.chance(0.35) ? random.scaled(1, 500) : random.between(1000, 4000);
    this.#later(downMs, () => this.#cluster.restart(address));
  }

  #pause(addresses: string[]): boolean {
    return addresses.filter((address) => {
      const process = this.#cluster.nodes.get(address)!;
      return process.state === "running" && this.#disturb([address], () => {
        process.pause();
        return () => process.resume();
      });
    }).length > 0;
  }

  #isolate(): boolean {
    const cluster = this.#cluster;
    const side = this.#nodes(this.#random.pick([1, 1, 2, 3]));
    const rest = cluster.addresses.filter((address) => !side.includes(address));
    const losesCoordinator = this.#random.chance(0.7);
    // Where the coordinator hears both sides, it may suspect either.
    const atRisk = losesCoordinator && side.length === 1 ? side : cluster.addresses;
    if (losesCoordinator) rest.push(...cluster.coordinators.addresses);
    return this.#disturb(atRisk, () => cluster.cut(side, rest));
  }

  #cutLink(): boolean {
    const [a, b] = this.#link();
    const cluster = this.#cluster;
    return this.#disturb(
      [a, b],
      () => this.#random.chance(0.5) ? cluster.hold(a, b) : cluster.cut(a, b),
    );
  }

  #flap(): boolean {
    const [a, b] = this.#link();
    const periodMs = this.#random.scaled(100, 1500);
    const flaps = this.#random.integer(2, 5);
    if (!this.#budget.disturb([a, b], flaps * periodMs)) return false;
    for (let flap = 0; flap < flaps; flap++) {
      const cutMs = periodMs * this.#random.between(0.4, 0.95);
      this.#later(flap * periodMs, () => this.#later(cutMs, this.#cluster.cut(a, b)));
    }
    return true;
  }

  #spike(): boolean {
    const [address] = this.#nodes(1);
    const delayMs = this.#random.scaled(10, 1200);
    const atRisk = delayMs > 400 ? this.#cluster.addresses : [address];
    return this.#disturb(atRisk, () => this.#cluster.network.slow(address, delayMs));
  }

  /** Long enough for the node to be set aside, and too little for it to be suspected. */
  #slowDown(): boolean {
    const side = this.#nodes(1);
    const delayMs = this.#random.scaled(30, 200);
    const durationMs = this.#random.between(2000, 7000);
    return this.#disturb(side, () => this.#cluster.network.lag(side, delayMs), durationMs);
  }

  #reset(): boolean {
    const [a, b] = this.#link();
    this.#cluster.network.reset(a, b);
    return true;
  }

  #drain(addresses: string[]): boolean {
    const cluster = this.#cluster;
    // A blank coordinator takes a drain as leave to write the node off.
    if (cluster.coordinators.stored === null) return false;
    // A draining node gives up its backups even where no other node can take them.
    if (!this.#budget.disturb(addresses, 2000)) return false;
    for (const address of addresses) {
      cluster.startAdmin({ command: "drain", address });
      this.#later(this.#durationMs(), () => cluster.startAdmin({ command: "rejoin", address }));
    }
    return true;
  }

  #setTolerate(): boolean {
    const cluster = this.#cluster;
    const budget = this.#budget;
    const keyspace = cluster.map.keyspaces.findLast(isGoal);
    if (!keyspace || budget.tolerateAsked !== Infinity || budget.hasUnnoticedCrash) return false;
    const tolerate = Math.min(
      this.#random.pick([0, 1, 2, 2, 3]),
      cluster.machines.length - keyspace.data,
    );
    budget.tolerateAsked = tolerate;
    cluster.startAdmin(
      { command: "set-keyspace", name: keyspace.name, settings: { tolerate } },
      () => budget.tolerateAsked = Infinity,
    );
    return true;
  }

  #upsetCoordinator(): boolean {
    const { coordinators, world } = this.#cluster;
    const { leader } = coordinators;
    const random = this.#random;
    if (leader.state !== "running") return false;
    const rival = coordinators.addresses.find((address) => address !== leader.address);
    const draw = random.between(0, 1);
    if (draw < 0.25) {
      leader.pause();
      this.#later(this.#durationMs(), () => leader.resume());
    } else if (rival === undefined || draw < 0.6) {
      const blank = rival === undefined && random.chance(0.4);
      if (blank) world.count("blank coordinator");
      leader.crash(random.chance(0.3));
      this.#later(random.scaled(5, 3000), () => coordinators.restart(leader.address, { blank }));
    }
    if (rival === undefined) return true;
    this.#later(random.scaled(1, 1500), () => {
      if (coordinators.processes.get(rival)!.state === "crashed") return;
      world.count("leader change");
      coordinators.elect(rival);
      this.#later(this.#durationMs(), () => coordinators.announceLeader());
    });
    return true;
  }
}
