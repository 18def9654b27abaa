/**
 * One try at sending a source's slots. It empties its targets of them, copies its keys there, and under a seal
 * sends the rest.
 */
import { Writer } from "../../../protocol/bytes.ts";
import { LAYOUT_ADDRESS, type LoadHeader, LoadStep } from "../../../protocol/load.ts";
import { Status } from "../../../protocol/operation.ts";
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
import type { BatchRole } from "../../replication/primary/batch_role.ts";
import type { Primary } from "../../replication/primary/primary.ts";
import { KeyCopier } from "./key_copier.ts";
import { type Dispatch, LoadOutbox } from "./outbox.ts";

const LOAD_BYTES_MAX = 128 * 1024;
/** The copier waits while so many loads' worth is queued. */
const QUEUED_LOADS = 2;
/** Writes wait while their changes to large keys have queued this much more. */
const QUEUED_BYTES_MAX = 2 * 1024 * 1024;
/** Of the outcomes that go to all targets together. Requests wait while those pass. */
const PASSED_BYTES = 2 * 1024 * 1024;

export interface SenderTools {
  readonly context: Context;
  submit(op: Operation): void;
}

/** What lasts from one try to the next. */
export interface TransferOwner {
  readonly primary: Primary;
  readonly role: BatchRole;
  readonly goal: Keyspace;
  readonly tools: SenderTools;
  /** Of the last load. */
  serial: number;
  /** Until then a try only takes back what earlier ones have sent. */
  readonly copyAtMs: number;
  /** A try fails if writes wait for it, and no load is answered for so long. */
  readonly patienceMs: number;
}

export class Transfer implements Dispatch {
  readonly loadBytes: number;
  /** Of the loads that have not been answered. */
  queuedBytes = 0;
  /** Of those that have. */
  sentBytes = 0;
  /** The status that has ended it. */
  fault: number = Status.Ok;
  readonly #owner: TransferOwner;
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

  constructor(owner: TransferOwner) {
    const { primary, goal } = this.#owner = owner;
    this.#context = owner.tools.context;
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
    const { primary, role } = this.#owner;
    const mayBegin = this.#copier === null && this.#context.nowMs >= this.#owner.copyAtMs;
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
    this.#owner.role.isCongested = false;
  }

  recount(): void {
    for (const outbox of this.#outboxes) outbox.count();
  }

  nextHeader(): Pick<LoadHeader, "since" | "serial"> {
    return { since: this.#owner.role.since, serial: ++this.#owner.serial };
  }

  /** A cache would only evict it again. */
  lacks(key: Uint8Array): void {
    if (this.#owner.primary.keyspace.evict === "lru") return;
    this.#copier?.sendAgain(key);
    this.#endedSeal = 0;
  }

  send(op: Operation, outbox: OperationOwner): void {
    const { goal, tools } = this.#owner;
    tools.submit(op.prepare(LAYOUT_ADDRESS + goal.id, outbox));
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
    const { primary, goal } = this.#owner;
    if (!hasSlot(primary.slots, slot)) return undefined;
    return this.#targets.get(partitionOfSlot(slot, partitionCount(goal)));
  };

  #end(seal: number): void {
    this.#endedSeal = seal;
    const outcomes = new Writer();
    this.#owner.primary.replica.passOutcomes(outcomes, PASSED_BYTES / this.#targets.size);
    for (const outbox of this.#outboxes) {
      const out = outbox.add(LoadStep.End, null, 0);
      if (outbox.slots.first < outbox.slots.end) out.raw(outcomes.bytes, 0, outcomes.length);
    }
  }

  #holdWrites(): void {
    const { role, patienceMs } = this.#owner;
    const { nowMs } = this.#context;
    if (!role.isCongested) this.#stirredAtMs = nowMs;
    role.isCongested = this.queuedBytes - this.#copiedBytes > QUEUED_BYTES_MAX ||
      this.#copier?.isOutrun === true;
    if (!role.isCongested || nowMs - this.#stirredAtMs <= patienceMs) return;
    this.fault = Status.Unavailable;
    this.#context.requestFlush();
  }
}
