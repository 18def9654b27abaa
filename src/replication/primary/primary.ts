/**
 * Leads one partition. An operation is admitted (`admission.ts`), runs as at most one update, and its
 * result is released once all that it could have seen is committed (`held_replies.ts`).
 * One that cannot be admitted yet waits in the `Backlog`. Near a memory limit, whatever may
 * enlarge a record must also pass the `WriteGate`.
 */
import { EventClass, notifiedEventsOf } from "../../../protocol/keyspace_events.ts";
import { Link } from "../../../protocol/link.ts";
import { Flag, Kind, Status } from "../../../protocol/operation.ts";
import { hasOption, Phase, phaseOf, PhaseOption } from "../../../protocol/phase.ts";
import type { Publication } from "../../../protocol/pubsub.ts";
import {
  addRunTime,
  execute,
  type Execution,
  hasCall,
  type KeyedWrite,
  needsChunks,
  type Operation,
  type Updater,
} from "../../commands/mod.ts";
import { type Context, Pressure } from "../../link/context.ts";
import type { Peer } from "../../link/peer.ts";
import type { LeaseFence } from "../../link/peers.ts";
import type { ScriptExchange } from "../../link/script_exchange.ts";
import { hasSlot, publicIdOf, servedSlotsOf, type SlotRange } from "../../placement/layouts.ts";
import type { Keyspace } from "../../placement/map.ts";
import { slotOf } from "../../placement/slots.ts";
import { type Broker, HeldEvents } from "../../pubsub/mod.ts";
import type { ChunkWanter, IndexCursor, Store, StoreWriter, Work } from "../../storage/mod.ts";
import type { HeldGroup } from "../held_group.ts";
import { writeOutcome } from "../outcomes.ts";
import type { RecentUpdates } from "../recent_updates.ts";
import { endUpdate, type Replica } from "../replica.ts";
import {
  admitWrite,
  BURST_BYTES_MIN,
  burstBytesOf,
  CONGESTED,
  hasLease,
  pressureOf,
  spareBytesOf,
  unclaimedBytesOf,
} from "./admission.ts";
import { Backlog, type BacklogOwner, Run } from "./backlog.ts";
import {
  admitReshaped,
  type BatchRole,
  followBatch,
  isOutcomeOfOtherForm,
  writePassedOutcomes,
} from "./batch_role.ts";
import type { CacheHolders } from "./cache_holders.ts";
import { CachedCopies } from "./cached_copies.ts";
import { HeldReplies, REPLY_BYTES_MAX } from "./held_replies.ts";
import { hasKeys } from "./key_waiters.ts";
import { endsTransaction } from "./locks.ts";
import { Participant } from "./participant.ts";
import { advancePromotion } from "./promotion.ts";
import { Shrinker } from "./shrinker.ts";
import { Stream, type StreamOwner } from "./stream.ts";
import { isOwnToken, termToken } from "./term_token.ts";
import { type GatedPartition, WriteGate } from "./write_gate.ts";

/** Of `Work`: about a third of a millisecond. */
const UNTIMED_COST_MAX = 4096;

export interface PrimaryHost {
  readonly cacheHolders: CacheHolders;
  readonly broker: Broker;
  readonly scripts: ScriptExchange;
  /** All primaries of a node share these three. */
  readonly recentUpdates: RecentUpdates;
  readonly execution: Execution;
  readonly writer: StoreWriter;
  finish(op: Operation): void;
  /** Asks to have {@link Primary.resume} called at every flush, until it returns true. */
  stalled(primary: Primary): void;
  /** Null if too few members are left to decode. */
  decoder(held: HeldGroup, column: number): ChunkWanter | null;
}

export class Primary implements GatedPartition, Updater, BacklogOwner, StreamOwner {
  // What every request reads comes first, and some of it repeats what other objects know. A request
  // that meets nothing unusual thus visits this object alone. `refresh` keeps those fields true.
  readonly context: Context;
  readonly #host: PrimaryHost;
  readonly row: number;
  readonly store: Store;
  readonly replica: Replica;
  keyspace: Keyspace;
  peers: readonly Peer[] = [];
  /** Nobody else, not even this node's parity or log, needs its updates. */
  isAlone = false;
  notifiedEvents = 0;
  #isOpen = false;
  /** No chunk is missing, and none will be again in this term. */
  #isWhole = false;
  /** Every update so far may be shown. */
  #isSettled = false;
  /** Its keyspace has had more than one layout. */
  #isReshaped = false;
  /** Each of these is null while it would be empty. */
  #backlog: Backlog | null = null;
  #copies: CachedCopies | null = null;
  participant: Participant | null = null;
  batchRole: BatchRole | null = null;
  #events: HeldEvents | null = null;
  /** The gate's large write. */
  #staging: Operation | null = null;
  /** It has lately had something that `tick` must see to. */
  isActive = true;
  /** It may come to need maintenance: its space has changed, or it has keys that expire. */
  mayNeedMaintenance = true;
  isQueuedForUpkeep = false;
  readonly stream: Stream;
  readonly #replies: HeldReplies;

  readonly #shrinker = new Shrinker(this);
  readonly #gate = new WriteGate(this, this.#shrinker);
  readonly held: HeldGroup;
  readonly term: number;
  readonly partition: number;
  slots: SlotRange;
  readonly #fence: LeaseFence;

  constructor(
    context: Context,
    host: PrimaryHost,
    held: HeldGroup,
    replica: Replica,
    fence: LeaseFence,
  ) {
    const keyspace = this.keyspace = held.keyspace;
    this.context = context;
    this.#host = host;
    // An earlier term may have been this node's own, and then no other node's lease covers it.
    const ownFence = host.cacheHolders.fence();
    this.#fence = () => fence() && ownFence();
    this.held = held;
    this.replica = replica;
    this.store = replica.store;
    this.row = replica.store.row;
    this.term = held.group.primaries[replica.column].term;
    const partition = this.partition = held.partitionOf(replica.column);
    this.slots = servedSlotsOf(keyspace, partition);
    this.#replies = new HeldReplies(context);
    const address = {
      keyspace: keyspace.id,
      partition,
      term: this.term,
      persist: keyspace.persist,
    };
    this.stream = new Stream(context, replica, address, this);
    host.stalled(this);
  }

  get isRequested(): boolean {
    return this.#backlog?.isEmpty === false;
  }

  /** A write that runs now has nothing to wait for: no follower, no disk and no client's cache. */
  get answersAtOnce(): boolean {
    return this.isAlone && this.#isSettled && this.#copies === null;
  }

  /** Positions start again from 0 when a lost partition is reborn, and versions must not. */
  get nextVersion(): number {
    return this.replica.bornAtMs * 1000 + this.replica.position + 1;
  }

  get expiryHeldUntilMs(): number {
    return this.keyspace.expiryHeldUntilMs ?? 0;
  }

  get databaseNumber(): number {
    return this.keyspace.number;
  }

  countReceivers(publication: Publication, work: Work): number {
    return this.#host.broker.count(publication, this.keyspace.name, work);
  }

  get unclaimedBytes(): number {
    return unclaimedBytesOf(this);
  }

  get burstBytes(): number {
    return burstBytesOf(this);
  }

  noteWrite(write: KeyedWrite): void {
    this.#copies?.writtenByScript(write, this.replica.position + 1);
  }

  notify(event: string, key: Uint8Array, start: number, end: number): void {
    const events = this.#events ??= new HeldEvents(this.#host.broker.announcements);
    events.add(this.keyspace, this.notifiedEvents, event, key.subarray(start, end));
    this.#host.stalled(this);
    this.context.requestFlush();
  }

  /** For prefetching: loads what a read will visit, or a write. */
  touch(writes: boolean): number {
    // One field from each cache line.
    return (writes ? this.replica.column : this.row) ^ (this.#isSettled && this.isActive ? 1 : 0);
  }

  /** The same for a write whose outcome is recorded. */
  touchRecorded(): number {
    return this.isAlone ? this.replica.touch() : this.stream.touch();
  }

  touchReplies(): number {
    return this.#replies.isEmpty ? 0 : 1;
  }

  /** Call it after each map, once the group has its roles and the stream its followers. */
  refresh(): void {
    const { stream, replica } = this;
    this.keyspace = this.held.keyspace;
    this.slots = servedSlotsOf(this.keyspace, this.partition);
    this.notifiedEvents = notifiedEventsOf(this.keyspace.notify);
    this.peers = stream.peers;
    this.isAlone = stream.peers.length === 0 && replica.parity === null &&
      replica.recorder === null;
    if (this.isAlone) replica.clearTail();
    this.isActive = true;
    this.#isReshaped = this.keyspace.lineage !== undefined;
    if (!this.#isReshaped) return;
    for (const op of followBatch(this)) this.#keep(op, Run.AwaitsPartition);
  }

  /** Under a seal, a source finishes what it has taken. Says whether it has, and so will change no more. */
  drain(): boolean {
    const role = this.batchRole!;
    if (role.isDrained || !this.#isOpen) return role.isDrained;
    const { position } = this.replica;
    if (this.isRequested || this.participant?.isIdle === false) return false;
    this.#copies?.recallAll(position + 1);
    this.#noteRecalls();
    return role.isDrained = this.#answerable() >= position && !this.#copies?.hasRecalls &&
      this.#replies.isEmpty && this.#events === null;
  }

  /**
   * Runs the operation if it can, and keeps it if not. After `Done` the caller finishes it. `entry`
   * has just set out for its key in this store.
   */
  offer(op: Operation, entry: IndexCursor | null = null): number {
    op.routing.isKnownFresh = false;
    op.routing.progress = null;
    if (this.batchRole?.parks(op)) return Run.AwaitsPartition;
    const run = this.#backlog?.hasQueue ? Run.AwaitsPartition : this.#try(op, entry);
    if (run === Run.Done || run === Run.AwaitsCommit) return run;
    this.#keep(op, run);
    return run;
  }

  /** Takes up whatever waited, and says whether nothing does any more. */
  resume(): boolean {
    if (this.stream.phase === "stopped") return true;
    if (!this.#isOpen && !this.#open()) return false;
    this.#copies?.settle();
    this.releaseReplies();
    if (this.#backlog?.resume(this.#staging)) this.context.requestFlush();
    if (this.#backlog?.isEmpty) this.#backlog = null;
    if (this.#copies?.isIdle) this.#copies = null;
    this.#events?.release(this.replica.position, this.#answerable());
    if (this.#events?.isEmpty) this.#events = null;
    return this.#events === null && !this.isRequested && !this.#copies?.hasRecalls;
  }

  /** Sends the commit mark on, and fails what has waited too long. */
  tick(): void {
    const isAnnounced = this.stream.announceCommit() || this.isAlone;
    this.expire(this.context.nowMs);
    if (this.participant?.isIdle) this.participant = null;
    this.isActive = this.participant !== null || this.batchRole !== null || this.isRequested ||
      !this.#isSettled ||
      !isAnnounced ||
      !this.store.isSurveyed || this.isShrinking;
    this.mayNeedMaintenance = this.store.hasDeadlines;
  }

  /**
   * Fails the operations whose deadline is before `cutoffMs`. They may be anywhere in the queues: one
   * that has waited on its route arrives behind younger ones from other nodes.
   */
  expire(cutoffMs: number): void {
    if (this.#replies.isEmpty && !this.isRequested && !this.batchRole?.hasParked) return;
    const isLate = (op: Operation) => op.routing.deadlineMs <= cutoffMs;
    const unanswered = this.#replies.drop(isLate);
    const neverRun = [...this.#backlog?.drop(isLate) ?? [], ...this.batchRole?.drop(isLate) ?? []];
    for (const op of unanswered) {
      op.result.reset(op.handler.writes ? Status.Unknown : Status.Unavailable);
    }
    for (const op of neverRun) op.result.reset(Status.Unavailable);
    for (const op of [...unanswered, ...neverRun]) this.left(op, Run.Done);
  }

  retry(op: Operation): number {
    return this.#try(op, null);
  }

  left(op: Operation, run: number): void {
    if (this.#staging === op) {
      this.#staging = null;
      this.#gate.release();
    }
    if (run === Run.Done) this.#host.finish(op);
  }

  releaseReplies(): void {
    for (let op; (op = this.#replies.release(this.#answerable())) !== null;) this.#host.finish(op);
    this.#isSettled = this.stream.answerable >= this.replica.position && !this.#copies?.hasRecalls;
  }

  /** Steps down. Its operations are dropped: their origins send them again to the successor. */
  stop(): void {
    this.#events?.release(this.replica.position, this.#answerable());
    this.#events?.discard();
    if (this.#isOpen) this.store.follow();
    this.#copies?.part();
    this.stream.phase = "stopped";
    this.#isOpen = false;
    this.#backlog =
      this.#staging =
      this.participant =
      this.batchRole =
        null;
    this.#replies.drop(() => true);
  }

  get isShrinking(): boolean {
    return this.#shrinker.isWorking;
  }

  /** Gives memory back if a node that holds it is short. A cache then evicts `share` of itself. */
  shrink(share: number): void {
    if (!this.#isOpen || pressureOf(this) === Pressure.None || this.#gate.isPinned) return;
    this.#shrinker.joinRound(share);
    this.isActive ||= this.isShrinking;
  }

  get needsMaintenance(): boolean {
    if (!this.#isOpen || !hasLease(this) || this.#gate.isExtending) return false;
    if (this.#isBehindWithEvents() || this.batchRole?.isDrained) return false;
    if (this.participant?.keepsFreeSpace) return false;
    const status = admitWrite(this);
    if (status === CONGESTED || status === Status.DiskFailed) return false;
    return this.store.needsMaintenance(this.#expiryMs()) || this.isShrinking;
  }

  /** Does one slice of maintenance or eviction, and says whether there was any to do. */
  maintain(): boolean {
    if (!this.needsMaintenance) return false;
    const writer = this.openUpdate();
    this.#shrinker.evictSome(writer);
    writer.maintain(this.#expiryMs(), this.#gate.isPinned ? 0 : spareBytesOf(this));
    this.#closeUpdate(null);
    this.#shrinker.noteProgress(this.replica.position);
    this.#noteRecalls();
    return true;
  }

  openUpdate(): StoreWriter {
    const { writer, recentUpdates } = this.#host;
    if (writer.isOpen) return writer;
    writer.begin(this.store, this.isAlone ? null : recentUpdates.out, this.replica.position + 1);
    return writer;
  }

  #isBehindWithEvents(): boolean {
    return this.notifiedEvents !== 0 && this.#host.broker.announcements.isCongested;
  }

  /** The time by which maintenance expires keys. */
  #expiryMs(): number {
    const wallMs = this.participant?.wallMs ?? this.context.wallMs;
    return wallMs < this.expiryHeldUntilMs ? 0 : wallMs;
  }

  #keep(op: Operation, run: number): void {
    (this.#backlog ??= new Backlog(this)).add(op, run);
    this.#host.stalled(this);
    this.isActive = true;
  }

  #participate(): Participant {
    return this.participant ??= new Participant(this.context, this.replica);
  }

  #open(): boolean {
    const { stream, replica, context: { counts } } = this;
    const isOpen = advancePromotion(stream, replica, this.#fence, (key, start, end, evicted) => {
      if (this.keyspace.reshape && !hasSlot(this.slots, slotOf(key, start, end))) return;
      this.#copies?.discarded(key, start, end, replica.position + 1);
      if (evicted) counts.evictedKeys++;
      else counts.expiredKeys++;
      if (this.notifiedEvents & (evicted ? EventClass.Evicted : EventClass.Expired)) {
        this.notify(evicted ? "evicted" : "expired", key, start, end);
      }
    });
    if (!isOpen) return false;
    this.#replies.inherit(replica.position);
    if (replica.intents !== null) this.#participate();
    this.refresh();
    return this.#isOpen = true;
  }

  /** Admits the operation, and runs it. */
  #try(op: Operation, entry: IndexCursor | null): number {
    const { handler, request } = op;
    const { context } = this;
    if (!this.#isOpen || !hasLease(this) || op.owner.isCongested) return Run.AwaitsPartition;
    if (this.#isBehindWithEvents()) return Run.AwaitsPartition;
    if (context.replyBytes > REPLY_BYTES_MAX && this.#replies.hasMoreThanItsShare) {
      return Run.AwaitsPartition;
    }
    if (handler.writes && request.origin !== 0 && this.#wasApplied(op)) {
      if (this.#isReshaped && isOutcomeOfOtherForm(op)) op.result.reset(Status.Unknown);
      if ((request.flags & Flag.Fast) !== 0) op.result.term = termToken(this);
      return this.#release(op, this.replica.position);
    }
    if (this.#isReshaped) {
      const status = admitReshaped(op, this);
      if (status !== Status.Ok) {
        return status === CONGESTED ? Run.AwaitsKey : this.#refuse(op, status);
      }
    }
    if (this.#backlog?.waiters.isBehindAnother(op)) return this.#await(op, Run.AwaitsKey);
    if (this.participant?.blocks(op, this.#backlog)) return this.#await(op, Run.AwaitsLock);
    if (request.kind === Kind.Barrier) return this.#barrier(op);
    if (handler.writes) {
      // A pipeline's next write, perhaps a flag that the large value is there, must not pass it.
      if (this.#followsLargeWrite(op)) return Run.AwaitsLargeWrite;
      const status = admitWrite(this);
      if (status !== Status.Ok && !(status === Status.TooFewBackups && endsTransaction(op))) {
        return status === CONGESTED ? Run.AwaitsPartition : this.#refuse(op, status);
      }
    }
    const { execution } = this.#host;
    if (execution.turnCost > 0) {
      // The flush starts the count again.
      context.requestFlush();
      if (execution.isTurnSpent && hasCall(op, () => true)) return Run.AwaitsPartition;
    }
    const { routing } = op;
    execution.open(this.store, this.row, this, request.kind === Kind.Load ? 0 : context.wallMs);
    if (routing.progress !== null) execution.progress = routing.progress;
    if (request.kind === Kind.Phase && !this.#participate().enter(op, execution)) {
      return this.#refuse(op, Status.NotFound);
    }
    const { turnCost } = execution;
    const run = this.#admitAndRun(op, execution, entry);
    if (execution.turnCost - turnCost > UNTIMED_COST_MAX) this.#time(op);
    if (execution.progress !== null) {
      routing.progress = run === Run.Done || run === Run.AwaitsCommit ? null : execution.progress;
    }
    return run;
  }

  /** The quick operations since the clock was last read count too. */
  #time({ request: { kind }, result }: Operation): void {
    const { context, context: { nowMs } } = this;
    context.readClocks();
    if (kind === Kind.Call || kind === Kind.Transaction) addRunTime(result, context.nowMs - nowMs);
  }

  #admitAndRun(op: Operation, execution: Execution, entry: IndexCursor | null): number {
    const { handler } = op;
    if (handler.scope === "keys" && this.#host.scripts.awaits(op, execution)) return Run.AwaitsKey;
    if (!this.#isWhole && !(this.#isWhole = this.store.isWhole)) {
      const want = this.#host.decoder(this.held, this.replica.column);
      if (needsChunks(execution, op, want)) {
        return want === null ? this.#refuse(op, Status.Unavailable) : Run.AwaitsKey;
      }
    }
    if (handler.needsSurvey && !this.store.isSurveyed) return Run.AwaitsKey;
    if (handler.escalation !== null && this.#escalates(op, execution)) return this.#try(op, null);
    if (handler.scope === "key") execution.expect(entry);
    return handler.writes ? this.#write(op, execution) : this.#read(op, execution);
  }

  /** Turns a read into its write if its key calls for that, or if an earlier attempt has written. */
  #escalates(op: Operation, execution: Execution): boolean {
    const { handler: { escalation, writes }, request } = op;
    if (writes) return false;
    const hasWritten = (request.flags & Flag.Retry) !== 0 && this.replica.hasOutcomeOf(request);
    if (!hasWritten && !escalation!.isNeeded(execution, request)) return false;
    op.handler = escalation!.writer();
    return true;
  }

  /** A transaction that holds later partitions' locks must not wait for this one's. */
  #await(op: Operation, run: number): number {
    return hasOption(op.request, PhaseOption.NoWait) ? this.#refuse(op, Status.Skipped) : run;
  }

  #followsLargeWrite(op: Operation): boolean {
    if (this.#staging !== null) return this.#staging !== op && !endsTransaction(op);
    return this.#backlog?.isBehindHeldWrites(op) === true && !endsTransaction(op);
  }

  /**
   * Whether it did run or may have, and then its result is set. One that waits is asked only once, if
   * no twin can run before it: others' writes may meanwhile push its time out of the table.
   */
  #wasApplied(op: Operation): boolean {
    const { routing } = op;
    if (routing.isKnownFresh) return false;
    if (phaseOf(op.request) === Phase.Finish) return this.#participate().wasFinished(op);
    if (this.replica.recall(op.request, op.result)) return true;
    routing.isKnownFresh = hasKeys(op) && !this.#backlog?.waiters.mayHoldTwinOf(op);
    return false;
  }

  /** It opens an update only to delete a key that has expired, or to stamp a version. */
  #read(op: Operation, execution: Execution): number {
    if (op.request.flags & Flag.WithVersion) {
      const status = this.#gate.admitRead(op, execution);
      if (status !== Status.Ok) return this.#keepOut(op, status);
    }
    const isFinished = execute(execution, op.handler, op.request, op.result);
    const hasUpdated = this.#host.writer.isOpen;
    if (hasUpdated) this.#closeOperation(op, execution);
    if (!isFinished) {
      this.context.requestFlush();
      return Run.AwaitsKey;
    }
    if (op.holder !== null) {
      this.#copies ??= new CachedCopies(this.#host.cacheHolders, publicIdOf(this.keyspace));
      this.#copies.lend(op, this.replica.position, execution.wallMs);
      this.#noteRecalls();
    }
    if (this.#isSettled) return Run.Done;
    const { position } = this.replica;
    const seen = this.#replies.positionSeen(op, execution.record, position);
    return this.#release(op, hasUpdated ? position : seen);
  }

  #write(op: Operation, execution: Execution): number {
    const { handler, request, result } = op;
    let addedBytes = 0;
    if (handler.growth !== null) {
      addedBytes = handler.growth(request);
      const isPlain = addedBytes < BURST_BYTES_MIN && addedBytes < spareBytesOf(this) &&
        this.#staging === null;
      const status = isPlain ? Status.Ok : this.#gate.admit(op, execution);
      if (status !== Status.Ok) return this.#keepOut(op, status);
      if (!isPlain) addedBytes = this.#gate.addedBytes;
    }
    if (request.kind !== Kind.Phase) execute(execution, handler, request, result);
    else this.#participate().run(op, execution, addedBytes, this.#staging === op);
    // A write that changed nothing is recorded too, or a late twin of it could still succeed.
    this.openUpdate();
    this.#closeOperation(op, execution);
    if ((request.flags & Flag.Fast) !== 0) {
      result.term = termToken(this);
      if (!this.#copies?.hasRecalls) return Run.Done;
    }
    return this.#isSettled ? Run.Done : this.#release(op, this.replica.position);
  }

  /**
   * A write's refusal is recorded like any outcome. Were the answer lost, its retry could otherwise
   * overwrite a write that followed it. A disk that has failed would never let the record commit. A
   * Finish must stay free to run, and so must the next attempt's Commit, which may have the same identity.
   */
  #refuse(op: Operation, status: number): number {
    op.result.reset(status);
    const isFinal = status !== Status.DiskFailed && status !== Status.NotFound &&
      status !== Status.Scattered && phaseOf(op.request) !== Phase.Finish;
    if (op.handler.writes && op.request.origin !== 0 && isFinal) {
      this.openUpdate();
      this.#closeUpdate(op);
    }
    return Run.Done;
  }

  /**
   * For what the gate has not let through. It may have written a slice, and can then go on at once. It may
   * also have deleted an expired key, even if it refuses.
   */
  #keepOut(op: Operation, status: number): number {
    if (this.#host.writer.isOpen) {
      this.#closeUpdate(null);
      this.#noteRecalls();
      this.context.requestFlush();
    }
    if (status !== CONGESTED) return this.#refuse(op, status);
    this.#staging = this.#gate.largeWrite;
    return Run.AwaitsMemory;
  }

  /** A term holds every write made in it. Of an earlier term's, it knows from the outcomes. */
  #barrier(op: Operation): number {
    const isHeld = isOwnToken(this, op.request.term) || this.replica.hasOutcomeOf(op.request);
    op.result.reset(isHeld ? Status.Ok : Status.Unknown);
    return this.#release(op, this.replica.position);
  }

  #closeOperation(op: Operation, execution: Execution): void {
    this.context.counts.expiredKeys += execution.expiredKeys;
    execution.expiredKeys = 0;
    const isRecorded = op.handler.writes && op.request.origin !== 0;
    if (!this.#closeUpdate(isRecorded ? op : null) || this.#copies === null) return;
    this.#copies.written(op, this.replica.position);
    this.#noteRecalls();
  }

  /** Sends the open update, with the outcome of `op` if there is one. False if it had nothing. */
  #closeUpdate(op: Operation | null): boolean {
    const { replica } = this;
    const { writer, recentUpdates: recent } = this.#host;
    const hasChanges = writer.end();
    if (writer.hasChangedSpace) this.mayNeedMaintenance = true;
    if (!hasChanges && op === null) return false;
    if (!this.answersAtOnce) {
      this.#replies.noteUpdate(replica.position + 1, op, hasChanges, writer.hasDeletions);
    }
    if (this.isAlone) replica.commit = replica.position + 1;
    if (this.isAlone && op === null) {
      replica.position++;
      return true;
    }
    const { out, start } = recent;
    const split = out.length;
    this.participant?.writeNote(out);
    if (op?.request.kind === Kind.Load) writePassedOutcomes(out, op);
    if (op !== null) writeOutcome(out, op.request, op.result, this.context.level);
    endUpdate(out, split);
    const { bytes, length } = out;
    replica.publish(split);
    if (this.isAlone) return true;
    const opcode = op?.request.kind === Kind.Delete ? Link.ReplicatedDelete : Link.ReplicatedPut;
    this.stream.publish(opcode, bytes, start, length);
    this.#isSettled &&= this.stream.answerable >= replica.position;
    return this.isActive = true;
  }

  /** Replies wait for clients to drop their copies, and `resume` notices when they have. */
  #noteRecalls(): void {
    if (!this.#copies?.hasRecalls) return;
    this.#isSettled = false;
    this.#host.stalled(this);
  }

  /** Replies may show the updates up to here. */
  #answerable(): number {
    return Math.min(this.stream.answerable, this.#copies?.answerable ?? Infinity);
  }

  #release(op: Operation, positionSeen: number): number {
    if (positionSeen <= this.#answerable()) return Run.Done;
    this.#replies.hold(op, positionSeen);
    this.isActive = true;
    return Run.AwaitsCommit;
  }
}
