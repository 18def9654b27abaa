/** Carries one client's requests to any node, sends them again if that dies, and sees that all are answered. */
import assert from "node:assert/strict";
import { Flag, isError, type Request, Status } from "../../protocol/operation.ts";
import { Operation } from "../../src/commands/mod.ts";
import { publicIdOf } from "../../src/placement/layouts.ts";
import type { Node } from "../../src/node/mod.ts";
import type { HistoryEntry } from "../check/history.ts";
import type { Cluster } from "./cluster.ts";
import { type Process, WALL_ORIGIN_MS } from "./process.ts";

/** The request timeout, with room for a slow clock. */
const ANSWER_MS_MAX = 10_100;
const FAULT_STATUSES: number[] = [
  Status.DiskFailed,
  Status.Unavailable,
  Status.Unknown,
  Status.NoKeyspace,
];

export interface Call {
  readonly writes: boolean;
  describe(): string;
  /** For each attempt. */
  fill(request: Request): void;
  /** The operation is null if no answer came, and it cannot be sent again. */
  end(op: Operation | null, address: string): void;
  /** It was answered within its submission, and so by that node alone. */
  endedAtOnce?(op: Operation, node: Node): void;
}

interface Attempt {
  call: Call;
  /** 0 leaves the identity to the node, and so rules out a retry. */
  stamp: number;
  ordered: boolean;
  isRetry: boolean;
}

/** Fails on an error that no fault explains. */
export function outcomeOf(status: number, key: string): HistoryEntry["outcome"] {
  if (!isError(status)) return "ok";
  assert(FAULT_STATUSES.includes(status), `status ${status} for ${key}`);
  return status === Status.Unknown ? "unknown" : "failed";
}

export class Courier {
  /** Of the single requests, those that carry an identity. */
  identifiedShare = 0.6;
  /** The nodes that know its requests. */
  mayAsk = (_: Process<Node>) => true;
  readonly keyspace: number;
  readonly #cluster: Cluster;
  readonly #clusterId: string;
  readonly #open = new Map<Operation, Attempt & { process: Process<Node>; sinceMs: number }>();
  readonly #watched = new Set<Process<Node>>();
  readonly #origin: number;
  #stamp = 0;

  /** For the keyspace created last. */
  constructor(cluster: Cluster) {
    this.#cluster = cluster;
    this.#clusterId = cluster.map.clusterId;
    this.keyspace = publicIdOf(cluster.keyspace());
    this.#origin = cluster.world.random.integer(1, 2 ** 30);
    this.#watchDeadlines();
  }

  /** Sends them to one node, in order if there are several. */
  send(calls: Call[]): void {
    const { random, nowMs } = this.#cluster.world;
    const ordered = calls.length > 1;
    this.#dispatch(calls.map((call) => {
      this.#stamp = Math.max(this.#stamp + 1, Math.floor((WALL_ORIGIN_MS + nowMs) * 1000));
      const stamp = !ordered && random.chance(this.identifiedShare) ? this.#stamp : 0;
      return { call, stamp, ordered, isRetry: false };
    }));
  }

  /** A blank coordinator may found a second cluster for a while. Its keyspaces are not ours. */
  isForeign({ machine: { map } }: Process<Node>): boolean {
    return map !== null && map.clusterId !== this.#clusterId;
  }

  complete(op: Operation): void {
    const { call, process, isRetry } = this.#open.get(op) ??
      assert.fail("an operation completed twice");
    this.#open.delete(op);
    if (isRetry && !isError(op.result.status)) this.#cluster.world.count("client retry");
    call.end(op, process.address);
  }

  #dispatch(attempts: Attempt[]): void {
    const { world, live } = this.#cluster;
    if (live.length === 0) return world.after(100, () => this.#dispatch(attempts));
    if (!live.some(this.mayAsk)) return attempts.forEach(({ call }) => call.end(null, "no node"));
    const process = world.random.pick(live.filter(this.mayAsk));
    if (!this.#watched.has(process)) process.onCrash.push(() => this.#crashed(process));
    this.#watched.add(process);
    const ops = attempts.map((attempt) => {
      const op = this.#operation(attempt);
      this.#open.set(op, { ...attempt, process, sinceMs: process.runningMs });
      return op;
    });
    process.after(world.random.between(0.01, 0.3), () => {
      const node = process.machine;
      node.readClocks();
      for (const [at, op] of ops.entries()) {
        if (this.isForeign(process)) {
          op.result.reset(op.request.flags & Flag.Retry ? Status.Unknown : Status.Unavailable);
          this.complete(op);
        } else {
          node.submit(op);
          if (!this.#open.has(op)) attempts[at].call.endedAtOnce?.(op, node);
        }
      }
    });
  }

  #operation({ call, stamp, ordered, isRetry }: Attempt): Operation {
    const op = new Operation();
    const { request } = op;
    call.fill(request);
    if (isRetry) request.flags |= Flag.Retry;
    if (stamp !== 0 && call.writes) [request.origin, request.stamp] = [this.#origin, stamp];
    op.ordered = ordered;
    return op.prepare(this.keyspace, this);
  }

  #crashed(process: Process<Node>): void {
    const { world } = this.#cluster;
    for (const [op, attempt] of this.#open) {
      if (attempt.process !== process) continue;
      this.#open.delete(op);
      if (attempt.stamp === 0) attempt.call.end(null, process.address);
      else {
        const retry = { ...attempt, isRetry: true };
        world.after(world.random.scaled(1, 500), () => this.#dispatch([retry]));
      }
    }
  }

  #watchDeadlines(): void {
    for (const { call, process, sinceMs } of this.#open.values()) {
      if (process.runningMs - sinceMs <= ANSWER_MS_MAX) continue;
      assert.fail(`${process.address} never answers for ${call.describe()}`);
    }
    this.#cluster.world.after(100, () => this.#watchDeadlines());
  }
}
