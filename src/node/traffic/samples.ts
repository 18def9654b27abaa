/**
 * Samples of the keys that this node's clients use. They exist only while someone has asked for one. Each
 * operation is seen once, here at its origin, however often it is forwarded or retried.
 */
import type { SampleResult } from "../../../protocol/inspect.ts";
import { KEY_BYTES_MAX, Kind, type Request } from "../../../protocol/operation.ts";
import {
  type CommandTime,
  slowestOf,
  trafficBetween,
  type TrafficSpan,
} from "../../../protocol/traffic.ts";
import { COMMANDS, type Handler, type Operation } from "../../commands/mod.ts";
import type { Context } from "../../link/context.ts";
import { HotKeyTable } from "./hot_keys.ts";
import type { TrafficMeter } from "./meter.ts";

export const SAMPLES_MAX = 8;
/** Up to so many keys in a tick are all counted. Beyond that, each that is counted stands for several. */
const KEYS_PER_TICK = 400;
/** A key counts as one more for each so many of its bytes, since it is hashed and perhaps copied. */
const BYTES_PER_KEY = 256;

export class KeySample {
  commands: CommandTime[] = [];
  readonly table: HotKeyTable;

  constructor(
    readonly keyspaces: ReadonlySet<number>,
    readonly untilMs: number,
    readonly before: TrafficSpan,
    seed: number,
  ) {
    this.table = new HotKeyTable(seed);
  }
}

export class KeySamples {
  /** Call `add` only while it is. */
  isActive = false;
  readonly #context: Context;
  readonly #traffic: TrafficMeter;
  readonly #samples = new Set<KeySample>();
  /** One operation in so many is counted, by chance, so as not to keep step with a pipeline. */
  #stride = 1;
  #random = 1;
  #keysInTick = 0;
  /** Of the request whose keys are being visited. */
  #keyspace = 0;
  #writes = false;

  constructor(context: Context, traffic: TrafficMeter) {
    this.#context = context;
    this.#traffic = traffic;
    traffic.commands.onReading = (times) => {
      for (const sample of this.#samples) {
        sample.commands = slowestOf([...sample.commands, ...times], Infinity);
      }
    };
  }

  /** Null if there are too many already. */
  start(keyspaces: readonly number[], limitMs: number): KeySample | null {
    if (this.#samples.size >= SAMPLES_MAX) return null;
    const context = this.#context;
    // What has run so far is no part of it.
    this.#traffic.commands.read(context.nowMs);
    const sample = new KeySample(
      new Set(keyspaces),
      context.nowMs + limitMs,
      this.#traffic.totals(),
      context.randomBits(30),
    );
    if (!this.isActive) this.#stride = 1;
    this.#samples.add(sample);
    this.isActive = true;
    return sample;
  }

  /** Null if it has been dropped. */
  end(sample: KeySample, count: number): SampleResult | null {
    if (!this.#samples.has(sample)) return null;
    this.#traffic.commands.read(this.#context.nowMs);
    const traffic = trafficBetween(sample.before, this.#traffic.totals());
    const result = { keys: sample.table.hottest(count), traffic, commands: sample.commands };
    this.drop(sample);
    return result;
  }

  drop(sample: KeySample): void {
    this.#samples.delete(sample);
    this.isActive = this.#samples.size > 0;
    // Its connection may keep hold of it for long.
    sample.table.clear();
  }

  tick(): void {
    if (!this.isActive) return;
    if (this.#keysInTick < KEYS_PER_TICK / 4) this.#stride = Math.ceil(this.#stride / 2);
    this.#keysInTick = 0;
    for (const sample of this.#samples) {
      if (this.#context.nowMs >= sample.untilMs) this.drop(sample);
    }
  }

  add({ request, handler, keyspace, span }: Operation): void {
    this.#random = Math.imul(this.#random, 1_664_525) + 1_013_904_223 | 0;
    if ((this.#random >>> 0) * this.#stride >= 2 ** 32) return;
    if (request.kind !== Kind.Transaction) this.#addRequest(keyspace, handler, request);
    else {
      const steps = request.steps ?? [];
      for (let at = 0; at < steps.length; at++) {
        this.#addRequest(span?.[at] ?? keyspace, COMMANDS.handlerOf(steps[at]), steps[at]);
      }
    }
    if (this.#keysInTick < KEYS_PER_TICK) return;
    this.#stride *= 2;
    this.#keysInTick = KEYS_PER_TICK / 2;
  }

  #addRequest(keyspace: number, handler: Handler, request: Request): void {
    const { kind, scope } = handler;
    // A check only guards other steps, and a wait only keeps a blocked client's place.
    if (kind === 0 || kind === Kind.Check || kind === Kind.Wait) return;
    if (scope !== "key" && scope !== "keys") return;
    this.#keyspace = keyspace;
    this.#writes = handler.writes;
    handler.forEachKey(request, this.#addKey);
  }

  readonly #addKey = (key: Uint8Array, start: number, end: number): void => {
    if (end - start > KEY_BYTES_MAX) return;
    this.#keysInTick += 1 + Math.floor((end - start) / BYTES_PER_KEY);
    for (const { keyspaces, table } of this.#samples) {
      if (!keyspaces.has(this.#keyspace)) continue;
      table.add(this.#keyspace, key, start, end, this.#writes, this.#stride);
    }
  };
}
