/**
 * What the scenarios share. Each plays on a healthy cluster with the keyspace `test`: by default one
 * group that tolerates two failures (3+2 if coded), and one spare node. `SIM_SEEDS=N` plays each
 * scenario with N seeds.
 */
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import process from "node:process";
import { type KeyspaceOptions, type TierName, TIERS } from "../../../protocol/admin.ts";
import { Kind, type Result, Status } from "../../../protocol/operation.ts";
import { findNode, type Group, membersOf } from "../../../src/placement/map.ts";
import { oneIfQuick, SLOW } from "../../support/quick.ts";
import {
  bytesOf,
  Cluster,
  type ClusterOptions,
  type Fill,
  type Pending,
  type Target,
} from "../cluster.ts";
import { Workload } from "../workload.ts";

export const CODED: TierName[] = ["hybrid", "all-encoding"];
export const REPLICATE: TierName[] = ["replicate"];
/** So slow that a scenario can strike in the middle of a decode or a copy. */
export const SLOW_REPAIR = { repairBytesPerSecond: 2 ** 19 };
const SEEDS = Number(process.env.SIM_SEEDS ?? 1);

export interface Setting extends
  Partial<
    Pick<ClusterOptions, "nodes" | "cores" | "coordinators" | "disks" | "mix" | "maxMemoryBytes">
  > {
  tiers?: readonly TierName[];
  /** Nodes beyond one group's, unless `nodes` is given. */
  spares?: number;
  groups?: number;
  keyspace?: Partial<KeyspaceOptions>;
  repairBytesPerSecond?: number;
  valueBytesMax?: number;
  /** The least number of seeds, for a scenario whose race comes about only with some. */
  seeds?: number;
  /** The quick run leaves it out. */
  isSlow?: boolean;
}

export function scenario(name: string, setting: Setting, play: (stage: Stage) => void): void {
  for (const tier of oneIfQuick(setting.tiers ?? TIERS, name)) {
    Deno.test(`${name} (${tier})`, setting.isSlow ? SLOW : {}, () => {
      for (let seed = 1; seed <= Math.max(SEEDS, setting.seeds ?? 1); seed++) {
        const stage = new Stage(tier, seed, setting);
        try {
          play(stage);
        } catch (cause) {
          const logs = stage.world.logs.filter((line) => !line.includes(" debug: ")).slice(-25);
          throw new Error(`seed ${seed}, after:\n${logs.join("\n")}`, { cause });
        }
      }
    });
  }
}

export function textOf({ value, valueStart, valueEnd }: Result): string {
  return new TextDecoder().decode(value.subarray(valueStart, valueEnd));
}

export class Stage extends Cluster {
  /** What {@link Stage.fill} has had acknowledged; null once deleted. */
  readonly written = new Map<string, Uint8Array | null>();

  constructor(tier: TierName, seed: number, setting: Setting) {
    const { spares = 1, groups = 1, keyspace, repairBytesPerSecond, valueBytesMax } = setting;
    const data = tier === "replicate" ? 1 : keyspace?.data ?? 3;
    super({
      ...setting,
      seed,
      nodes: setting.nodes ?? data + (keyspace?.tolerate ?? 2) + spares,
      configure(options) {
        Object.assign(options, repairBytesPerSecond && { repairBytesPerSecond });
        Object.assign(options, valueBytesMax && { valueBytesMax });
      },
    });
    // As a cache, the idle `default` keyspace gets over any loss by itself.
    this.admin({ command: "set-keyspace", name: "default", settings: { evict: "lru" } });
    this.createKeyspace("test", { ...keyspace, tier, data, partitions: data * groups });
    this.waitHealthy();
    // Every primary has attached its backups and holds their leases.
    this.run(200);
  }

  /** The group of the key `k`, which the scenarios revolve around. */
  get group(): Group {
    return this.groupOf("k");
  }

  get primary(): string {
    return this.primaryOf("k");
  }

  get backups(): string[] {
    return this.backupsOf("k");
  }

  /** The primary of `k` first, then any other primaries, then the backups. */
  get members(): string[] {
    return [...new Set([this.primary, ...membersOf(this.group).map((id) => this.addressOf(id))])];
  }

  get spare(): string {
    const { members } = this;
    return this.live.find(({ address }) => !members.includes(address))!.address;
  }

  get coordinator(): string {
    return this.coordinators.leader.address;
  }

  get isDecoding(): boolean {
    return this.group.primaries.some(({ decoding }) => decoding);
  }

  get isAdding(): boolean {
    return this.group.backups.some(({ ready }) => !ready);
  }

  isUp(address: string): boolean {
    return findNode(this.map, this.node(address).id)?.state === "up";
  }

  hasLogged(pattern: RegExp): boolean {
    return this.world.logs.some((line) => pattern.test(line));
  }

  /** Writes `key0`, `key1` and so on with bytes never used before, and deletes every tenth. */
  fill(count: number, valueBytes = 1500, target?: Target): void {
    for (let index = 0; index < count; index++) {
      const key = `key${index}`;
      const value = this.noise(valueBytes);
      this.put(key, value, target);
      if (index % 10 === 9) this.delete(key, target);
      this.written.set(key, index % 10 === 9 ? null : value);
    }
  }

  noise(byteCount: number): Uint8Array {
    const words = new Uint32Array(Math.ceil(byteCount / 4)).map(() => this.world.random.bits());
    return new Uint8Array(words.buffer, 0, byteCount);
  }

  checkValue(key: string, expected: Uint8Array | null, target?: Target): void {
    const actual = this.getBytes(key, target);
    const isRight = actual && expected
      ? Buffer.compare(actual, expected) === 0
      : actual === expected;
    assert.ok(isRight, `${key} has ${actual?.length} bytes, not the ${expected?.length} written`);
  }

  checkWritten(target?: Target): void {
    for (const [key, value] of this.written) this.checkValue(key, value, target);
  }

  /** The cluster becomes healthy unaided, with every value and all redundancy in place. */
  checkRecovery(): void {
    this.waitHealthy();
    this.checkWritten();
    this.checkRedundancy();
  }

  /** Runs `story` under contending clients, whose history must be linearizable. */
  underLoad(story: () => void): Workload {
    const workload = new Workload(this);
    workload.start(8);
    this.run(200);
    story();
    this.waitHealthy();
    workload.stop();
    workload.sweep(true);
    workload.check();
    this.checkRecovery();
    return workload;
  }

  startAdd(key: string, fill: Fill, target?: Target): Pending {
    return this.start(
      Kind.Add,
      key,
      (request, op) => fill(request.setValue(bytesOf("1")), op),
      target,
    );
  }

  /** Returns a function that submits operations in order, as one connection to the node does. */
  connect(via: string): (kind: number, key: string, fill?: Fill) => Pending {
    const owners = new Map();
    const owner = { complete: (op) => owners.get(op).complete(op) };
    return (kind, key, fill) =>
      this.start(kind, key, (request, op) => {
        owners.set(op, op.owner);
        Object.assign(op, { owner, ordered: true });
        fill?.(request, op);
      }, { via });
  }

  /** Reads `k` at one node again and again. It may wait or fail, but not answer with `stale`. */
  checkNeverReads(stale: string, via: string, durationMs: number): void {
    const reads: Pending[] = [];
    for (let waitedMs = 0; waitedMs < durationMs; waitedMs += 10) {
      reads.push(this.startGet("k", { via }));
      this.run(10);
    }
    for (const { done, result } of reads) {
      if (done && result.status === Status.Ok) assert.notEqual(textOf(result), stale);
    }
  }

  /** Holds back what one node sends to several others. Returns its undoing. */
  holdAll(from: string, to: string[]): () => void {
    const releases = to.map((address) => this.hold(from, address));
    return () => releases.forEach((release) => release());
  }

  waitForPromotion(deposed: string): void {
    this.runUntil(() => this.primary !== deposed, "a backup is promoted");
  }
}
