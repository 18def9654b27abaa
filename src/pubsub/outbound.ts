/**
 * What this node sends to one other: messages, and changes to its subscriptions, in one order. Each is
 * kept until the other node confirms it, and is sent again if the link breaks before that. Every
 * new link also gets a snapshot of all the subscriptions.
 */
import { SUSPECT_MS } from "../../protocol/control.ts";
import { releaseOf } from "../../protocol/first_release.ts";
import { PUBSUB_LINK_VERSION } from "../../protocol/pubsub.ts";
import { Queue } from "../base/queue.ts";
import { type Context, REQUEST_TIMEOUT_MS } from "../link/context.ts";
import type { Peer } from "../link/peer.ts";
import type { NodeEntry } from "../placement/map.ts";
import { SnapshotMark, writeSnapshotMark, writeSubscription } from "./frames.ts";
import type { Receipt } from "./message.ts";
import type { Audience, Subscription, SubscriptionTable } from "./subscription_table.ts";

/** Sent and not confirmed. It bounds the other node's queue, and leaves the link to other traffic. */
const WINDOW_BYTES = 1024 * 1024;
/** Clients' windows bound what they wait for. This is for clients that leave and come again. */
const AWAITED_BYTES_MAX = 512 * 1024 * 1024;
const SNAPSHOT_BYTES_PER_TURN = 64 * 1024;
/** About what a queued item takes besides its frame or its name. */
export const ITEM_BYTES = 200;

interface OutboundItem {
  readonly sequence: number;
  /** A message's frame, or the subscription whose count has changed. */
  readonly content: Uint8Array | Subscription;
  readonly byteCount: number;
  readonly addedAtMs: number;
  receipt: Receipt | null;
}

export class Outbound {
  /** Its entry in the map. */
  node: NodeEntry;
  readonly #context: Context;
  readonly #peer: Peer;
  readonly #own: SubscriptionTable;
  readonly #queue = new Queue<OutboundItem>();
  #queuedBytes = 0;
  #unawaitedBytes = 0;
  /** The first so many have been sent on this link. */
  #sentCount = 0;
  #sentBytes = 0;
  #snapshot: Iterator<Audience, void> | "due" | null = "due";
  #wasAnswering = true;

  constructor(context: Context, peer: Peer, node: NodeEntry, own: SubscriptionTable) {
    this.#context = context;
    this.#peer = peer;
    this.node = node;
    this.#own = own;
  }

  /** Nothing is kept for a node that has failed, or whose release has no subscribers. */
  get isWanted(): boolean {
    const peer = this.#peer;
    if (peer.isOpen) return peer.version >= PUBSUB_LINK_VERSION;
    return this.node.state === "up" && releaseOf(this.node).link.highest >= PUBSUB_LINK_VERSION &&
      this.#context.nowMs - peer.heardAtMs < REQUEST_TIMEOUT_MS;
  }

  /**
   * Whether clients wait for its confirmations. Only a tick finds it silent, since a tick allows
   * for the time in which this node stood still.
   */
  get isAwaited(): boolean {
    return (this.#wasAnswering || this.#isAnswering()) && this.isWanted;
  }

  /** Of the items that no client waits for. */
  get unawaitedBytes(): number {
    return this.#unawaitedBytes;
  }

  /** False if there is no room. Up to `unawaitedBytesMax` may be kept that no client waits for. */
  add(
    sequence: number,
    content: Uint8Array | Subscription,
    wanted: Receipt | null,
    unawaitedBytesMax: number,
  ): boolean {
    const isMessage = content instanceof Uint8Array;
    const receipt = wanted !== null && this.isAwaited ? wanted : null;
    const isFull = receipt === null
      ? this.#unawaitedBytes > unawaitedBytesMax
      : this.#queuedBytes > AWAITED_BYTES_MAX;
    this.#context.requestFlush();
    if (isFull) {
      if (!isMessage) this.#snapshot = "due";
      return false;
    }
    const byteCount = ITEM_BYTES + (isMessage ? content : content.name).length;
    this.#queue.push({ sequence, content, byteCount, addedAtMs: this.#context.nowMs, receipt });
    this.#queuedBytes += byteCount;
    if (receipt === null) this.#unawaitedBytes += byteCount;
    else receipt.expect(byteCount);
    return true;
  }

  confirmed(sequence: number): void {
    const queue = this.#queue;
    while (queue.length > 0 && queue.at(0).sequence <= sequence) {
      const { byteCount, receipt } = queue.shift();
      this.#queuedBytes -= byteCount;
      if (this.#sentCount > 0) {
        this.#sentCount--;
        this.#sentBytes -= byteCount;
      }
      if (receipt === null) this.#unawaitedBytes -= byteCount;
      else receipt.confirm(byteCount);
    }
  }

  linkClosed(): void {
    this.#sentCount = this.#sentBytes = 0;
    this.#snapshot = "due";
  }

  tick(): void {
    this.#wasAnswering = this.#isAnswering();
    if (!this.isWanted) return this.confirmed(Infinity);
    if (this.#wasAnswering || this.#unawaitedBytes === this.#queuedBytes) return;
    for (let at = 0; at < this.#queue.length; at++) {
      const item = this.#queue.at(at);
      item.receipt?.confirm(item.byteCount);
      item.receipt = null;
    }
    this.#unawaitedBytes = this.#queuedBytes;
  }

  flush(): void {
    const queue = this.#queue;
    if (this.#snapshot === null && this.#sentCount === queue.length) return;
    if (this.#peer.version < PUBSUB_LINK_VERSION) return;
    this.#sendSnapshot();
    const { out } = this.#peer.requests;
    while (this.#sentCount < queue.length && this.#sentBytes < WINDOW_BYTES) {
      const { sequence, content, byteCount } = queue.at(this.#sentCount++);
      this.#sentBytes += byteCount;
      if (content instanceof Uint8Array) out.raw(content);
      // The count is the present one, so it is never older than the one in a snapshot.
      else writeSubscription(out, sequence, content, this.#own.find(content)?.count ?? 0);
    }
  }

  #isAnswering(): boolean {
    const { nowMs } = this.#context;
    return nowMs - this.#peer.heardAtMs <= SUSPECT_MS &&
      (this.#queue.length === 0 || nowMs - this.#queue.at(0).addedAtMs < REQUEST_TIMEOUT_MS);
  }

  #sendSnapshot(): void {
    const { out, isCongested } = this.#peer.requests;
    if (this.#snapshot === null || isCongested) return;
    if (this.#snapshot === "due") {
      writeSnapshotMark(out, SnapshotMark.Begin);
      this.#snapshot = this.#own.all();
    }
    for (const end = out.length + SNAPSHOT_BYTES_PER_TURN; out.length < end;) {
      const { done, value } = this.#snapshot.next();
      if (done) {
        this.#snapshot = null;
        return writeSnapshotMark(out, SnapshotMark.End);
      }
      writeSubscription(out, 0, value, this.#own.find(value)?.count ?? 0);
    }
    this.#context.requestFlush();
  }
}
