/**
 * A source primary's part in one batch. It empties its targets of its slots, copies its keys there, and under
 * a seal sends the rest. After any failure it begins again.
 */
import { Writer } from "../../../protocol/bytes.ts";
import { LAYOUT_ADDRESS, type LoadHeader, LoadStep } from "../../../protocol/load.ts";
import { describeError, Status } from "../../../protocol/operation.ts";
import type { Operation, OperationOwner } from "../../commands/mod.ts";
import type { Context } from "../../link/context.ts";
import {
  groupsCovering,
  hasSlot,
  overlap,
  partitionsCovering,
  slotsOfGroup,
  slotsOfPartition,
} from "../../placement/layouts.ts";
import { type Keyspace, partitionCount } from "../../placement/map.ts";
import { partitionOfSlot } from "../../placement/slots.ts";
import type { RepairJob } from "../../repair/job.ts";
import type { BatchRole } from "../../replication/primary/batch_role.ts";
import type { Primary } from "../../replication/primary/primary.ts";
import { CHUNK_BYTES } from "../../storage/mod.ts";
import { KeyCopier } from "./key_copier.ts";
import { type Dispatch, LoadOutbox } from "./outbox.ts";

const LOAD_BYTES_MAX = 128 * 1024;
/** The copier waits while so many loads' worth is queued. */
const QUEUED_LOADS = 2;
/** Writes wait while their changes to large keys have queued this much more. */
const QUEUED_BYTES_MAX = 2 * 1024 * 1024;
/** The copy is given up if they do and no load is answered for so long, or twice that after each failure. */
const STALL_MS = 100;
const STALL_MS_MAX = 3200;
/** Of the outcomes that go to all targets together. Requests wait while those pass. */
const PASSED_BYTES = 2 * 1024 * 1024;
const RETRY_MS = 50;
const RETRY_MS_MAX = 2000;
/** A copy that does not fit keeps its targets from taking writes, so it is tried far less often. */
const CRAMPED_FACTOR = 15;
const FAILURES_PER_WARNING = 8;

export interface SenderTools {
  readonly context: Context;
  submit(op: Operation): void;
}

export class BatchSender implements RepairJob {
  readonly primary: Primary;
  readonly role: BatchRole;
  readonly goal: Keyspace;
  readonly tools: SenderTools;
  serial = 0;
  /** About what was left to send when a target last had no room. It is 0 again once a copy has fitted. */
  lackingBytes = 0;
  /** Until then it only takes back what it has sent. */
  copyAtMs = 0;
  #transfer: Transfer | null = null;
  #retryAtMs = 0;
  #failures = 0;

  constructor(primary: Primary, role: BatchRole, goal: Keyspace, tools: SenderTools) {
    this.primary = primary;
    this.role = role;
    this.goal = goal;
    this.tools = tools;
  }

  /** Null until it has caught up. Then it is 0, or the seal under which all has been sent. */
  get progress(): number | null {
    return this.#transfer?.progress ?? null;
  }

  get patienceMs(): number {
    return Math.min(STALL_MS * 2 ** this.#failures, STALL_MS_MAX);
  }

  /** For the work that keeps to the repair rate. */
  step(): number {
    return this.#transfer?.copy() ?? 0;
  }

  flush(): void {
    const { nowMs } = this.tools.context;
    if (this.#transfer?.fault) this.#giveUp(this.#transfer);
    else if (this.progress !== null) this.lackingBytes = 0;
    if (nowMs >= this.#retryAtMs && this.primary.store.isSurveyed) {
      this.#transfer ??= new Transfer(this);
    }
    this.#transfer?.advance();
  }

  stop(): void {
    this.#transfer?.stop();
    this.#transfer = null;
  }

  #giveUp({ fault, sentBytes }: Transfer): void {
    const { nowMs, env } = this.tools.context;
    const { keyspace: { name }, partition, store } = this.primary;
    const pauseMs = Math.min(RETRY_MS * 2 ** this.#failures, RETRY_MS_MAX);
    const isCramped = fault === Status.OutOfMemory;
    this.stop();
    this.#retryAtMs = isCramped ? nowMs : nowMs + pauseMs;
    if (isCramped) {
      this.lackingBytes = Math.max(CHUNK_BYTES, store.memoryBytes - sentBytes);
      this.copyAtMs = nowMs + CRAMPED_FACTOR * pauseMs;
    }
    if (++this.#failures % FAILURES_PER_WARNING !== 0) return;
    const why = fault === Status.NotFound ? "its target refuses it" : describeError(fault);
    env.log("warn", `the reshape of ${name} cannot copy partition ${partition}: ${why}`);
  }
}

/** One try. */
class Transfer implements Dispatch {
  readonly loadBytes: number;
  /** Of the loads that have not been answered. */
  queuedBytes = 0;
  /** Of those that have. */
  sentBytes = 0;
  /** The status that has ended it. */
  fault: number = Status.Ok;
  readonly #sender: BatchSender;
  readonly #context: Context;
  /** By the goal's partition. */
  readonly #targets = new Map<number, LoadOutbox>();
  /** Those, and the other columns of their groups. Their births must be as durable as the keys. */
  readonly #outboxes: LoadOutbox[] = [];
  #copier: KeyCopier | null = null;
  /** The last seal under which it has queued its Ends. */
  #endedSeal = 0;
  #isFinal = false;
  /** The part of `queuedBytes` that is the copier's. A single entry may be large. */
  #copiedBytes = 0;
  /** When writes began to wait, or a load was last answered since. */
  #stirredAtMs = 0;

  constructor(sender: BatchSender) {
    const { primary, goal } = this.#sender = sender;
    this.#context = sender.tools.context;
    this.loadBytes = Math.min(LOAD_BYTES_MAX, Math.floor(primary.burstBytes / 4));
    for (const group of groupsCovering(goal, primary.slots)) {
      for (const partition of partitionsCovering(goal, slotsOfGroup(goal, group))) {
        const own = slotsOfPartition(goal, partition);
        const slots = overlap(own, primary.slots);
        const isTarget = slots.first < slots.end;
        const outbox = new LoadOutbox(
          isTarget ? slots : { first: own.first, end: own.first },
          this,
        );
        if (isTarget) this.#targets.set(partition, outbox);
        this.#outboxes.push(outbox);
      }
    }
  }

  get progress(): number | null {
    if (this.fault !== Status.Ok || !this.#copier?.hasCaughtUp) return null;
    return this.#isFinal ? this.#endedSeal : 0;
  }

  copy(): number {
    const hasRoom = this.fault === Status.Ok && this.queuedBytes < QUEUED_LOADS * this.loadBytes;
    if (!hasRoom || this.#copier === null) return 0;
    const byteCount = this.#copier.step();
    this.#copiedBytes = this.queuedBytes;
    return byteCount;
  }

  advance(): void {
    const { primary, role } = this.#sender;
    const mayBegin = this.#copier === null && this.#context.nowMs >= this.#sender.copyAtMs;
    if (mayBegin && this.#outboxes.every(({ isCleared }) => isCleared)) {
      this.#copier = new KeyCopier(primary.store, this.#outboxOf, this);
    }
    const copier = this.#copier;
    if (copier !== null && (role.seal > 0 || !copier.isPaced) && this.copy() > 0) {
      this.#context.requestFlush();
    }
    if (role.seal > this.#endedSeal && primary.drain() && copier?.isIdle) this.#end(role.seal);
    for (const outbox of this.#outboxes) if (this.fault === Status.Ok) outbox.sendNext();
    this.#isFinal = role.seal > 0 && role.seal === this.#endedSeal &&
      this.#outboxes.every(({ isEmpty }) => isEmpty);
    this.#holdWrites();
  }

  stop(): void {
    this.#copier?.stop();
    this.#sender.role.isCongested = false;
  }

  recount(): void {
    for (const outbox of this.#outboxes) outbox.count();
  }

  nextHeader(): Pick<LoadHeader, "since" | "serial"> {
    return { since: this.#sender.role.since, serial: ++this.#sender.serial };
  }

  /** A cache would only evict it again. */
  lacks(key: Uint8Array): void {
    if (this.#sender.primary.keyspace.evict === "lru") return;
    this.#copier?.sendAgain(key);
    this.#endedSeal = 0;
  }

  send(op: Operation, owner: OperationOwner): void {
    const { goal, tools } = this.#sender;
    tools.submit(op.prepare(LAYOUT_ADDRESS + goal.id, owner));
  }

  answered(status: number, byteCount: number): void {
    this.fault ||= status;
    this.queuedBytes -= byteCount;
    this.sentBytes += byteCount;
    this.#copiedBytes = Math.max(0, this.#copiedBytes - byteCount);
    this.#stirredAtMs = this.#context.nowMs;
    this.#context.requestFlush();
  }

  readonly #outboxOf = (slot: number): LoadOutbox | undefined => {
    const { primary, goal } = this.#sender;
    if (!hasSlot(primary.slots, slot)) return undefined;
    return this.#targets.get(partitionOfSlot(slot, partitionCount(goal)));
  };

  #end(seal: number): void {
    this.#endedSeal = seal;
    const outcomes = new Writer();
    this.#sender.primary.replica.passOutcomes(outcomes, PASSED_BYTES / this.#targets.size);
    for (const outbox of this.#outboxes) {
      const out = outbox.add(LoadStep.End, null, 0);
      if (outbox.slots.first < outbox.slots.end) out.raw(outcomes.bytes, 0, outcomes.length);
    }
  }

  #holdWrites(): void {
    const { role, patienceMs } = this.#sender;
    const { nowMs } = this.#context;
    if (!role.isCongested) this.#stirredAtMs = nowMs;
    role.isCongested = this.queuedBytes - this.#copiedBytes > QUEUED_BYTES_MAX ||
      this.#copier?.isOutrun === true;
    if (!role.isCongested || nowMs - this.#stirredAtMs <= patienceMs) return;
    this.fault = Status.Unavailable;
    this.#context.requestFlush();
  }
}
