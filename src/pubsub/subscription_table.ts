/** One node's subscriptions. A node keeps its own, and a copy of each other node's. */
import { Buffer } from "node:buffer";
import { Topic } from "../../protocol/pubsub.ts";
import { matchesGlob } from "../commands/mod.ts";
import type { Message, MessageReceiver } from "./message.ts";
import type { ChannelScope } from "./scope.ts";

/** About what the heap holds for an audience besides its name, and for each connection in one. */
const AUDIENCE_BYTES = 400;
export const RECEIVER_BYTES = 100;

/** Names have a character for each byte. */
export interface Subscription {
  readonly topic: Topic;
  readonly name: string;
  readonly scope: ChannelScope;
}

/** The connections of one node that have the same subscription. */
export interface Audience extends Subscription {
  count: number;
  /** Null for a channel. */
  readonly pattern: Uint8Array | null;
  /** Null in a copy. */
  receivers: Set<MessageReceiver> | null;
}

/** What subscriptions cost: memory, and time for each message. */
export class SubscriptionLoad {
  byteCount = 0;
  patterns = 0;
  patternBytes = 0;
  searchBytes = 0;

  /** `sign` is 1 for a new audience, and -1 for one that is gone. */
  count({ topic, name }: Subscription, sign: number): void {
    this.byteCount += sign * (AUDIENCE_BYTES + name.length);
    if (topic !== Topic.Pattern) return;
    this.byteCount += sign * name.length;
    this.patterns += sign;
    this.patternBytes += sign * name.length;
    this.searchBytes += sign * searchBytesOf(name);
  }

  add(other: SubscriptionLoad): void {
    this.byteCount += other.byteCount;
    this.patterns += other.patterns;
    this.patternBytes += other.patternBytes;
    this.searchBytes += other.searchBytes;
  }
}

/** The part of a pattern that may be compared at every byte of a name: what follows its first star. */
export function searchBytesOf(pattern: string): number {
  const star = pattern.indexOf("*");
  return star < 0 ? 0 : pattern.length - star - 1;
}

const NO_AUDIENCES: readonly Audience[] = [];

export class SubscriptionTable {
  readonly load: SubscriptionLoad = new SubscriptionLoad();
  /** By topic, then by name. The lists are replaced and never changed, so they may be walked. */
  readonly #byTopic = Object.values(Topic).map(() => new Map<string, readonly Audience[]>());

  named(topic: Topic): ReadonlyMap<string, readonly Audience[]> {
    return this.#byTopic[topic];
  }

  find({ topic, name, scope }: Subscription): Audience | undefined {
    return this.#byTopic[topic].get(name)?.find((audience) => audience.scope.text === scope.text);
  }

  /** It may be changed meanwhile. Audiences that are there throughout are all given. */
  *all(): Generator<Audience, void> {
    for (const named of this.#byTopic) for (const audiences of named.values()) yield* audiences;
  }

  /** Finds the audience, or adds it empty. Set its count next. */
  open(subscription: Subscription): Audience {
    const found = this.find(subscription);
    if (found !== undefined) return found;
    const { topic, name, scope } = subscription;
    const pattern = topic === Topic.Pattern ? new Uint8Array(Buffer.from(name, "latin1")) : null;
    const audience = { topic, name, scope, count: 0, pattern, receivers: null };
    const named = this.#byTopic[topic];
    named.set(name, (named.get(name) ?? NO_AUDIENCES).concat(audience));
    this.load.count(audience, 1);
    return audience;
  }

  /** An audience of none is removed. */
  setCount(audience: Audience, count: number): void {
    if ((audience.count = count) > 0) return;
    const named = this.#byTopic[audience.topic];
    const others = named.get(audience.name)!.filter((other) => other !== audience);
    if (others.length > 0) named.set(audience.name, others);
    else named.delete(audience.name);
    this.load.count(audience, -1);
  }

  /** A bound on the bytes that are compared to find the patterns which match a channel. */
  matchingSteps(channel: Uint8Array): number {
    return this.load.patternBytes + this.load.searchBytes * channel.length;
  }

  /**
   * Counts the connections that a message reaches, once for each subscription. `name` is its
   * channel's. `visit` gets the channel's own audiences first, as in Redis.
   */
  match(message: Message, name: string, visit?: (of: Audience, message: Message) => void): number {
    const { isSharded, channel } = message;
    const direct = this.#byTopic[isSharded ? Topic.ShardChannel : Topic.Channel].get(name);
    let count = direct === undefined ? 0 : reach(direct, message, visit);
    if (isSharded || this.load.patterns === 0) return count;
    for (const audiences of this.#byTopic[Topic.Pattern].values()) {
      if (!matchesGlob(audiences[0].pattern!, channel, 0, channel.length)) continue;
      count += reach(audiences, message, visit);
    }
    return count;
  }
}

function reach(
  audiences: readonly Audience[],
  message: Message,
  visit?: (of: Audience, message: Message) => void,
): number {
  let count = 0;
  for (const audience of audiences) {
    if (!message.scope.reaches(audience.scope)) continue;
    count += audience.count;
    visit?.(audience, message);
  }
  return count;
}
