/** An operator who keeps giving the keyspace other shapes, and often thinks better of it midway. */
import assert from "node:assert/strict";
import { type KeyspaceShape, PERSIST_MODES, TIERS } from "../../protocol/admin.ts";
import { isGoal, shapeOf } from "../../src/placement/layouts.ts";
import type { Cluster } from "./cluster.ts";

export class Reshapes {
  readonly #cluster: Cluster;
  readonly #name: string;
  /** Each `start` has its own, so that none outlives a `stop`. */
  #round = 0;

  constructor(cluster: Cluster) {
    this.#cluster = cluster;
    this.#name = cluster.keyspace().name;
  }

  /** What is in `kept` stays as it is. */
  start(kept: Partial<KeyspaceShape> = {}): void {
    const { world } = this.#cluster;
    const round = ++this.#round;
    const next = () =>
      world.after(world.random.scaled(30, 3000), () => {
        if (this.#round !== round) return;
        this.#order(kept);
        next();
      });
    next();
  }

  stop(): void {
    this.#round++;
  }

  /** Gives it what it waits for, until it has ended. */
  finish(): void {
    const cluster = this.#cluster;
    const limitBytes = cluster.maxMemoryBytes;
    cluster.maxMemoryBytes = 2 ** 30;
    for (let added = 0, waitedMs = 0; this.#layouts.length > 1; waitedMs += 500) {
      const reply = cluster.tryAdmin({ command: "status" });
      const { reshape } = reply.ok &&
        reply.result.keyspaces.find(({ name }) => name === this.#name);
      assert(waitedMs < 240_000 && added < 12, `it never ends: ${JSON.stringify(reply)}`);
      const isShort = reshape?.waitsFor === "memory" || reply.result?.repair?.groupsWaiting > 0;
      if (waitedMs % 5000 === 4500 && (isShort || reshape?.waitsFor === "nodes")) {
        cluster.world.count(`reshape waits for ${reshape?.waitsFor}`);
        cluster.addNode();
        added++;
      }
      cluster.run(500);
    }
    cluster.maxMemoryBytes = limitBytes;
  }

  get #layouts() {
    return this.#cluster.map?.keyspaces.filter(({ name }) => name === this.#name) ?? [];
  }

  #order(kept: Partial<KeyspaceShape>): void {
    const cluster = this.#cluster;
    const { random } = cluster.world;
    const layouts = this.#layouts;
    if (layouts.length === 0 || cluster.coordinators.leader.state !== "running") return;
    const left = layouts.find((layout) => !isGoal(layout));
    if (left !== undefined && random.chance(0.6)) return;
    const shape = left === undefined
      ? { ...this.#draw(layouts[0].tolerate), ...kept }
      : shapeOf(left);
    cluster.startAdmin(
      { command: "reshape-keyspace", name: this.#name, shape, settings: {} },
      (reply) => {
        if (!reply.ok && /memory|room/.test(reply.message)) {
          cluster.world.count(
            "reshape refused for room",
          );
        }
      },
    );
  }

  #draw(tolerate: number): KeyspaceShape {
    const cluster = this.#cluster;
    const { random } = cluster.world;
    const dataMax = Math.min(4, cluster.machines.length - tolerate);
    const tier = dataMax < 2 ? "replicate" : random.pick(TIERS);
    const data = tier === "replicate" ? 1 : random.integer(2, dataMax);
    const hasDisks = cluster.folders.size > 0;
    return {
      tier,
      data,
      partitions: data * random.integer(1, cluster.isShortOfMemory ? 12 : 5),
      persist: hasDisks ? random.pick(PERSIST_MODES) : "off",
      backups: hasDisks && tier === "replicate" && random.chance(0.4) ? "disk" : "memory",
    };
  }
}
