/** What the disk's scenarios share: a simulated cluster with folders, and a model of its keys. */
import assert from "node:assert/strict";
import type { KeyspaceOptions, PersistMode } from "../../protocol/admin.ts";
import { Cluster } from "../sim/cluster.ts";

export const ASYNC_LOSS_MS = 500;

export const SHAPES: KeyspaceOptions[] = [
  { tier: "replicate", partitions: 2 },
  { tier: "hybrid", data: 2, partitions: 4 },
  { tier: "all-encoding", data: 2, partitions: 4 },
];

export class Scenario {
  readonly cluster: Cluster;
  /** Null for a deleted key. */
  readonly model = new Map<string, string | null>();
  #writes = 0;

  /** Every node is a member of every group. */
  constructor(shape: KeyspaceOptions, persist: PersistMode, { tolerate = 2, seed = 1 } = {}) {
    const nodes = (shape.data ?? 1) + tolerate;
    const cluster = this.cluster = new Cluster({ nodes, seed, disks: true });
    cluster.admin({ command: "set-keyspace", name: "default", settings: { tolerate } });
    cluster.createKeyspace("kept", { ...shape, persist, tolerate });
    cluster.waitHealthy();
  }

  /** Sets or, now and then, deletes keys drawn from `keyCount`. No two values are alike. */
  write(count: number, keyCount: number, valueBytesMax = 600): void {
    const { random } = this.cluster.world;
    for (let left = count; left > 0; left--) {
      const key = `key-${random.integer(1, keyCount)}`;
      const value = random.chance(0.1)
        ? null
        : "".padEnd(random.integer(8, valueBytesMax), `${++this.#writes},`);
      if (value === null) this.cluster.delete(key);
      else this.cluster.put(key, value);
      this.model.set(key, value);
    }
  }

  killAll(): void {
    const { cluster } = this;
    for (const address of [...cluster.addresses, ...cluster.coordinators.addresses]) {
      cluster.kill(address, { silently: true });
    }
  }

  /** Starts everything in the order given, `gapMs` apart, and waits for full health. */
  startAll(order = [...this.cluster.coordinators.addresses, ...this.cluster.addresses], gapMs = 1) {
    const { cluster } = this;
    for (const address of order) {
      if (cluster.nodes.has(address)) cluster.restart(address);
      else cluster.coordinators.restart(address);
      cluster.run(gapMs);
    }
    this.settle();
  }

  settle(): void {
    const { cluster } = this;
    cluster.runUntil(() => cluster.live.every(({ machine }) => machine.id !== 0), "all join");
    cluster.waitHealthy();
  }

  check(): void {
    for (const [key, value] of this.model) assert.equal(this.cluster.get(key), value, key);
    this.cluster.checkRedundancy();
  }

  filesOf(address: string, prefix: string): string[] {
    return [...this.cluster.folders.get(address)!.files.keys()]
      .filter((name) => name.startsWith(prefix)).sort();
  }
}
