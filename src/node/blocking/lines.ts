/**
 * The primaries' side of blocking: the lines of all the partitions that this node leads.
 *
 * Lines are not replicated. They end with their term, and a node's waiters are dropped when its link
 * closes; in both cases the waiters join again, in their old places. A partition's store tells of every key
 * that changes, and those keys' lines are served at the end of the turn. That is before the change is
 * committed, which is safe since a wake-up only makes the waiter run its command.
 */
import { cloneBytes, equalBytes } from "../../../protocol/bytes.ts";
import { Link } from "../../../protocol/link.ts";
import {
  type Demand,
  Verdict,
  type WaitAnswer,
  type WaiterName,
  type WaitRequest,
} from "../../../protocol/wait.ts";
import {
  type Execution,
  type Supply,
  supplyOf,
  type Updater,
  type WaitingLines,
} from "../../commands/mod.ts";
import type { Context } from "../../link/context.ts";
import { hashKey, type KeyWatcher, MissingChunksError, type Store } from "../../storage/mod.ts";
import { Line, type Waiter, type Waker } from "./line.ts";
import { WAITER_BYTES_MAX, waiterBytes, type WaitMessenger } from "./messenger.ts";

/** One term's lines in one partition, by the hash that its store gives their key. */
class PartitionLines implements KeyWatcher {
  readonly byHash = new Map<number, Line[]>();
  readonly #markDue: (line: Line) => void;

  constructor(
    readonly primary: Updater,
    readonly store: Store,
    readonly seed: number,
    markDue: (line: Line) => void,
  ) {
    this.#markDue = markDue;
  }

  hashOf(key: Uint8Array, start = 0, end = key.length): number {
    return hashKey(this.seed, key, start, end);
  }

  /** The lines of one key. */
  find(key: Uint8Array, start = 0, end = key.length): Line[] {
    const lines = this.byHash.get(this.hashOf(key, start, end)) ?? [];
    return lines.filter((line) => isSame(line.key, key, start, end));
  }

  changed(hash: number): void {
    this.byHash.get(hash)?.forEach(this.#markDue);
  }
}

export class Lines implements WaitingLines, Waker {
  readonly #context: Context;
  readonly #execution: Execution;
  readonly #messenger: WaitMessenger;
  readonly #partitions = new Map<Updater, PartitionLines>();
  readonly #homes = new Map<Line, PartitionLines>();
  /** By node, and then by ticket. */
  readonly #waiters = new Map<number, Map<number, Waiter>>();
  readonly #due = new Set<Line>();
  /** Those that have a `dueAtMs`. */
  readonly #timed = new Set<Line>();
  #lastPlace = 0;
  #byteCount = 0;

  constructor(context: Context, execution: Execution, messenger: WaitMessenger) {
    this.#context = context;
    this.#execution = execution;
    this.#messenger = messenger;
  }

  get waiterCount(): number {
    return [...this.#waiters.values()].reduce((sum, { size }) => sum + size, 0);
  }

  join(key: Uint8Array, request: WaitRequest): WaitAnswer {
    const { demand, node, ticket } = request;
    const { nowMs, wallMs } = this.#context;
    const supply = supplyOf(this.#execution, key, demand);
    this.leave(request);
    const afterId = demand.afterId ??= supply.lastId;
    // Clocks order the waiters of different terms. No newcomer passes one that has returned.
    this.#lastPlace = Math.max(this.#lastPlace + 1, request.place, wallMs * 1000);
    const place = request.place || this.#lastPlace;
    let line = this.#lineOf(key, demand);
    const hasAny = supply.count > 0 || supply.newestId > afterId;
    const mayPass = demand.count === 0 ||
      !request.isReturning && (line?.leavesEnough(supply, demand.count, nowMs) ?? true);
    if (hasAny && mayPass) return { verdict: Verdict.Ready, place, afterId };
    const byteCount = waiterBytes(key, demand);
    if (this.#byteCount + byteCount > WAITER_BYTES_MAX) {
      return { verdict: Verdict.Full, place, afterId };
    }
    // A node whose link has closed will ask again.
    if (this.#messenger.reaches(node)) {
      line ??= this.#open(key, demand);
      if (request.isReturning) line.awaitReturns(nowMs);
      const waiter = { node, ticket, place, demand, line, turnEndsAtMs: Infinity };
      line.add(waiter);
      this.#waiters.set(node, (this.#waiters.get(node) ?? new Map()).set(ticket, waiter));
      this.#byteCount += byteCount;
      if (hasAny) this.#markDue(line);
    }
    return { verdict: supply.fault || (hasAny ? Verdict.Behind : Verdict.Empty), place, afterId };
  }

  isContested(key: Uint8Array, start: number, end: number): boolean {
    const lines = this.#partitions.get(this.#execution.updater)?.find(key, start, end);
    return lines?.some((line) => line.isContested) === true;
  }

  leave({ node, ticket }: WaiterName): void {
    const ofNode = this.#waiters.get(node);
    const waiter = ofNode?.get(ticket);
    if (ofNode === undefined || waiter === undefined) return;
    const { line } = waiter;
    ofNode.delete(ticket);
    line.remove(waiter);
    this.#byteCount -= waiterBytes(line.key, waiter.demand);
    if (line.isEmpty) this.#close(line);
    else if (waiter.turnEndsAtMs !== Infinity) this.#markDue(line);
  }

  linkClosed(node: number): void {
    for (const waiter of this.#waiters.get(node)?.values() ?? []) this.leave(waiter);
    this.#waiters.delete(node);
  }

  /** Drops the lines of the terms that have ended. */
  install(primaries: readonly Updater[]): void {
    if (this.#partitions.size === 0) return;
    const current = new Set(primaries);
    for (const [line, { primary }] of this.#homes) {
      if (current.has(primary)) continue;
      for (const waiter of line.waiters) this.leave(waiter);
    }
  }

  tick(): void {
    for (const line of this.#timed) {
      if (line.dueAtMs <= this.#context.nowMs) this.#markDue(line);
    }
  }

  flush(): void {
    if (this.#due.size === 0) return;
    for (const line of this.#due) {
      line.serve(this.#supplyFor(line), this.#context.nowMs, this);
      if (line.dueAtMs === Infinity) this.#timed.delete(line);
      else this.#timed.add(line);
    }
    this.#due.clear();
  }

  wake({ node, ticket }: Waiter, verdict: number): void {
    this.#messenger.send(node, Link.Wake, ticket, verdict);
  }

  isResponsive({ node }: Waiter): boolean {
    return this.#messenger.isResponsive(node);
  }

  readonly #markDue = (line: Line): void => {
    this.#due.add(line);
    this.#context.requestFlush();
  };

  #supplyFor(line: Line): Supply | null {
    const { store } = this.#homes.get(line)!;
    const execution = this.#execution.open(store, store.row, null, this.#context.wallMs);
    try {
      return supplyOf(execution, line.key, line.demand);
    } catch (error) {
      if (error instanceof MissingChunksError) return null;
      throw error;
    }
  }

  #lineOf(key: Uint8Array, { type, group }: Demand): Line | undefined {
    return this.#partitions.get(this.#execution.updater)?.find(key).find(({ demand }) =>
      demand.type === type &&
      (group === null || demand.group === null
        ? group === demand.group
        : isSame(group, demand.group))
    );
  }

  #open(key: Uint8Array, demand: Demand): Line {
    const { updater, store, record } = this.#execution;
    const partition = this.#partitions.get(updater) ??
      new PartitionLines(updater, store, record.seed, this.#markDue);
    const line = new Line(cloneBytes(key, 0, key.length), demand);
    const hash = partition.hashOf(key);
    partition.byHash.set(hash, [...partition.byHash.get(hash) ?? [], line]);
    this.#partitions.set(updater, store.watcher = partition);
    this.#homes.set(line, partition);
    return line;
  }

  #close(line: Line): void {
    const partition = this.#homes.get(line)!;
    const { byHash, store } = partition;
    const hash = partition.hashOf(line.key);
    const others = byHash.get(hash)!.filter((other) => other !== line);
    this.#homes.delete(line);
    this.#due.delete(line);
    this.#timed.delete(line);
    if (others.length > 0) return void byHash.set(hash, others);
    byHash.delete(hash);
    if (byHash.size > 0) return;
    this.#partitions.delete(partition.primary);
    if (store.watcher === partition) store.watcher = null;
  }
}

function isSame(whole: Uint8Array, bytes: Uint8Array, start = 0, end = bytes.length): boolean {
  return whole.length === end - start && equalBytes(whole, 0, bytes, start, whole.length);
}
