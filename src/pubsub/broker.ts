/**
 * A node's part in publish and subscribe. Every node has a copy of every other's subscriptions, so a
 * message goes from the publisher's node straight to those that want it, and is counted at once.
 *
 * The others confirm each message and each change of a subscription. A front end keeps its reply back
 * until they have (see `Receipt`), so that what a client has been told holds on every node.
 */
import { latin1Of, type Reader } from "../../protocol/bytes.ts";
import { Link } from "../../protocol/link.ts";
import { type Publication, Topic } from "../../protocol/pubsub.ts";
import type { Context } from "../link/context.ts";
import type { Peer } from "../link/peer.ts";
import type { Peers } from "../link/peers.ts";
import type { ClusterMap } from "../placement/map.ts";
import { STEP_BYTES, type Work } from "../storage/mod.ts";
import { Announcements } from "./announcements.ts";
import { SubscriptionCensus } from "./census.ts";
import { encodeMessage } from "./frames.ts";
import { Inbound } from "./inbound.ts";
import type { Message, MessageReceiver, Receipt } from "./message.ts";
import { Outbound } from "./outbound.ts";
import { ChannelScope, EVERY_KEYSPACE } from "./scope.ts";
import {
  type Audience,
  RECEIVER_BYTES,
  type Subscription,
  SubscriptionTable,
} from "./subscription_table.ts";

/** Of the smallest node's memory: for all subscriptions, and for each queue that nobody waits on. */
const MEMORY_SHARE = 0.02;
const SHARE_BYTES_MAX = 64 * 1024 * 1024;
/** Work is counted in bytes compared or copied. This much takes under 10 ms. */
const TURN_STEPS = 4 * 1024 * 1024;
/** For each message, and each connection that it is written to. */
const HANDLING_STEPS = 256;

export interface BrokerStats {
  /** Names with a subscriber on this node. */
  channels: number;
  shardChannels: number;
  patterns: number;
  /** Messages that this node had no room to keep, once for each node that they were bound for. */
  droppedMessages: number;
}

interface Partner {
  readonly inbound: Inbound;
  readonly outbound: Outbound;
}

export class Broker {
  readonly announcements: Announcements;
  readonly #context: Context;
  readonly #peers: Peers;
  readonly #own = new SubscriptionTable();
  #partners = new Map<Peer, Partner>();
  /** The same. Whoever uses up a turn goes to the back. */
  #order: Partner[] = [];
  /** Numbers all that this process sends. A link carries some of the numbers, in order. */
  #sequence = 0;
  #shareBytes = 0;
  #chargedBytes = 0;
  #turnSteps = 0;
  readonly #waiting = new Set<{ wake(): void }>();
  #droppedMessages = 0;

  constructor(context: Context, peers: Peers) {
    this.#context = context;
    this.#peers = peers;
    this.announcements = new Announcements(context);
  }

  get census(): SubscriptionCensus {
    return new SubscriptionCensus(this.#tables());
  }

  /** False once this turn's work is used up. */
  get hasTime(): boolean {
    return this.#turnSteps <= TURN_STEPS;
  }

  /** It has time, and the subscriptions of every node that answers. */
  get isReady(): boolean {
    if (!this.hasTime) return false;
    for (const { inbound, outbound } of this.#order) {
      if (!inbound.isComplete && outbound.isAwaited) return false;
    }
    return true;
  }

  wakeWhenReady(waiter: { wake(): void }): void {
    this.#waiting.add(waiter);
    if (this.isReady) this.#context.requestFlush();
  }

  stats(): BrokerStats {
    const own = this.#own;
    return {
      channels: own.named(Topic.Channel).size,
      shardChannels: own.named(Topic.ShardChannel).size,
      patterns: own.named(Topic.Pattern).size,
      droppedMessages: this.#droppedMessages + this.announcements.droppedCount,
    };
  }

  /** Throws a `CommandError` unless there is room for all of them. */
  checkRoom(subscriptions: readonly Subscription[]): void {
    this.census.checkRoom(subscriptions, this.#shareBytes);
  }

  /** The receiver must not have it already. */
  subscribe(receiver: MessageReceiver, subscription: Subscription, receipt: Receipt): Audience {
    const audience = this.#own.open(subscription);
    (audience.receivers ??= new Set()).add(receiver);
    this.#changed(audience, receipt);
    return audience;
  }

  unsubscribe(receiver: MessageReceiver, audience: Audience, receipt: Receipt | null): void {
    audience.receivers!.delete(receiver);
    this.#changed(audience, receipt);
  }

  /** Returns how many receivers there are. Those on this node have it by then, and may keep it. */
  publish(message: Message, receipt: Receipt | null): number {
    const name = nameOf(message);
    let count = this.#deliver(message, name);
    let frame: Uint8Array | null = null;
    for (const { inbound, outbound } of this.#order) {
      const theirs = inbound.table.match(message, name);
      this.#turnSteps += inbound.table.matchingSteps(message.channel);
      count += theirs;
      if (theirs === 0 && inbound.isComplete || !outbound.isWanted) continue;
      frame ??= encodeMessage(++this.#sequence, message);
      if (!outbound.add(this.#sequence, frame, receipt, this.#shareBytes)) this.#droppedMessages++;
    }
    return count;
  }

  /**
   * What `publish` would return to a login that may write every keyspace. A script's messages go out in one
   * turn, so their delivery counts as its work. That never throws, since the script may have written.
   */
  count(publication: Publication, keyspace: string, work: Work): number {
    const message = { ...publication, scope: new ChannelScope(keyspace, [EVERY_KEYSPACE]) };
    const name = nameOf(message);
    let count = 0;
    for (const table of this.#tables()) {
      const theirs = table.match(message, name);
      work.spent += (table.matchingSteps(message.channel) + theirs * HANDLING_STEPS) / STEP_BYTES;
      count += theirs;
    }
    return count;
  }

  /** Call it once the peers follow that map. */
  install(map: ClusterMap | null): void {
    const before = this.#partners;
    this.#partners = new Map();
    let memoryBytes = this.#context.options.identity.maxMemoryBytes;
    for (const node of map?.nodes ?? []) {
      const peer = this.#peers.get(node.id);
      if (peer === undefined) continue;
      const partner = before.get(peer) ?? {
        inbound: new Inbound(peer),
        outbound: new Outbound(this.#context, peer, node, this.#own),
      };
      partner.outbound.node = node;
      this.#partners.set(peer, partner);
      before.delete(peer);
      if (node.state !== "gone") memoryBytes = Math.min(memoryBytes, node.maxMemoryBytes);
    }
    this.#order = [...this.#partners.values()];
    this.#shareBytes = Math.min(Math.floor(MEMORY_SHARE * memoryBytes), SHARE_BYTES_MAX);
    this.announcements.shareBytes = this.#shareBytes;
    for (const { outbound } of before.values()) outbound.confirmed(Infinity);
  }

  frame(peer: Peer, opcode: number, body: Reader): void {
    const partner = this.#partners.get(peer);
    if (opcode === Link.Delivered) partner?.outbound.confirmed(body.f64());
    else partner?.inbound.frame(opcode, body);
    this.#context.requestFlush();
  }

  linkClosed(peer: Peer): void {
    const partner = this.#partners.get(peer);
    partner?.inbound.linkClosed();
    partner?.outbound.linkClosed();
  }

  tick(): void {
    let byteCount = this.#own.load.byteCount;
    for (const { inbound, outbound } of this.#order) {
      outbound.tick();
      byteCount += inbound.table.load.byteCount;
    }
    this.#context.memory.charge(byteCount - this.#chargedBytes);
    this.#chargedBytes = byteCount;
  }

  /** Clients and the queues each get a turn's worth of work, so that neither starves the other. */
  flush(): void {
    this.#turnSteps = 0;
    while (!this.announcements.isEmpty && this.hasTime && !this.#order.some(this.#isBackedUp)) {
      this.publish(this.announcements.take(), null);
    }
    this.#turnSteps = 0;
    this.#deliverReceived();
    this.#turnSteps = 0;
    for (const { inbound, outbound } of this.#order) {
      inbound.confirm();
      outbound.flush();
    }
    if (this.#waiting.size === 0 || !this.isReady) return;
    const woken = [...this.#waiting];
    this.#waiting.clear();
    for (const waiter of woken) waiter.wake();
  }

  /** Announcements wait for a node that answers, so that none is dropped. */
  readonly #isBackedUp = ({ outbound }: Partner) =>
    outbound.unawaitedBytes > this.#shareBytes && outbound.isAwaited;

  #tables(): SubscriptionTable[] {
    return [this.#own, ...this.#order.map(({ inbound }) => inbound.table)];
  }

  #deliverReceived(): void {
    const order = this.#order;
    for (let at = 0; at < order.length; at++) {
      for (let message; (message = order[at].inbound.take()) !== null;) {
        this.#deliver(message, nameOf(message));
        if (!this.hasTime) return void order.push(...order.splice(0, at + 1));
      }
    }
  }

  #deliver(message: Message, name: string): number {
    const count = this.#own.match(message, name, writeToAll);
    const steps = HANDLING_STEPS + message.payload.length;
    this.#spend((1 + count) * steps + this.#own.matchingSteps(message.channel));
    return count;
  }

  /** The next flush starts the count again, and goes on with what is queued. */
  #spend(steps: number): void {
    this.#turnSteps += steps;
    this.#context.requestFlush();
  }

  #changed(audience: Audience, receipt: Receipt | null): void {
    const count = audience.receivers!.size;
    this.#own.load.byteCount += (count - audience.count) * RECEIVER_BYTES;
    this.#own.setCount(audience, count);
    this.#spend(HANDLING_STEPS * (8 + this.#order.length));
    this.#sequence++;
    for (const { outbound } of this.#order) {
      if (outbound.isWanted) outbound.add(this.#sequence, audience, receipt, this.#shareBytes);
    }
  }
}

function nameOf({ channel }: Message): string {
  return latin1Of(channel, 0, channel.length);
}

function writeToAll({ receivers, pattern }: Audience, message: Message): void {
  for (const receiver of receivers!) receiver.receive(message, pattern);
}
