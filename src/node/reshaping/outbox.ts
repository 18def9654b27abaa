/** The loads that a source has for one target partition. They go one at a time, in order. */
import { NO_BYTES, Writer } from "../../../protocol/bytes.ts";
import { Change, encodeLoadHeader, type LoadHeader, LoadStep } from "../../../protocol/load.ts";
import { Flag, Kind, Status } from "../../../protocol/operation.ts";
import { valueOf } from "../../../protocol/phase.ts";
import { Queue } from "../../base/queue.ts";
import { Operation, type OperationOwner } from "../../commands/mod.ts";
import type { SlotRange } from "../../placement/layouts.ts";

/** A load takes no more changes than this, so that it takes about a millisecond. */
const CHANGES_MAX = 1024;

/** What all the outboxes of one attempt share. */
export interface Dispatch {
  /** About the most that one load should carry. */
  readonly loadBytes: number;
  /** Of the loads that have not been answered. */
  queuedBytes: number;
  /** Has that include the last change of each outbox. */
  recount(): void;
  /** Gives it its keyspace, and submits it. */
  send(op: Operation, owner: OperationOwner): void;
  nextHeader(): Pick<LoadHeader, "since" | "serial">;
  /** The target has lost a key that is sent in pieces. */
  lacks(key: Uint8Array): void;
  answered(status: number, byteCount: number): void;
}

interface QueuedLoad {
  readonly step: number;
  readonly key: Uint8Array | null;
  readonly at: number;
  readonly out: Writer;
}

export class LoadOutbox implements OperationOwner {
  /** Until then the target may have keys from an earlier attempt. */
  isCleared: boolean;
  readonly slots: SlotRange;
  readonly #dispatch: Dispatch;
  readonly #queue = new Queue<QueuedLoad>();
  #sent: QueuedLoad | null = null;
  /** The last in the queue, if it takes more changes. */
  #open: Writer | null = null;
  #changeCount = 0;
  /** What has been counted of its bytes. */
  #countedBytes = 0;
  /** Stands for the key that its changes concern. */
  #subject: object | null = null;

  constructor(slots: SlotRange, dispatch: Dispatch) {
    this.slots = slots;
    this.#dispatch = dispatch;
    this.isCleared = slots.first === slots.end;
    if (!this.isCleared) this.add(LoadStep.Clear, null, 0);
  }

  get isEmpty(): boolean {
    return this.#sent === null && this.#queue.length === 0;
  }

  /** The caller writes its value. */
  add(step: number, key: Uint8Array | null, at: number): Writer {
    this.count();
    const out = this.#open = new Writer();
    this.#queue.push({ step, key, at, out });
    this.#countedBytes = 0;
    this.#changeCount = step === LoadStep.Changes ? 0 : Infinity;
    this.#subject = null;
    return out;
  }

  /**
   * Begins a change, and the caller writes its fields. Changes with the same `subject` concern the same key,
   * which is then named once.
   */
  begin(
    change: number,
    key: Uint8Array,
    start: number,
    end: number,
    subject: object | null,
  ): Writer {
    const isFull = this.#open === null || this.#changeCount >= CHANGES_MAX ||
      this.#open.length >= this.#dispatch.loadBytes;
    const out = isFull ? this.add(LoadStep.Changes, null, 0) : this.#open!;
    if (subject === null || subject !== this.#subject) {
      out.u8(Change.Key);
      out.bytes32(key, start, end);
    }
    this.#subject = subject;
    return this.follow(change);
  }

  /** The same for one that must be in the same load as the last. */
  follow(change: number): Writer {
    const out = this.#open!;
    this.count();
    this.#changeCount++;
    out.u8(change);
    return out;
  }

  /** Brings `queuedBytes` up to date. */
  count(): void {
    const length = this.#open?.length ?? this.#countedBytes;
    this.#dispatch.queuedBytes += length - this.#countedBytes;
    this.#countedBytes = length;
  }

  sendNext(): void {
    if (this.#sent !== null || this.#queue.length === 0) return;
    this.count();
    const { step, key, at, out } = this.#sent = this.#queue.shift();
    if (out === this.#open) this.#open = null;
    const op = new Operation();
    const request = op.request.reset(Kind.Load).setKey(key ?? NO_BYTES);
    if (key === null) request.slot = this.slots.first;
    request.count = step;
    // Whatever could lose it begins the batch again, and an End waits for all before it.
    if (step !== LoadStep.Clear && step !== LoadStep.End) request.flags = Flag.Fast;
    request.argument = encodeLoadHeader({ ...this.slots, at, ...this.#dispatch.nextHeader() });
    request.setValue(out.bytes, 0, out.length);
    this.#dispatch.send(op, this);
  }

  complete({ result }: Operation): void {
    const { step, out } = this.#sent!;
    const isOk = result.status === Status.Ok;
    // After a failure nothing more may be sent.
    if (isOk) this.#sent = null;
    if (isOk && step === LoadStep.Clear) {
      if (result.length === 0) this.isCleared = true;
      else this.add(LoadStep.Clear, null, result.length);
    }
    for (const list = valueOf(result); isOk && !list.done;) this.#dispatch.lacks(list.bytes32());
    this.#dispatch.answered(result.status, out.length);
  }
}
