/**
 * A primary's keyspace notifications, kept until the updates that caused them are committed. So a
 * subscriber never hears of a write that a failover undoes, and hears of a key's writes in their order.
 */
import { cloneBytes } from "../../protocol/bytes.ts";
import { EventChannel } from "../../protocol/keyspace_events.ts";
import { CHANNEL_BYTES_MAX } from "../../protocol/pubsub.ts";
import { Queue } from "../base/queue.ts";
import type { Keyspace } from "../placement/map.ts";
import type { Announcements } from "./announcements.ts";
import type { Message } from "./message.ts";
import { ChannelScope, EVERY_KEYSPACE } from "./scope.ts";

const encoder = new TextEncoder();

/** What all of a keyspace's notifications have in common. */
class EventChannels {
  readonly scope: ChannelScope;
  readonly keyPrefix: Uint8Array;
  readonly #number: number;
  readonly #byEvent = new Map<string, { name: Uint8Array; channel: Uint8Array }>();

  constructor({ name, number }: Keyspace) {
    this.scope = new ChannelScope(name, [EVERY_KEYSPACE]);
    this.keyPrefix = encoder.encode(`__keyspace@${number}__:`);
    this.#number = number;
  }

  of(event: string): { name: Uint8Array; channel: Uint8Array } {
    if (!this.#byEvent.has(event)) {
      const channel = encoder.encode(`__keyevent@${this.#number}__:${event}`);
      this.#byEvent.set(event, { name: encoder.encode(event), channel });
    }
    return this.#byEvent.get(event)!;
  }
}

const channelsOf = new WeakMap<Keyspace, EventChannels>();

export class HeldEvents {
  readonly #announcements: Announcements;
  /** A position is Infinity until the next `release`, by when its update has been closed. */
  readonly #queue = new Queue<{ position: number; message: Message }>();

  constructor(announcements: Announcements) {
    this.#announcements = announcements;
  }

  get isEmpty(): boolean {
    return this.#queue.length === 0;
  }

  /** `wanted` has the bits of `EventChannel`. The key is copied. */
  add(keyspace: Keyspace, wanted: number, event: string, key: Uint8Array): void {
    if (!channelsOf.has(keyspace)) channelsOf.set(keyspace, new EventChannels(keyspace));
    const channels = channelsOf.get(keyspace)!;
    const { scope, keyPrefix } = channels;
    const { name, channel } = channels.of(event);
    if (wanted & EventChannel.OfKey && keyPrefix.length + key.length <= CHANNEL_BYTES_MAX) {
      const own = new Uint8Array(keyPrefix.length + key.length);
      own.set(keyPrefix);
      own.set(key, keyPrefix.length);
      this.#hold({ isSharded: false, channel: own, payload: name, scope });
    }
    if (wanted & EventChannel.OfEvent) {
      this.#hold({ isSharded: false, channel, payload: cloneBytes(key, 0, key.length), scope });
    }
  }

  /** The partition is at `position`, and the updates up to `answerable` may be shown. */
  release(position: number, answerable: number): void {
    const queue = this.#queue;
    for (let at = queue.length - 1; at >= 0 && queue.at(at).position === Infinity; at--) {
      queue.at(at).position = position;
    }
    while (queue.length > 0 && queue.at(0).position <= answerable) {
      this.#announcements.send(queue.shift().message);
    }
  }

  /** For a primary that steps down, and will never learn whether they were committed. */
  discard(): void {
    while (!this.isEmpty) this.#announcements.cancel(this.#queue.shift().message);
  }

  #hold(message: Message): void {
    if (!this.#announcements.reserve(message)) return;
    this.#queue.push({ position: Infinity, message });
  }
}
