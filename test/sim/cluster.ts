/**
 * A simulated cluster of production nodes and coordinators, for scenarios. Nodes are named by their
 * address. A method that returns an answer runs the world until it has one.
 */
import assert from "node:assert/strict";
import type {
  AdminReply,
  AdminRequest,
  AdminResult,
  ClusterStatus,
  KeyspaceOptions,
} from "../../protocol/admin.ts";
import {
  describeError,
  isError,
  Kind,
  type Request,
  type Result,
  Status,
} from "../../protocol/operation.ts";
import { groupBy } from "../../src/base/group_by.ts";
import { Operation } from "../../src/commands/mod.ts";
import { FolderRefused, type Node } from "../../src/node/mod.ts";
import type { NodeOptions } from "../../src/link/context.ts";
import { layoutServing, layoutsOf, publicIdOf } from "../../src/placement/layouts.ts";
import * as maps from "../../src/placement/map.ts";
import { partitionOfSlot, slotOf } from "../../src/placement/slots.ts";
import { type Build, drawBuild, type Mix, UNMIXED } from "./builds.ts";
import { checkAllTrees } from "./collections/trees.ts";
import { Coordinators } from "./coordinators.ts";
import { describeMap } from "./coverage.ts";
import { Folder } from "./disk.ts";
import { checkMemory } from "./memory_limit.ts";
import { Network } from "./network.ts";
import { Process } from "./process.ts";
import { findMismatch, isLevel } from "./redundancy.ts";
import { checkProblems } from "./status_check.ts";
import { type Trace, World } from "./world.ts";

export interface ClusterOptions {
  /** With `cores`, this counts machines. */
  nodes: number;
  /** The nodes of each machine. Without it, nodes name no machine. */
  cores?: number;
  seed?: number;
  coordinators?: number;
  defaultPartitions?: number;
  trace?: Trace;
  /** Gives each address a folder, with files so small that short runs checkpoint and trim. */
  disks?: boolean;
  mix?: Mix;
  maxMemoryBytes?: number;
  /** Changes the options of each node that starts. */
  configure?(options: NodeOptions, world: World): void;
}

export interface Target {
  /** The keyspace created last, unless given. */
  keyspace?: string;
  /** The node to ask: any that runs and is up, unless given. */
  via?: string;
}

export interface Pending {
  result: Result;
  done: boolean;
}

/** Completes a request that has its kind and key. */
export type Fill = (request: Request, op: Operation) => void;

const WAIT_MS = 60_000;
const POLL_MS = 100;

export function bytesOf(text: string | Uint8Array): Uint8Array {
  return typeof text === "string" ? new TextEncoder().encode(text) : text;
}

/** Healthy, or it would be if it were not full. */
export function isHealed({ health, whole, keyspaces }: ClusterStatus): boolean {
  return health === "healthy" || (whole === true && !keyspaces.some(({ reshape }) => reshape));
}

export class Cluster {
  readonly world: World;
  readonly network: Network;
  readonly coordinators: Coordinators;
  /** The latest process at each address. */
  readonly nodes = new Map<string, Process<Node>>();
  /** By address. Delete one while its node is down to lose that disk. */
  readonly folders = new Map<string, Folder>();
  /** By address, for the nodes that name one. It is read when a node starts. */
  readonly machineNames = new Map<string, string>();
  readonly mix: Mix;
  /** For the nodes added from now on. An address keeps its limit through restarts. */
  maxMemoryBytes: number;
  readonly #options: ClusterOptions;
  #keyspace = "default";
  #pid = 0;

  /** Returns once every node has joined. */
  constructor(options: ClusterOptions) {
    const { seed = 1, coordinators = 1, defaultPartitions = 2 } = this.#options = options;
    this.world = new World(seed, options.trace);
    this.network = new Network(this.world);
    this.maxMemoryBytes = options.maxMemoryBytes ?? 2 ** 30;
    this.mix = { ...options.mix ?? UNMIXED };
    this.coordinators = new Coordinators(this.network, coordinators, defaultPartitions, this.mix);
    for (let count = 0; count < options.nodes; count++) {
      if (options.cores === undefined) this.addNode();
      else this.addMachine(options.cores);
    }
    this.runUntil(() => this.live.every(({ machine }) => machine.id !== 0), "every node joins");
  }

  /** The newest map that was saved or, while the store is blank, that a node has. */
  get map(): maps.ClusterMap {
    return this.coordinators.stored ??
      this.live.flatMap(({ machine }) => machine.map ?? []).sort((a, b) => b.epoch - a.epoch)[0];
  }

  get isShortOfMemory(): boolean {
    return this.#options.maxMemoryBytes !== undefined;
  }

  get addresses(): string[] {
    return [...this.nodes.keys()];
  }

  /** The addresses on each machine. */
  get machines(): string[][] {
    const byName = groupBy(this.addresses, (address) => this.machineNames.get(address) ?? address);
    return [...byName.values()];
  }

  /** Running or paused. */
  get live(): Process<Node>[] {
    return [...this.nodes.values()].filter(({ state }) => state !== "crashed");
  }

  node(address: string): Node {
    return this.nodes.get(address)!.machine;
  }

  /** The live process that has this id in the map. */
  processOf(id: number): Process<Node> | undefined {
    return this.live.find(({ machine }) => machine.id === id);
  }

  /** While it is reshaped, its older layout. */
  keyspace(name = this.#keyspace): maps.Keyspace {
    return maps.findKeyspace(this.map, name) ?? assert.fail(`no keyspace ${name}`);
  }

  primaryOf(key: string, keyspace?: string): string {
    return this.addressOf(maps.primaryOf(...this.#locate(key, keyspace)).node);
  }

  backupsOf(key: string, keyspace?: string): string[] {
    return this.groupOf(key, keyspace).backups.map(({ node }) => this.addressOf(node));
  }

  groupOf(key: string, keyspace?: string): maps.Group {
    return maps.groupOf(...this.#locate(key, keyspace));
  }

  run(durationMs: number): void {
    this.world.run(durationMs);
  }

  runUntil(condition: () => boolean, what = String(condition), limitMs = WAIT_MS): void {
    if (this.world.runUntil(condition, limitMs)) return;
    assert.fail(`not within ${limitMs} ms: ${what}\n${this.map && describeMap(this.map)}`);
  }

  /** Waits until every live node is up, nothing is being repaired and all have the newest map. */
  waitHealthy(limitMs = WAIT_MS): void {
    this.#waitForStatus((status) => isHealed(status) && status.repair === null, limitMs);
  }

  /** The same, unless all that is left to repair waits for memory. */
  waitHealthyOrShort(): ClusterStatus {
    return this.#waitForStatus((status) => {
      const { repair, warnings } = status;
      if (repair === null) return isHealed(status);
      return repair.groupsWaiting === repair.groupsLeft &&
        warnings.some((one) => /lacks/.test(one));
    }, WAIT_MS);
  }

  #waitForStatus(test: (status: ClusterStatus) => boolean, limitMs: number): ClusterStatus {
    const endMs = this.world.nowMs + limitMs;
    for (;; this.run(POLL_MS)) {
      const reply = this.tryAdmin({ command: "status" });
      const status = reply.ok ? reply.result as ClusterStatus : null;
      if (status !== null) checkProblems(status);
      const isSettled = status !== null && test(status) &&
        this.live.every(({ machine: { map, id } }) =>
          map?.epoch === status.epoch && maps.findNode(map, id)?.state === "up"
        );
      if (isSettled) return status;
      if (this.world.nowMs < endMs) continue;
      assert.fail(`never healthy: ${describeMap(this.map)}\n${JSON.stringify(reply)}`);
    }
  }

  /** Asserts that mirrors are equal, that parity is the code of the data, and that nothing leaked. */
  checkRedundancy(): void {
    checkAllTrees(this);
    this.runUntil(() => isLevel(this), "backups reach their primaries' positions");
    const mismatch = findMismatch(this);
    if (mismatch !== null) assert.fail(mismatch);
    for (const { id } of this.map.nodes) {
      const leakedBytes = this.processOf(id)?.machine.stats().memory.other ?? 0;
      assert.equal(leakedBytes, 0, `node ${id} has memory that none of its groups holds`);
    }
  }

  addNode(build?: Build, machine?: string): string {
    const address = `n${this.nodes.size + 1}:7253`;
    if (machine !== undefined) this.machineNames.set(address, machine);
    return this.restart(address, build);
  }

  addMachine(cores: number, name = `m${this.machines.length + 1}`): string[] {
    return Array.from({ length: cores }, () => this.addNode(undefined, name));
  }

  /**
   * Starts a node on the address, with nothing but its folder, killing any that is there. If
   * the cluster has outgrown the older release, it is upgraded when it is refused.
   */
  restart(address: string, build = drawBuild(this.mix, this.world.random)): string {
    this.nodes.get(address)?.crash();
    this.world.log(address, "START");
    const maxMemoryBytes = this.nodes.get(address)?.machine.options.identity.maxMemoryBytes ??
      this.maxMemoryBytes;
    const machine = this.machineNames.get(address);
    const options: NodeOptions = {
      identity: { address, zone: "", machine, pid: ++this.#pid, maxMemoryBytes, respPort: 0 },
      seeds: [...this.coordinators.addresses],
      valueBytesMax: 2 ** 26,
      repairBytesPerSecond: 2 ** 27,
    };
    const mayUpgrade = build === this.mix.older && build !== this.mix.newer;
    const upgrade = (refused: string, reason: string) => {
      this.world.log(address, `REFUSED: ${reason}`);
      this.world.count(`older ${refused} refused`);
      return this.restart(address, this.mix.newer);
    };
    if (mayUpgrade) {
      options.onRefused = (reason) => {
        if (!reason.includes("feature level")) return;
        this.nodes.get(address)!.after(0, () => upgrade("node", reason));
      };
    }
    const boot = (process: Process) => {
      if (this.#options.disks) {
        if (!this.folders.has(address)) this.folders.set(address, new Folder(this.world));
        const disk = this.folders.get(address)!.mount(process);
        options.storage = { disk, segmentBytes: 24_000, sliceChunks: 3, runBytes: 12_000 };
      }
      this.#options.configure?.(options, this.world);
      process.check = () => checkMemory(process.machine as Node, this.world);
      return new build.Node(process, options);
    };
    try {
      this.nodes.set(address, new Process(this.network, address, boot, build.release));
    } catch (error) {
      if (mayUpgrade && error instanceof FolderRefused) return upgrade("folder", error.message);
      throw error;
    }
    return address;
  }

  /** For nodes that are down: each will start on the other's folder. */
  swapFolders(a: string, b: string): void {
    const [ofA, ofB] = [a, b].map((address) => this.folders.get(address) ?? new Folder(this.world));
    this.folders.set(a, ofB).set(b, ofA);
    this.world.log(a, `SWAPS FOLDERS with ${b}`);
    this.world.count("addresses swapped");
  }

  kill(address: string, { silently = false } = {}): void {
    this.#process(address).crash(silently);
  }

  pause(address: string): void {
    this.#process(address).pause();
  }

  resume(address: string): void {
    this.#process(address).resume();
  }

  /** Holds back what `from` sends to `to`. Like `cut` and `isolate`, it returns its undoing. */
  hold(from: string, to: string): () => void {
    return this.network.hold(from, to);
  }

  cut(side: string | string[], otherSide: string | string[]): () => void {
    const releases = [side].flat().flatMap((a) =>
      [otherSide].flat().flatMap((b) => [this.hold(a, b), this.hold(b, a)])
    );
    return () => releases.forEach((release) => release());
  }

  isolate(address: string): () => void {
    const all = [...this.addresses, ...this.coordinators.addresses];
    return this.cut(address, all.filter((other) => other !== address));
  }

  /** Ends every cut and pause, restarts whatever has crashed, and upgrades what is refused. */
  heal(): void {
    const { coordinators } = this;
    this.world.log("world", "HEAL");
    this.network.heal();
    coordinators.failureRate = 0;
    for (const folder of this.folders.values()) folder.isFull = false;
    for (const [address, process] of [...coordinators.processes, ...this.nodes]) {
      if (process.state !== "crashed") process.resume();
      else if (this.nodes.has(address)) this.restart(address);
      else coordinators.restart(address);
    }
    // One that was drained while away may find the level raised. It logs why it is refused, and stays.
    for (const { address, release, machine } of this.live) {
      const isRefused = machine.map !== null && release.level < maps.levelOf(this.map);
      if (isRefused) this.restart(address, this.mix.newer);
    }
    coordinators.announceLeader();
  }

  /** Asks the leading coordinator, without waiting. */
  startAdmin(request: AdminRequest, answer: (reply: AdminReply) => void = () => {}): void {
    const { leader } = this.coordinators;
    if (request.command !== "status") this.world.log("admin", JSON.stringify(request));
    leader.after(0, () => leader.machine.admin(request, answer));
  }

  tryAdmin(request: AdminRequest): AdminReply {
    let reply: AdminReply | undefined;
    this.startAdmin(request, (answer) => reply = answer);
    this.runUntil(() => reply !== undefined, `an answer to ${request.command}`);
    return reply!;
  }

  admin<R extends AdminRequest>(request: R): AdminResult<R["command"]> {
    const reply = this.tryAdmin(request);
    if (!reply.ok) assert.fail(`${request.command}: ${reply.message}`);
    return reply.result as AdminResult<R["command"]>;
  }

  createKeyspace(name: string, options: KeyspaceOptions): void {
    this.admin({ command: "create-keyspace", name, options });
    this.#keyspace = name;
  }

  /** Returns once the node holds no role, or no other can take those that are left. */
  drain(address: string): AdminResult<"drain"> {
    for (let waitedMs = 0; waitedMs < WAIT_MS; waitedMs += POLL_MS) {
      const progress = this.admin({ command: "drain", address });
      if (progress.roles === 0 || progress.stuck) return progress;
      this.run(POLL_MS);
    }
    assert.fail(`${address} never drains: ${describeMap(this.map)}`);
  }

  /** Submits an operation, without waiting. */
  start(kind: number, key: string, fill: Fill, target: Target = {}): Pending {
    const op = new Operation();
    const pending = { result: op.result, done: false };
    op.owner = {
      complete() {
        assert(!pending.done, "an operation completed twice");
        op.result.keep();
        pending.done = true;
      },
    };
    fill(op.request.reset(kind).setKey(bytesOf(key)), op);
    op.prepare(publicIdOf(this.keyspace(target.keyspace)), op.owner);
    const process = target.via !== undefined ? this.nodes.get(target.via)! : this.world.random.pick(
      this.live.filter(({ state, machine }) =>
        state === "running" && maps.findNode(this.map, machine.id)?.state === "up"
      ),
    );
    process.after(0, () => {
      process.machine.readClocks();
      process.machine.submit(op);
    });
    return pending;
  }

  startPut(key: string, value: string | Uint8Array, target?: Target): Pending {
    return this.start(Kind.Put, key, (request) => request.setValue(bytesOf(value)), target);
  }

  startGet(key: string, target?: Target): Pending {
    return this.start(Kind.Get, key, () => {}, target);
  }

  /** Returns the result whatever its status. */
  finish(pending: Pending): Result {
    this.runUntil(() => pending.done, "an operation completes");
    return pending.result;
  }

  put(key: string, value: string | Uint8Array, target?: Target): void {
    this.#succeed(this.startPut(key, value, target));
  }

  delete(key: string, target?: Target): void {
    this.#succeed(this.start(Kind.Delete, key, () => {}, target));
  }

  getBytes(key: string, target?: Target): Uint8Array | null {
    const { status, value, valueStart, valueEnd } = this.#succeed(this.startGet(key, target));
    return status === Status.NotFound ? null : value.slice(valueStart, valueEnd);
  }

  get(key: string, target?: Target): string | null {
    const bytes = this.getBytes(key, target);
    return bytes && new TextDecoder().decode(bytes);
  }

  #succeed(pending: Pending): Result {
    const result = this.finish(pending);
    if (isError(result.status)) assert.fail(describeError(result.status));
    return result;
  }

  #process(address: string): Process {
    return this.nodes.get(address) ?? this.coordinators.processes.get(address)!;
  }

  addressOf(id: number): string {
    return maps.findNode(this.map, id)!.address;
  }

  #locate(key: string, name?: string): [maps.Keyspace, number] {
    const bytes = bytesOf(key);
    const slot = slotOf(bytes, 0, bytes.length);
    const keyspace = layoutServing(layoutsOf(this.map, publicIdOf(this.keyspace(name))), slot);
    return [keyspace, partitionOfSlot(slot, maps.partitionCount(keyspace))];
  }
}
