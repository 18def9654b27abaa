/** What one other node sends to this one: its subscriptions, and messages for ours. */
import type { Reader } from "../../protocol/bytes.ts";
import { Link } from "../../protocol/link.ts";
import { Queue } from "../base/queue.ts";
import type { Peer } from "../link/peer.ts";
import { readMessage, readSubscription, SnapshotMark, writeDelivered } from "./frames.ts";
import type { Message } from "./message.ts";
import { SubscriptionTable } from "./subscription_table.ts";

export class Inbound {
  table: SubscriptionTable = new SubscriptionTable();
  /** The table has all of that node's subscriptions. Until then it may want any message. */
  isComplete = false;
  readonly #peer: Peer;
  /** The sender's window bounds it. */
  readonly #queue = new Queue<{ sequence: number; message: Message }>();
  /** The highest sequence number so far, on any link. */
  #received = 0;
  /** The highest that has been confirmed on this link. */
  #confirmed = 0;

  constructor(peer: Peer) {
    this.#peer = peer;
  }

  frame(opcode: number, body: Reader): void {
    if (opcode === Link.Snapshot) {
      this.isComplete = body.u8() === SnapshotMark.End;
      if (!this.isComplete) this.table = new SubscriptionTable();
      return;
    }
    const sequence = body.f64();
    const isNew = sequence > this.#received;
    if (opcode === Link.Subscription) {
      const subscription = readSubscription(body);
      const count = body.u32();
      this.table.setCount(this.table.open(subscription), count);
    } else if (isNew) this.#queue.push({ sequence, message: readMessage(body) });
    if (isNew) this.#received = sequence;
  }

  /** The next to deliver. */
  take(): Message | null {
    return this.#queue.length === 0 ? null : this.#queue.shift().message;
  }

  /** Confirms all that has been taken, and the changes up to the next message. */
  confirm(): void {
    const sequence = this.#queue.length === 0 ? this.#received : this.#queue.at(0).sequence - 1;
    if (sequence <= this.#confirmed || !this.#peer.isOpen) return;
    writeDelivered(this.#peer.out, this.#confirmed = sequence);
  }

  /** That node may now confirm subscriptions without us, so the table is of no more use. */
  linkClosed(): void {
    this.table = new SubscriptionTable();
    this.isComplete = false;
    this.#confirmed = 0;
  }
}
