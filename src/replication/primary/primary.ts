/**
 * Runs one partition's operations in the order of their arrival. An operation waits in the queue
 * until it can run, and its reply then waits for the commit of the last update that it could have
 * seen.
 */
import { Link } from "../../../protocol/link.ts";
import { Flag, Kind, type Operation, Status } from "../../../protocol/operation.ts";
import { Queue } from "../../base/queue.ts";
import {
  execute,
  type ExecutionContext,
  mayGrow,
  mayWrite,
  needsChunks,
  needsSurvey,
  peek,
} from "../../commands/mod.ts";
import { type Context, DiskState, Pressure } from "../../link/context.ts";
import type { LeaseFence } from "../../link/peers.ts";
import { needsDisk, partitionCount } from "../../placement/map.ts";
import { type ChunkWanter, type Finder, STAGE_BYTES } from "../../storage/mod.ts";
import type { HeldGroup } from "../held_group.ts";
import { writeOutcome } from "../outcomes.ts";
import type { Replica } from "../replica.ts";
import type { CacheHolders } from "./cache_holders.ts";
import { CachedCopies } from "./cached_copies.ts";
import { advancePromotion } from "./promotion.ts";
import { evictSome, hasRoom, makeRoom } from "./room.ts";
import { Stream } from "./stream.ts";

/** Operations wait while the replies of all primaries hold this much, and their own over a share. */
const REPLY_BYTES_MAX = 8 * 1024 * 1024;
const REPLY_SHARE_BYTES = 64 * 1024;
/** How many queued operations look for chunks to decode at one time. */
const LOOK_AHEAD = 64;
/** How many queued operations run before other work gets a turn. */
const RUN_MAX = 1024;

/** One for all primaries, so that it is always in the processor's cache. */
const execution: ExecutionContext = {
  wallMs: 0.5,
  version: 0.5,
  valueBytesMax: 0,
  partitionCount: 0,
  readOnly: false,
  expiredKeys: 0,
};

export const Run = { Done: 0, AwaitsCommit: 1, Stalled: 2 } as const;

export interface PrimaryHost {
  readonly cacheHolders: CacheHolders;
  finish(op: Operation): void;
  /** Whether the way back to the operation's origin is backed up. */
  isCongested(op: Operation): boolean;
  /** Asks to have {@link Primary.resume} called at every flush, until it returns true. */
  stalled(primary: Primary): void;
  /** Null if too few members are left to decode. */
  decoder(held: HeldGroup, column: number): ChunkWanter | null;
}

export class Primary {
  readonly held: HeldGroup;
  readonly replica: Replica;
  /** The store's, two loads nearer. */
  readonly finder: Finder;
  readonly term: number;
  readonly stream: Stream;
  isQueuedForUpkeep = false;
  readonly #context: Context;
  readonly #host: PrimaryHost;
  readonly #fence: LeaseFence;
  readonly #partitionCount: number;
  readonly #copies: CachedCopies;
  readonly #queue = new Queue<Operation>();
  readonly #replies = new Queue<Operation>();
  #replyBytes = 0;
  /** No chunk is missing, and none will be again in this term. */
  #isWhole = false;
  /** The large Put at the head of the queue, once all its value is in free space. */
  #staged: Operation | null = null;
  /** Where the open update starts in the tail; -1 if it is not being recorded. */
  #updateAt = -1;

  constructor(
    context: Context,
    host: PrimaryHost,
    held: HeldGroup,
    replica: Replica,
    fence: LeaseFence,
  ) {
    const { keyspace } = held;
    this.#context = context;
    this.#host = host;
    // An earlier term may have been this node's own, and then no other node's lease covers it.
    const ownFence = host.cacheHolders.fence();
    this.#fence = () => fence() && ownFence();
    this.held = held;
    this.replica = replica;
    this.finder = replica.store.finder;
    this.term = held.group.primaries[replica.column].term;
    const partition = held.index * keyspace.data + replica.column;
    const address = {
      keyspace: keyspace.id,
      partition,
      term: this.term,
      persist: keyspace.persist,
      needsDisk: needsDisk(keyspace),
    };
    this.stream = new Stream(context, replica, address, () => this.#releaseReplies());
    this.#partitionCount = partitionCount(keyspace);
    this.#copies = new CachedCopies(host.cacheHolders, keyspace.id);
    replica.store.onDiscard = (key, start, end, evicted) => {
      if (!this.#copies.isEmpty) this.#copies.discarded(key, start, end, replica.position + 1);
      if (evicted) context.counts.evictedKeys++;
      else context.counts.expiredKeys++;
    };
    host.stalled(this);
  }

  get isRequested(): boolean {
    return this.#queue.length > 0;
  }

  /** A write that runs now has nothing to wait for: no follower, no disk and no client's cache. */
  get answersAtOnce(): boolean {
    const copies = this.#copies;
    return this.stream.isAlone && copies.isEmpty && copies.answerable === Infinity &&
      this.#replies.length === 0;
  }

  /** For `lookahead.ts`. */
  touch(): number {
    return this.#queue.length ^ this.#replies.length ^ +this.stream.hasLease ^
      +this.#copies.isEmpty ^ +(this.replica.store.holds === "all");
  }

  /** Runs the operation if it can, and queues it if not. After `Done` the caller finishes it. */
  offer(op: Operation): number {
    const run = this.#queue.length === 0 ? this.#run(op) : Run.Stalled;
    if (run === Run.Stalled) {
      this.#queue.push(op);
      this.#host.stalled(this);
    }
    return run;
  }

  /** Takes up whatever waited, and says whether nothing does any more. */
  resume(): boolean {
    if (this.stream.phase === "stopped") return true;
    if (!advancePromotion(this.stream, this.replica, this.#fence)) return false;
    this.#copies.settle();
    this.#releaseReplies();
    const queue = this.#queue;
    for (let left = RUN_MAX; queue.length > 0; left--) {
      if (left === 0) this.#context.requestFlush();
      const run = left === 0 ? Run.Stalled : this.#run(queue.at(0));
      if (run === Run.Stalled) break;
      const op = queue.shift();
      if (run === Run.Done) this.#host.finish(op);
    }
    const { store } = this.replica;
    const want = store.missingCount > 0 ? this.#host.decoder(this.held, this.replica.column) : null;
    for (let index = 1; want !== null && index < Math.min(queue.length, LOOK_AHEAD); index++) {
      needsChunks(store, queue.at(index), want);
    }
    return queue.length === 0 && this.#copies.answerable === Infinity;
  }

  /**
   * Fails the operations whose deadline is before `cutoffMs`. They may be anywhere in the queues: one
   * that has waited on its route arrives behind younger ones from other nodes.
   */
  expire(cutoffMs: number): void {
    if (this.#replies.length + this.#queue.length === 0) return;
    const isLate = (op: Operation) => op.deadlineMs <= cutoffMs;
    for (const op of this.#replies.extract(isLate)) {
      this.#countReplies(-op.resultBytes);
      op.clearResult(mayWrite(op) ? Status.Unknown : Status.Unavailable);
      this.#host.finish(op);
    }
    for (const op of this.#queue.extract(isLate)) {
      this.#refuse(op, Status.Unavailable);
      this.#host.finish(op);
    }
  }

  /** Steps down. Its operations are dropped: their origins send them again to the successor. */
  stop(): void {
    const { store } = this.replica;
    if (this.stream.phase === "open") {
      store.unstage();
      store.follow();
    }
    store.onDiscard = null;
    this.#copies.part();
    this.stream.phase = "stopped";
    this.#queue.clear();
    this.#replies.clear();
    this.#countReplies(-this.#replyBytes);
  }

  get needsMaintenance(): boolean {
    const { stream } = this;
    if (stream.phase !== "open" || stream.isCongested || !stream.hasLease) return false;
    return this.replica.store.needsMaintenance(this.#context.wallMs) ||
      (this.held.keyspace.evict === "lru" && stream.pressure === Pressure.Over);
  }

  /** Does one slice of maintenance or eviction, and says whether there was any to do. */
  maintain(): boolean {
    if (!this.needsMaintenance) return false;
    const { store } = this.replica;
    const isDue = store.needsMaintenance(this.#context.wallMs);
    this.#beginUpdate();
    if (isDue) store.maintain(this.#context.wallMs);
    const worked = isDue || evictSome(store);
    this.#endUpdate(null);
    if (this.#copies.answerable !== Infinity) this.#host.stalled(this);
    return worked;
  }

  #run(op: Operation): number {
    const { stream, replica } = this;
    const { store } = replica;
    if (stream.phase !== "open" || !stream.hasLease) return Run.Stalled;
    if (this.#holdsTooMuch() || this.#host.isCongested(op)) return Run.Stalled;
    if (this.#isWhole && peek(store, op, this.#context.wallMs)) return this.#reply(op);
    if (op.kind === Kind.Barrier) return this.#barrier(op);
    const writes = mayWrite(op);
    if (writes) {
      if (op.origin !== 0 && replica.outcomes.recall(op)) {
        if ((op.flags & Flag.Fast) !== 0) op.resultNumber = this.term;
        return this.#reply(op);
      }
      if (stream.diskState === DiskState.Failed) return this.#refuse(op, Status.DiskFailed);
      if (stream.isCongested) return Run.Stalled;
      if (this.#lacksBackups()) return this.#refuse(op, Status.TooFewBackups);
    }
    if (!(this.#isWhole ||= store.missingCount === 0)) {
      const want = this.#host.decoder(this.held, replica.column);
      if (needsChunks(store, op, want ?? ignoreChunks)) {
        return want === null ? this.#refuse(op, Status.Unavailable) : Run.Stalled;
      }
    }
    if (needsSurvey(op) && !store.isSurveyed) return Run.Stalled;
    const grows = writes && mayGrow(op) && this.#staged !== op;
    if (grows && !hasRoom(this.#context, this, op)) return this.#refuse(op, Status.OutOfMemory);

    this.#beginUpdate();
    if (grows) makeRoom(this, op);
    if (grows && this.#needsStaging(op)) {
      if (store.stage(op.value, op.valueStart, op.valueEnd)) this.#staged = op;
      this.#endUpdate(null);
      this.#context.requestFlush();
      return Run.Stalled;
    }
    execution.valueBytesMax = this.#context.options.valueBytesMax;
    execution.partitionCount = this.#partitionCount;
    execution.wallMs = this.#context.wallMs;
    // Positions start again from 0 when a lost partition is reborn, and versions must not.
    execution.version = replica.bornAtMs * 1000 + replica.position + 1;
    const before = replica.position;
    execute(store, op, execution);
    this.#context.counts.expiredKeys += execution.expiredKeys;
    execution.expiredKeys = 0;
    // A write that changed nothing is recorded too, or a late twin of it could still succeed.
    this.#endUpdate(writes && op.origin !== 0 ? op : null);
    if (this.#staged === op) this.#unstage();
    const copies = this.#copies;
    if (!copies.isEmpty && replica.position > before) copies.written(op, writes, replica.position);
    if (op.holder !== null && !writes) copies.lend(op, replica.position, execution.wallMs);
    if (!writes || (op.flags & Flag.Fast) === 0) return this.#reply(op);
    op.resultNumber = this.term;
    return copies.answerable === Infinity ? Run.Done : this.#reply(op);
  }

  /** A term holds every write made in it. Of an earlier term's, it knows from the outcomes. */
  #barrier(op: Operation): number {
    const isHeld = op.limit === this.term || this.replica.outcomes.has(op);
    op.clearResult(isHeld ? Status.Ok : Status.Unknown);
    return this.#reply(op);
  }

  #answerable(): number {
    return Math.min(this.stream.answerable, this.#copies.answerable);
  }

  #lacksBackups(): boolean {
    const { minBackups } = this.held.keyspace;
    return minBackups > 0 && this.held.tolerance < minBackups;
  }

  #needsStaging(op: Operation): boolean {
    const length = op.valueEnd - op.valueStart;
    return length > STAGE_BYTES && op.kind === Kind.Put &&
      length <= this.#context.options.valueBytesMax;
  }

  #unstage(): void {
    this.#staged = null;
    this.replica.store.unstage();
  }

  #refuse(op: Operation, status: number): number {
    if (this.stream.phase === "open" && this.#needsStaging(op)) this.#unstage();
    op.clearResult(status);
    return Run.Done;
  }

  #beginUpdate(): void {
    const { store, tail, position } = this.replica;
    const isAlone = this.stream.isAlone;
    this.#updateAt = isAlone ? -1 : tail.writer.beginLength();
    store.begin(isAlone ? null : tail.writer, position + 1);
  }

  /** Closes the update, with the outcome of `op` if that is to be recorded, and sends it. */
  #endUpdate(op: Operation | null): void {
    const { replica } = this;
    const out = replica.tail.writer;
    const at = this.#updateAt;
    if (!replica.store.end() && op === null) {
      if (at >= 0) out.length = at;
      return;
    }
    const split = out.length;
    if (op !== null) writeOutcome(out, op);
    if (at < 0) {
      if (op !== null) replica.outcomes.add(out.bytes, split, out.length);
      replica.commit = ++replica.position;
      return replica.tail.restart(replica.position);
    }
    out.u16(out.length - split);
    out.endLength(at);
    replica.advance(out.bytes, at + 4, out.length);
    const opcode = op?.kind === Kind.Delete ? Link.ReplicatedDelete : Link.ReplicatedPut;
    this.stream.publish(opcode, out.bytes, at + 4, out.length);
  }

  #reply(op: Operation): number {
    const { position } = this.replica;
    if (this.#answerable() >= position && this.#replies.length === 0) return Run.Done;
    op.keepResult();
    op.awaitedPosition = position;
    this.#countReplies(op.resultBytes);
    this.#replies.push(op);
    if (this.#copies.answerable !== Infinity) this.#host.stalled(this);
    return Run.AwaitsCommit;
  }

  #holdsTooMuch(): boolean {
    return this.#replyBytes > REPLY_SHARE_BYTES && this.#context.replyBytes > REPLY_BYTES_MAX;
  }

  #countReplies(change: number): void {
    this.#replyBytes += change;
    this.#context.replyBytes += change;
  }

  #releaseReplies(): void {
    const replies = this.#replies;
    while (replies.length > 0 && replies.at(0).awaitedPosition <= this.#answerable()) {
      const op = replies.shift();
      this.#countReplies(-op.resultBytes);
      this.#host.finish(op);
    }
  }
}

function ignoreChunks(): void {}
