/** `weft top` in the simulator: its own logic and the nodes' X253 sessions, with no sockets between them. */
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { Writer } from "../../protocol/bytes.ts";
import { beginFrame, bodyOffset } from "../../protocol/x253.ts";
import { OPEN_GATE } from "../../src/frontend/access.ts";
import { X253Session } from "../../src/frontend/x253/mod.ts";
import { surveyKeys } from "../../src/top/mod.ts";
import { SimClient } from "../resp/sim_client.ts";
import { DEFAULT_LIMITS } from "../support/limits.ts";
import type { Cluster } from "./cluster.ts";

const ANSWER_MS = 5000;

/** It starts at once. When it `isDone`, it has a `report` or an `error`. */
export class TopRun {
  isDone = false;
  report;
  error;
  /** Every frame that was answered, as `{ address, question, answer }`. */
  exchanges = [];
  /** May answer a question in the node's place. */
  intercept = (_question) => null;
  #cluster;
  #gate;
  #task;
  #lines = new Map();

  constructor(cluster: Cluster, { gate = OPEN_GATE, ...options } = {}) {
    const server = cluster.live[0].address;
    this.#cluster = cluster;
    this.#gate = gate;
    this.#task = surveyKeys({ server, count: 10, sampleMs: 1000, findsBigKeys: true, ...options });
    cluster.world.after(0, () => this.#resume([]));
  }

  finish() {
    this.#cluster.runUntil(() => this.isDone, "weft top ends");
    if (this.error !== undefined) throw this.error;
    return this.report;
  }

  /** If `silently`, the nodes do not see its connections end. */
  end({ silently = false } = {}) {
    this.isDone = true;
    if (!silently) { for (const address of this.#lines.keys()) this.#hangUp(address); }
  }

  #resume(answers) {
    if (this.isDone) return;
    let step;
    try {
      step = this.#task.next(answers);
    } catch (error) {
      this.error = error;
      return this.end();
    }
    const { done, value } = step;
    if (done) {
      this.report = value;
      return this.end();
    }
    const { world } = this.#cluster;
    if (!value.length) return world.after(Number(value), () => this.#resume([]));
    const replies = new Map();
    for (const question of value) {
      this.#ask(question, (answer) => {
        this.exchanges.push({ question, answer });
        if (replies.set(question, answer).size < value.length) return;
        world.after(
          world.random.scaled(0.1, 5),
          () => this.#resume(value.map((q) => replies.get(q))),
        );
      });
    }
  }

  #ask(question, settle) {
    const { address, opcode, body } = question;
    const intercepted = this.intercept(question);
    if (intercepted !== null) return settle(intercepted);
    const line = this.#lines.get(address) ?? this.#connect(address);
    const fail = (cause) => {
      this.#hangUp(address);
      settle({ cause, isDenied: false });
    };
    if (line.process.state === "crashed") return fail("connection refused");
    let isSettled = false;
    line.write = (bytes) => {
      if (isSettled) return;
      isSettled = true;
      settle({ opcode: bytes[0], body: bytes.slice(bodyOffset(bytes[0])) });
    };
    this.#cluster.world.after(ANSWER_MS, () => {
      if (!isSettled) fail("not answering");
      isSettled = true;
    });
    const frame = new Writer();
    const lengthAt = beginFrame(frame, opcode, 1);
    frame.raw(body);
    frame.endLength(lengthAt);
    line.process.after(0, () => line.session.received(frame.take()));
  }

  #connect(address) {
    const process = this.#cluster.nodes.get(address);
    const line = { process, pendingBytes: 0, pauseReading() {}, resumeReading() {}, end() {} };
    line.session = new X253Session(line, {
      service: process.machine,
      directory: process.machine,
      limits: DEFAULT_LIMITS,
      gate: this.#gate,
      wallMs: () => process.wallMs(),
      requestFlush: (session) => process.after(0.01, () => session.flush()),
    });
    this.#lines.set(address, line);
    return line;
  }

  #hangUp(address) {
    const line = this.#lines.get(address);
    this.#lines.delete(address);
    line?.process.after(0.1, () => line.session.closed());
  }
}

export const namesOf = (keys) => keys.map(({ key }) => Buffer.from(key).toString("latin1"));

/**
 * Runs it again and again while the faults go on. Some big keys are never written again. Each run must list
 * them all, or say that it has skipped something, and must account for every node's traffic.
 */
export class TopClients {
  readonly #cluster: Cluster;
  readonly #keys: string[];
  readonly #faults: string[] = [];
  #isRunning = true;
  #run: TopRun | null = null;

  /** Works on the keyspace `test`, which must be healthy. A cache promises no key. */
  constructor(cluster: Cluster) {
    this.#cluster = cluster;
    const client = new SimClient(cluster, { via: cluster.live[0].address, keyspace: "test" });
    const isKept = cluster.keyspace().evict === "none";
    this.#keys = Array.from({ length: 12 }, (_, index) => `big:${index}`).filter((key, index) => {
      const reply = index % 2 === 0
        ? client.call("SET", key, "v".repeat(5000))
        : client.call("RPUSH", key, ...Array(50).fill("v".repeat(100)));
      return !reply.startsWith("-") && isKept;
    });
    this.#next();
  }

  stop(): void {
    this.#isRunning = false;
    this.#cluster.runUntil(() => this.#run === null, "weft top ends");
    this.#cluster.run(1);
    assert.deepEqual(this.#faults, []);
    assert(this.#cluster.live.every(({ machine }) => !machine.samples.isActive));
  }

  #next(): void {
    const { world, world: { random }, live } = this.#cluster;
    if (this.#run?.isDone) this.#check(this.#run);
    if (this.#run === null && !this.#isRunning) return;
    if (this.#run === null && live.length > 0) {
      const sampleMs = random.pick([0, 0, 20, 300]);
      const server = random.pick(live).address;
      this.#run = new TopRun(this.#cluster, { server, keyspace: "test", count: 100, sampleMs });
    }
    world.after(random.scaled(5, 300), () => this.#next());
  }

  #check({ report, error }: TopRun): void {
    const { world } = this.#cluster;
    const fault = (what) => this.#faults.push(`at ${world.nowMs} ms, weft top ${what}`);
    this.#run = null;
    if (error !== undefined) {
      if (!["unreachable", "unavailable"].includes(error.code)) fault(`fails: ${error.stack}`);
      return;
    }
    const { hot, big: { keys, skipped } } = report;
    const names = namesOf(keys);
    world.count(skipped.length === 0 ? "top" : "top skips slots");
    if (hot?.keys.length > 0) world.count("top finds hot keys");
    if (hot?.leftOut.length > 0) world.count("top leaves a node out");
    if (new Set(names).size < names.length) fault("repeats a key");
    // Other clients' keys may fill the list.
    if (skipped.length > 0 || keys[99]?.bytes >= 5000) return;
    const missed = this.#keys.filter((key) => !names.includes(key));
    if (missed.length > 0) fault(`misses ${missed} and does not say so`);
  }
}
