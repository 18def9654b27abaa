/**
 * Runs one phase. Each client is a loop that draws a batch of operations, sends its reads as one
 * call and its writes as another, and waits for both.
 *
 * At a fixed rate every batch has a time at which it is due. One that starts late, because all the
 * clients were busy, is timed from then, so a stall shows in the latency of all that it delayed.
 */
import { setTimeout as delay } from "node:timers/promises";
import type { Driver } from "./driver.ts";
import { type Distribution, KeyChooser } from "./key_chooser.ts";
import { Meter, type OperationName, type PhaseResult } from "./meter.ts";
import { Random } from "./random.ts";
import { type Scratch, WorkloadRecords } from "./records.ts";

const MIXES = {
  load: { readShare: 0, write: "insert" },
  a: { readShare: 0.5, write: "update" },
  b: { readShare: 0.95, write: "update" },
  c: { readShare: 1, write: "update" },
  d: { readShare: 0.95, write: "insert" },
  f: { readShare: 0.5, write: "read-modify-write" },
  w: { readShare: 0, write: "update" },
} as const satisfies Record<string, { readShare: number; write: OperationName }>;

export type Workload = keyof typeof MIXES;
export const WORKLOADS = Object.keys(MIXES) as Workload[];

/** Keeps a store that refuses at once from being asked in a tight loop. */
const ERROR_PAUSE_MS = 10;
/** No timer is finer, so this much lateness is not held against the store. */
const TIMER_STEP_MS = 1;
const GIVE_UP_MS = 20_000;

export interface PhaseOptions {
  workload: Workload;
  records: number;
  /** The phase ends at whichever comes first. `load` ignores both, and writes each record once. */
  operations?: number;
  durationMs?: number;
  distribution: Distribution;
  /** Records take the sizes in turn. */
  keySizes: number[];
  valueSizes: number[];
  /** They take the drivers in turn. */
  clients: number;
  batch: number;
  /** Operations a second over all clients. Without it, each goes as fast as it is answered. */
  rate?: number;
  seed?: number;
  timeline?: boolean;
  /** Told, ten times a second, how many operations have ended. */
  onProgress?(operations: number, elapsedMs: number): void;
}

export function runPhase(drivers: Driver[], options: PhaseOptions): Promise<PhaseResult> {
  return new WorkloadPhase(options).run(drivers);
}

/** One call's records. */
class RecordBatch {
  readonly records: number[] = [];
  count = 0;

  add(record: number): void {
    this.records[this.count++] = record;
  }
}

class WorkloadPhase {
  readonly #options: PhaseOptions;
  readonly #mix: typeof MIXES[Workload];
  readonly #loading: boolean;
  readonly #random: Random;
  readonly #chooser: KeyChooser;
  readonly #records: WorkloadRecords;
  readonly #meter: Meter;
  readonly #operationsMax: number;
  readonly #endMs: number;
  /** By place in a batch. Drivers copy what they are given, so all clients share these. */
  readonly #scratches: Scratch[];
  #issued = 0;
  #gaveUp = false;

  constructor(options: PhaseOptions) {
    const { workload, records, distribution } = options;
    this.#options = options;
    this.#mix = MIXES[workload];
    this.#loading = workload === "load";
    this.#random = new Random((options.seed ?? 1) * WORKLOADS.length + WORKLOADS.indexOf(workload));
    this.#chooser = new KeyChooser(records, distribution, workload === "d", this.#random);
    this.#records = new WorkloadRecords(options.keySizes, options.valueSizes);
    this.#scratches = Array.from({ length: options.batch }, () => this.#records.scratch());
    this.#meter = new Meter();
    const { durationMs = Infinity, operations = durationMs < Infinity ? Infinity : records } =
      options;
    this.#operationsMax = this.#loading ? records : operations;
    this.#endMs = this.#loading ? Infinity : this.#meter.startMs + durationMs;
  }

  async run(drivers: Driver[]): Promise<PhaseResult> {
    const { clients, workload, timeline = false, onProgress } = this.#options;
    const meter = this.#meter;
    const reporter = setInterval(() => {
      onProgress?.(meter.operations + meter.errors, performance.now() - meter.startMs);
    }, 100);
    try {
      const start = (_: unknown, index: number) => this.#client(drivers[index % drivers.length]);
      await Promise.all(Array.from({ length: clients }, start));
    } finally {
      clearInterval(reporter);
    }
    return meter.result(workload, this.#chooser.count, this.#gaveUp, timeline);
  }

  async #client(driver: Driver): Promise<void> {
    const { batch, rate } = this.#options;
    const reads = new RecordBatch();
    const writes = new RecordBatch();
    while (this.#issued < this.#operationsMax && !this.#gaveUp) {
      let sinceMs = performance.now();
      const first = this.#issued;
      const dueMs = rate === undefined ? sinceMs : this.#meter.startMs + first * 1000 / rate;
      if (Math.max(sinceMs, dueMs) >= this.#endMs) return;
      const end = this.#issued = Math.min(first + batch, this.#operationsMax);
      if (dueMs > sinceMs) {
        await delay(dueMs - sinceMs);
        sinceMs = Math.min(performance.now(), dueMs + TIMER_STEP_MS);
      } else sinceMs = dueMs;

      this.#draw(first, end, reads, writes);
      const reading = reads.count > 0 ? this.#read(driver, reads, sinceMs) : null;
      if (writes.count > 0) await this.#write(driver, writes, sinceMs);
      if (reading !== null) await reading;
    }
  }

  #draw(first: number, end: number, reads: RecordBatch, writes: RecordBatch): void {
    const { readShare, write } = this.#mix;
    const chooser = this.#chooser;
    reads.count = writes.count = 0;
    for (let index = first; index < end; index++) {
      if (this.#loading) writes.add(index);
      else if (this.#random.fraction() < readShare) reads.add(chooser.existing());
      else writes.add(write === "insert" ? chooser.fresh() : chooser.existing());
    }
  }

  #keysOf({ records, count }: RecordBatch): Uint8Array[] {
    const keys = new Array<Uint8Array>(count);
    for (let at = 0; at < count; at++) {
      keys[at] = this.#records.key(records[at], this.#scratches[at]);
    }
    return keys;
  }

  #valuesOf({ records, count }: RecordBatch): Uint8Array[] {
    const values = new Array<Uint8Array>(count);
    for (let at = 0; at < count; at++) {
      values[at] = this.#records.value(records[at], this.#random.u32(), this.#scratches[at]);
    }
    return values;
  }

  async #read(driver: Driver, batch: RecordBatch, sinceMs: number): Promise<void> {
    try {
      const values = await driver.get(this.#keysOf(batch));
      this.#meter.succeeded("read", batch.count, sinceMs);
      this.#check(batch, values);
    } catch (error) {
      await this.#failed(batch, error);
    }
  }

  async #write(driver: Driver, batch: RecordBatch, sinceMs: number): Promise<void> {
    const { write } = this.#mix;
    const { records, count } = batch;
    try {
      if (write === "read-modify-write") this.#check(batch, await driver.get(this.#keysOf(batch)));
      await driver.put(this.#keysOf(batch), this.#valuesOf(batch));
      this.#meter.succeeded(write, count, sinceMs);
    } catch (error) {
      await this.#failed(batch, error);
    }
    if (write !== "insert" || this.#loading) return;
    for (let index = 0; index < count; index++) this.#chooser.inserted(records[index]);
  }

  #check(batch: RecordBatch, values: (Uint8Array | null)[]): void {
    for (let index = 0; index < batch.count; index++) {
      const value = values[index];
      if (value === null) this.#meter.misses++;
      else if (!this.#records.isValueOf(batch.records[index], value)) this.#meter.wrongValues++;
    }
  }

  #failed(batch: RecordBatch, error: unknown): Promise<void> {
    this.#meter.failed(batch.count, error);
    this.#gaveUp ||= performance.now() - this.#meter.succeededAtMs > GIVE_UP_MS;
    return delay(ERROR_PAUSE_MS);
  }
}
