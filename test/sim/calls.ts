/** Makes clients' requests for strings and records what comes of them, as a history. */
import assert from "node:assert/strict";
import { Flag, isError, Kind, type Result, Status } from "../../protocol/operation.ts";
import type { Operation } from "../../src/commands/mod.ts";
import type { Node } from "../../src/node/mod.ts";
import { layoutServing, layoutsOf } from "../../src/placement/layouts.ts";
import { STAGE_BYTES } from "../../src/storage/mod.ts";
import { describeEntry, type HistoryEntry } from "../check/history.ts";
import { CURRENT } from "./builds.ts";
import { bytesOf, type Cluster } from "./cluster.ts";
import { Courier, outcomeOf } from "./courier.ts";
import { itemsOf, setCall } from "./rows.ts";
import { Values } from "./values.ts";

/** Of the reads, those that ask for a version. */
const VERSION_SHARE = 0.1;
const KINDS = { get: Kind.Get, put: Kind.Put, cas: Kind.Put, delete: Kind.Delete, add: Kind.Add };

export type Request = Pick<HistoryEntry, "key" | "kind" | "value" | "expected" | "amount">;

export function isCounter(key: string): boolean {
  return key.startsWith("counter");
}

export class Calls {
  readonly history: HistoryEntry[] = [];
  readonly values: Values;
  readonly keyspace: string;
  /** The entries that were refused for lack of memory. */
  readonly refused = new Set<HistoryEntry>();
  readonly courier: Courier;
  readonly #isMemoryShort: boolean;
  readonly #cluster: Cluster;

  constructor(cluster: Cluster, isMemoryShort = false) {
    this.#isMemoryShort = isMemoryShort;
    this.#cluster = cluster;
    this.keyspace = cluster.keyspace().name;
    this.courier = new Courier(cluster);
    this.values = new Values(cluster.world.random);
  }

  /** Sends requests to one node, in order if there are several, and reports when all have ended. */
  send(requests: Request[], done: (entries: HistoryEntry[]) => void): void {
    const { world } = this.#cluster;
    const entries = requests.map((request): HistoryEntry => (
      { ...request, startMs: world.nowMs, endMs: Infinity, outcome: "unknown" }
    ));
    let left = entries.length;
    this.history.push(...entries);
    this.courier.send(entries.map((entry) => ({
      writes: entry.kind !== "get",
      describe: () => `${entry.key}: ${describeEntry(entry)}`,
      fill: (request) => this.#fill(request, entry),
      endedAtOnce: (op, node) => this.#countIfEarly(node, op),
      end: (op, address) => {
        if (op !== null) this.#record(op, entry);
        this.#end(entry, address);
        world.after(0.001, () => --left === 0 && done(entries));
      },
    })));
  }

  #record(op: Operation, entry: HistoryEntry): void {
    const { result } = op;
    const mayGrow = entry.kind !== "get" || (op.request.flags & Flag.WithVersion) !== 0;
    if (result.status === Status.OutOfMemory && this.#isMemoryShort && mayGrow) {
      entry.outcome = "failed";
      this.refused.add(entry);
      this.#cluster.world.count("write refused for memory");
    } else if ((entry.outcome = outcomeOf(result.status, entry.key)) === "ok") {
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
    }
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

  #end(entry: HistoryEntry, address: string): void {
    const { world } = this.#cluster;
    entry.endMs = world.nowMs;
    world.count(`${entry.outcome} operation`);
    world.trace?.(`${" ".repeat(10)} client   ${entry.key} at ${address} ${describeEntry(entry)}`);
  }

  /** For an operation that was answered at once, and so by a primary on that node. */
  #countIfEarly(node: Node, { request, result, routing: { slot, partition } }: Operation): void {
    if (request.kind !== Kind.Get || isError(result.status) || !(node instanceof CURRENT.Node)) {
      return;
    }
    const { keyspace } = this.courier;
    const { id, data } = layoutServing(layoutsOf(node.map!, keyspace), slot);
    const replica = node.held(id, Math.floor(partition / data))
      ?.replicas[partition % data];
    if (!replica || replica.commit === replica.position) return;
    this.#cluster.world.count(`${result.hasValue ? "hit" : "miss"} ahead of a commit`);
  }

  #fill(request: Operation["request"], { kind, key, value, expected, amount }: HistoryEntry): void {
    request.reset(KINDS[kind]).setKey(bytesOf(key));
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
  }
}
