/** Publishers and subscribers on random nodes, and writers whose keyspace notifications are heard. */
import assert from "node:assert/strict";
import {
  findMessageFault,
  type Inbox,
  type Listening,
  type MessageHistory,
  type Sent,
} from "../../check/messages.ts";
import type { Cluster } from "../cluster.ts";
import { LiveClient } from "./live_client.ts";

const CHANNELS = ["a1", "a2", "b1", "shard:1"];
const EVENTS = "__keyspace@*__:event*";
const SUBSCRIPTIONS = [...CHANNELS, "a*", "[ab]*1", EVENTS];
/** Its key chooses a partition. */
const RELAY = "return redis.call(unpack(ARGV))";
const NEVER = { sentMs: Infinity, answeredMs: Infinity };
/** Nobody waits for a notification, nor for the end of a connection. They take no longer than this. */
const SETTLING_MS = 400;

function prefixOf(name: string): string {
  return name.includes("*") ? "P" : name.startsWith("shard") ? "S" : "";
}

function matcherOf(name: string): (channel: string) => boolean {
  const glob = new RegExp(`^${name.replaceAll("*", ".*")}$`);
  if (prefixOf(name) !== "P") return (channel) => channel === name;
  return (channel) => prefixOf(channel) === "" && glob.test(channel);
}

export class PubSubWorkload {
  readonly #cluster: Cluster;
  readonly #history: MessageHistory = { sent: [], subscriptions: [], inboxes: [], calm: [] };
  /** By payload, or for a notification by channel and payload. */
  readonly #sent = new Map<string, Sent>();
  readonly #clients: LiveClient[] = [];
  #isRunning = true;

  /** It turns notifications on in the keyspace created last. */
  constructor(cluster: Cluster) {
    this.#cluster = cluster;
    const { name } = cluster.keyspace();
    cluster.admin({ command: "set-keyspace", name, settings: { notify: "K$g" } });
    cluster.waitHealthy();
    for (let count = 0; count < 4; count++) this.#keepUp((client) => this.#subscriber(client));
    for (let count = 0; count < 3; count++) this.#keepUp((client) => this.#publisher(client, name));
  }

  /** Nothing may be lost meanwhile. */
  runCalmly(run = () => this.#cluster.run(1500)): void {
    const fromMs = this.#nowMs;
    run();
    this.#history.calm.push({ fromMs, toMs: this.#nowMs });
  }

  /** Runs on for a while, in a cluster that has healed, and checks everything. */
  finish(): void {
    const cluster = this.#cluster;
    this.runCalmly();
    this.#isRunning = false;
    const alive = () => this.#clients.filter(({ isAlive }) => isAlive);
    cluster.runUntil(() => alive().every(({ unanswered }) => unanswered === 0), "all is answered");
    assert.equal(findMessageFault(this.#history), null);
    for (const client of alive()) client.leave();
    cluster.run(SETTLING_MS);
  }

  get #nowMs(): number {
    return this.#cluster.world.nowMs;
  }

  /** Has a client take its steps, and connects another once it has gone. */
  #keepUp(begin: (client: LiveClient) => () => void): void {
    const { world, live } = this.#cluster;
    const client = new LiveClient(this.#cluster, world.random.pick(live).address);
    this.#clients.push(client);
    const step = begin(client);
    const next = () => {
      if (!this.#isRunning) return;
      if (!client.isAlive) return this.#keepUp(begin);
      if (client.unanswered < 20) step();
      world.after(world.random.scaled(2, 300), next);
    };
    world.after(1, next);
  }

  #subscriber(client: LiveClient): () => void {
    const { world, world: { random } } = this.#cluster;
    const inbox: Inbox = [];
    /** By name: those that it has asked for, and those that its input has confirmed so far. */
    const asked = new Map<string, Listening>();
    const confirmed = new Map<string, Listening>();
    const own: Listening[] = [];
    const endAll = () => {
      // What it had yet to read goes with it.
      const sentMs = this.#nowMs - SETTLING_MS;
      for (const one of own.filter(({ end }) => end.answeredMs === Infinity)) {
        one.end = {
          sentMs: Math.min(one.end.sentMs, sentMs),
          answeredMs: this.#nowMs + SETTLING_MS,
        };
      }
    };
    this.#history.inboxes.push(inbox);
    client.process.onCrash.push(endAll);
    client.onPush = (push) => {
      const [channel, payload] = push.slice(-2);
      const id = channel.startsWith("__") ? `${channel} ${payload}` : payload.split(" ")[0];
      const message = this.#sent.get(id) ?? assert.fail(`nobody has sent ${id}`);
      assert.equal(channel, message.channel);
      inbox.push({ message, under: confirmed.get(push[1]) ?? null });
      world.count(channel.startsWith("__") ? "notification" : "message");
    };
    return () => {
      if (random.chance(0.01)) return client.leave(), endAll();
      const name = random.pick(SUBSCRIPTIONS);
      const span = { sentMs: this.#nowMs, answeredMs: Infinity };
      const known = asked.get(name);
      if (known === undefined) {
        const listening = { matches: matcherOf(name), start: span, end: NEVER };
        asked.set(name, listening);
        own.push(listening);
        this.#history.subscriptions.push(listening);
        client.ask([`${prefixOf(name)}SUBSCRIBE`, name], (reply) => {
          if (reply[0] === "-") listening.end = { ...span, answeredMs: this.#nowMs };
          else {
            span.answeredMs = this.#nowMs;
            confirmed.set(name, listening);
          }
        });
      } else if (random.chance(0.2)) {
        asked.delete(name);
        known.end = span;
        client.ask([`${prefixOf(name)}UNSUBSCRIBE`, name], () => {
          span.answeredMs = this.#nowMs;
          confirmed.delete(name);
        });
      }
    };
  }

  #publisher(client: LiveClient, keyspace: string): () => void {
    const { random } = this.#cluster.world;
    const publisher = `p${this.#clients.length}`;
    let serial = 0;
    let isSelected = false;
    client.ask(["SELECT", keyspace], (reply) => isSelected = reply === "+OK");
    const draw = () => {
      const channel = random.pick(CHANNELS);
      const id = `${publisher}#${++serial}`;
      const message = this.#note(id, { publisher, serial, channel });
      const padding = "x".repeat(random.chance(0.01) ? random.scaled(1000, 300_000) : 0);
      const words = [`${prefixOf(channel)}PUBLISH`, channel, `${id} ${padding}`];
      const isScripted = isSelected && padding === "" && random.chance(0.2);
      const answer = (reply, isCounted = !isScripted) => {
        if (reply?.[0] !== ":") return;
        message.answeredMs = this.#nowMs;
        if (isScripted) this.#cluster.world.count("message of a script");
        if (isCounted) message.receivers = Number(reply.slice(1));
      };
      return { words: isScripted ? ["EVAL", RELAY, 1, random.bits(), ...words] : words, answer };
    };
    return () => {
      if (isSelected && random.chance(0.3)) this.#write(client, `event${this.#sent.size}`);
      const drawn = Array.from({ length: random.pick([1, 1, 5]) }, draw);
      if (random.chance(0.85)) {
        return drawn.forEach(({ words, answer }) => client.ask(words, answer));
      }
      for (const words of [["MULTI"], ...drawn.map(({ words }) => words)]) client.ask(words);
      client.ask(["EXEC"], (replies) => {
        if (!Array.isArray(replies)) return;
        drawn.forEach(({ answer }, at) => answer(replies[1 + at], false));
        this.#cluster.world.count("message of a transaction");
      });
    };
  }

  /** Two primaries' notifications may pass each other, so each counts as its own publisher's. */
  #write(client: LiveClient, key: string): void {
    const channel = `__keyspace@${this.#cluster.keyspace().number}__:${key}`;
    for (const [event, success, ...rest] of [["set", "+OK", "v"], ["del", ":1"]]) {
      const id = `${channel} ${event}`;
      const message = this.#note(id, { publisher: id, serial: 1, channel });
      client.ask([event, key, ...rest], (reply) => {
        if (reply === success) message.answeredMs = this.#nowMs + SETTLING_MS;
      });
    }
  }

  #note(id: string, fields: Pick<Sent, "publisher" | "serial" | "channel">): Sent {
    const message = { ...fields, sentMs: this.#nowMs, answeredMs: Infinity, receivers: null };
    this.#sent.set(id, message);
    this.#history.sent.push(message);
    return message;
  }
}
