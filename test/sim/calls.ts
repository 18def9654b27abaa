/** Carries clients' requests to nodes and records what comes of them, as a history. */
import assert from "node:assert/strict";
import { Flag, isError, Kind, type Result, Status } from "../../protocol/operation.ts";
import { Operation } from "../../src/commands/mod.ts";
import type { Node } from "../../src/node/mod.ts";
import { STAGE_BYTES } from "../../src/storage/mod.ts";
import { describeEntry, type HistoryEntry } from "../check/history.ts";
import { CURRENT } from "./builds.ts";
import { bytesOf, type Cluster } from "./cluster.ts";
import { type Process, WALL_ORIGIN_MS } from "./process.ts";
import { itemsOf, setCall } from "./rows.ts";
import { Values } from "./values.ts";

/** The request timeout, with room for a slow clock. */
const ANSWER_MS_MAX = 10_100;
/** Of the reads, those that ask for a version. */
const VERSION_SHARE = 0.1;
const KINDS = { get: Kind.Get, put: Kind.Put, cas: Kind.Put, delete: Kind.Delete, add: Kind.Add };
const FAULT_STATUSES: number[] = [
  Status.DiskFailed,
  Status.Unavailable,
  Status.Unknown,
  Status.NoKeyspace,
];

export type Request = Pick<HistoryEntry, "key" | "kind" | "value" | "expected" | "amount">;

interface Call {
  entry: HistoryEntry;
  /** 0 leaves the identity to the node, and so rules out a retry. */
  stamp: number;
  ordered: boolean;
  isRetry: boolean;
  done(): void;
}

export function isCounter(key: string): boolean {
  return key.startsWith("counter");
}

export class Calls {
  readonly history: HistoryEntry[] = [];
  readonly values: Values;
  readonly keyspace: string;
  /** The entries that were refused for lack of memory. */
  readonly refused = new Set<HistoryEntry>();
  readonly #isMemoryShort: boolean;
  readonly #cluster: Cluster;
  readonly #clusterId: string;
  readonly #keyspace: number;
  readonly #open = new Map<Operation, { call: Call; process: Process<Node>; sinceMs: number }>();
  readonly #watched = new Set<Process<Node>>();
  readonly #origin: number;
  #stamp = 0;

  constructor(cluster: Cluster, isMemoryShort = false) {
    this.#isMemoryShort = isMemoryShort;
    this.#cluster = cluster;
    this.#clusterId = cluster.map.clusterId;
    this.keyspace = cluster.keyspace().name;
    this.#keyspace = cluster.keyspace().id;
    this.#origin = cluster.world.random.integer(1, 2 ** 30);
    this.values = new Values(cluster.world.random);
    this.#watchDeadlines();
  }

  /** Sends requests to one node, in order if there are several, and reports when all have ended. */
  send(requests: Request[], done: (entries: HistoryEntry[]) => void): void {
    const { random, nowMs } = this.#cluster.world;
    const ordered = requests.length > 1;
    const entries = requests.map((request): HistoryEntry => (
      { ...request, startMs: nowMs, endMs: Infinity, outcome: "unknown" }
    ));
    let left = entries.length;
    this.history.push(...entries);
    this.#dispatch(entries.map((entry) => {
      this.#stamp = Math.max(this.#stamp + 1, Math.floor((WALL_ORIGIN_MS + nowMs) * 1000));
      const stamp = !ordered && random.chance(0.6) ? this.#stamp : 0;
      return { entry, stamp, ordered, isRetry: false, done: () => --left === 0 && done(entries) };
    }));
  }

  /** A blank coordinator may found a second cluster for a while. Its keyspaces are not ours. */
  isForeign({ machine: { map } }: Process<Node>): boolean {
    return map !== null && map.clusterId !== this.#clusterId;
  }

  complete(op: Operation): void {
    const { call, process } = this.#open.get(op) ?? assert.fail("an operation completed twice");
    const { entry } = call;
    const { result } = op;
    this.#open.delete(op);
    const mayGrow = entry.kind !== "get" || (op.request.flags & Flag.WithVersion) !== 0;
    if (result.status === Status.OutOfMemory && this.#isMemoryShort && mayGrow) {
      entry.outcome = "failed";
      this.refused.add(entry);
      this.#cluster.world.count("write refused for memory");
    } else if (isError(result.status)) {
      assert(FAULT_STATUSES.includes(result.status), `status ${result.status} for ${entry.key}`);
      entry.outcome = result.status === Status.Unknown ? "unknown" : "failed";
    } else {
      entry.outcome = "ok";
      if (entry.kind === "cas") entry.swapped = result.status === Status.Ok;
      else if (op.request.kind === Kind.Call) {
        entry.value = String(itemsOf(result));
        this.#cluster.world.count("command by its row");
      } else if (entry.kind === "get" || entry.kind === "add") {
        entry.value = this.resultOf(result, entry.key);
      } else if (entry.kind === "put") assert.equal(result.status, Status.Ok);
      if (entry.swapped && op.request.kind !== Kind.Put) {
        assert.equal(result.length, this.values.bytesOf(entry.value!).length);
        this.#cluster.world.count(
          `${result.length > STAGE_BYTES ? "large" : "small"} value edited`,
        );
      }
      if (call.isRetry) this.#cluster.world.count("client retry");
    }
    this.#end(call, process);
  }

  /** What a read or an add has found, as the history names it. */
  resultOf(result: Result, key: string): string | null {
    if (result.status === Status.NotFound) return null;
    assert(
      result.status === Status.Ok && result.hasValue,
      `status ${result.status} or no value for ${key}`,
    );
    const bytes = result.value.subarray(result.valueStart, result.valueEnd);
    return isCounter(key) ? new TextDecoder().decode(bytes) : this.values.nameOf(bytes, key);
  }

  #end({ entry, done }: Call, { address }: Process): void {
    const { world } = this.#cluster;
    entry.endMs = world.nowMs;
    world.count(`${entry.outcome} operation`);
    world.trace?.(`${" ".repeat(10)} client   ${entry.key} at ${address} ${describeEntry(entry)}`);
    world.after(0.001, done);
  }

  #dispatch(calls: Call[]): void {
    const { world, live } = this.#cluster;
    if (live.length === 0) return world.after(100, () => this.#dispatch(calls));
    const process = world.random.pick(live);
    if (!this.#watched.has(process)) process.onCrash.push(() => this.#crashed(process));
    this.#watched.add(process);
    const ops = calls.map((call) => {
      const op = this.#operation(call);
      this.#open.set(op, { call, process, sinceMs: process.runningMs });
      return op.prepare(this.#keyspace, this);
    });
    process.after(world.random.between(0.01, 0.3), () => {
      const node = process.machine;
      node.readClocks();
      for (const op of ops) {
        if (this.isForeign(process)) {
          op.result.reset(op.request.flags & Flag.Retry ? Status.Unknown : Status.Unavailable);
          this.complete(op);
        } else {
          node.submit(op);
          if (!this.#open.has(op)) this.#countIfEarly(node, op);
        }
      }
    });
  }

  /** For an operation that was answered at once, and so by a primary on that node. */
  #countIfEarly(node: Node, { request, result, routing: { partition } }: Operation): void {
    if (request.kind !== Kind.Get || isError(result.status) || !(node instanceof CURRENT.Node)) {
      return;
    }
    const { data } = node.map!.keyspaces.find(({ id }) => id === this.#keyspace)!;
    const replica = node.held(this.#keyspace, Math.floor(partition / data))
      ?.replicas[partition % data];
    if (!replica || replica.commit === replica.position) return;
    this.#cluster.world.count(`${result.hasValue ? "hit" : "miss"} ahead of a commit`);
  }

  #operation({ entry, stamp, ordered, isRetry }: Call): Operation {
    const { kind, key, value, expected, amount } = entry;
    const op = new Operation();
    const request = op.request.reset(KINDS[kind]).setKey(bytesOf(key));
    // Every other add is a command that the released code lacks.
    if (kind === "add" && amount! % 2 === 0 && this.#cluster.mix.older.Node === CURRENT.Node) {
      setCall(request, "bump", key, String(amount));
    } else if (kind === "add") request.setValue(bytesOf(String(amount)));
    if (kind === "put" || kind === "cas") request.setValue(this.values.bytesOf(value!));
    if (kind === "cas") request.flags = expected === null ? Flag.IfAbsent : Flag.IfValue;
    if (typeof expected === "string") request.argument = this.values.bytesOf(expected);
    // An edit on the condition that the value is the expected one is a compare-and-swap.
    const edit = kind === "cas" ? this.values.edits.get(value!) : undefined;
    if (edit !== undefined) {
      request.setValue(edit.bytes).kind = typeof edit.at === "number" ? Kind.SetRange : Kind.Append;
      if (typeof edit.at === "number") request.offset = edit.at;
      if (edit.at === "start") request.flags |= Flag.AtStart;
    }
    // Its record then grows by a version, unless it has one.
    if (kind === "get" && this.#cluster.world.random.chance(VERSION_SHARE)) {
      request.flags |= Flag.WithVersion;
    }
    if (isRetry) request.flags |= Flag.Retry;
    if (stamp !== 0 && kind !== "get") [request.origin, request.stamp] = [this.#origin, stamp];
    op.ordered = ordered;
    return op.prepare(this.#keyspace, this);
  }

  #crashed(process: Process<Node>): void {
    const { world } = this.#cluster;
    for (const [op, { call, process: at }] of this.#open) {
      if (at !== process) continue;
      this.#open.delete(op);
      if (call.stamp === 0) this.#end(call, process);
      else {
        const retry = { ...call, isRetry: true };
        world.after(world.random.scaled(1, 500), () => this.#dispatch([retry]));
      }
    }
  }

  #watchDeadlines(): void {
    for (const { call: { entry }, process, sinceMs } of this.#open.values()) {
      if (process.runningMs - sinceMs <= ANSWER_MS_MAX) continue;
      assert.fail(`${process.address} never answers for ${entry.key}: ${describeEntry(entry)}`);
    }
    this.#cluster.world.after(100, () => this.#watchDeadlines());
  }
}
