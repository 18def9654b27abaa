/** One connection's subscriptions, and the form in which it gets their messages. */
import { Topic } from "../../../../protocol/pubsub.ts";
import { beginBulk, beginPush, writeBulk } from "../../../../protocol/resp_reply.ts";
import { endLine, writeLatin1 } from "../../../../protocol/text_output.ts";
import type {
  Audience,
  Broker,
  ChannelScope,
  Message,
  MessageReceiver,
  Receipt,
} from "../../../pubsub/mod.ts";
import type { Pushes } from "./pushes.ts";

interface SubscribingClient {
  readonly version: number;
  readonly pushes: Pushes;
}

export class Subscriber implements MessageReceiver {
  /** Of all topics. */
  total = 0;
  readonly #client: SubscribingClient;
  readonly #broker: Broker;
  /** By topic, then by name. Most connections never subscribe. */
  readonly #byTopic: (Map<string, Audience> | undefined)[] = [];

  constructor(client: SubscribingClient, broker: Broker) {
    this.#client = client;
    this.#broker = broker;
  }

  count(topic: Topic): number {
    return this.#byTopic[topic]?.size ?? 0;
  }

  names(topic: Topic): string[] {
    return [...this.#byTopic[topic]?.keys() ?? []];
  }

  /** Throws a `CommandError` unless all of them can be added. */
  checkRoom(topic: Topic, names: string[], scope: ChannelScope): void {
    const own = this.#byTopic[topic];
    const added = [...new Set(names)].filter((name) => own?.get(name)?.scope.text !== scope.text);
    this.#broker.checkRoom(added.map((name) => ({ topic, name, scope })));
  }

  /** One that it has in another scope is replaced. */
  add(topic: Topic, name: string, scope: ChannelScope, receipt: Receipt): void {
    const own = this.#byTopic[topic] ??= new Map();
    const before = own.get(name);
    if (before?.scope.text === scope.text) return;
    own.set(name, this.#broker.subscribe(this, { topic, name, scope }, receipt));
    if (before === undefined) this.total++;
    else this.#broker.unsubscribe(this, before, receipt);
  }

  remove(topic: Topic, name: string, receipt: Receipt | null): void {
    const own = this.#byTopic[topic];
    const audience = own?.get(name);
    if (audience === undefined) return;
    own!.delete(name);
    this.total--;
    this.#broker.unsubscribe(this, audience, receipt);
  }

  removeAll(receipt: Receipt): void {
    this.#removeWhile(() => true, receipt);
  }

  /** As many as this turn has time for. */
  removeSome(receipt: Receipt | null): void {
    this.#removeWhile(() => this.#broker.hasTime, receipt);
  }

  /** Gives them all up, over as many turns as that takes. */
  close(): void {
    this.removeSome(null);
    if (this.total > 0) this.#broker.wakeWhenReady({ wake: () => this.close() });
  }

  receive({ isSharded, channel, payload }: Message, pattern: Uint8Array | null): void {
    const { pushes, version } = this.#client;
    const out = pushes.begin();
    if (out === null) return;
    beginPush(out, pattern === null ? 3 : 4, version);
    if (pattern === null) writeLatin1(out, isSharded ? "$8\r\nsmessage\r\n" : "$7\r\nmessage\r\n");
    else {
      writeLatin1(out, "$8\r\npmessage\r\n");
      writeBulk(out, pattern, 0, pattern.length);
    }
    writeBulk(out, channel, 0, channel.length);
    beginBulk(out, payload.length);
    pushes.addShared(payload);
    endLine(out);
    pushes.end();
  }

  #removeWhile(test: () => boolean, receipt: Receipt | null): void {
    for (const own of this.#byTopic) {
      for (const { topic, name } of own?.values() ?? []) {
        if (!test()) return;
        this.remove(topic, name, receipt);
      }
    }
  }
}
