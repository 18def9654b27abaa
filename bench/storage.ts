/**
 * Measures the store alone: memory over every copy of a keyspace, and time per operation.
 *
 * One process holds all the primaries, backups and parity of 256 or so partitions, so its RSS stands
 * for the sum over a cluster's nodes. Each scenario runs in a process of its own, or it would reuse
 * what the last one freed. With no argument it runs them all.
 */
import { spawnSync } from "node:child_process";
import process from "node:process";
import { fileURLToPath } from "node:url";
import type { TierName } from "../protocol/admin.ts";
import { Writer, writeU32 } from "../protocol/bytes.ts";
import { codeFor } from "../src/coding/mod.ts";
import { createStore, Parity, type Store } from "../src/storage/mod.ts";

const KEY_BYTES = 24;
const TOLERATE = 2;
const BATCH = 256;
const TIMED_OPERATIONS = 1_000_000;
const CHURN_ROUNDS = 5;

interface Scenario {
  tier: TierName;
  data: number;
  keys: number;
  valueBytes: number[];
  partitions?: number;
  /** Overwrites everything with sizes from half to one and a half times the mean. */
  churns?: boolean;
}

const SCENARIOS: Record<string, Scenario> = {
  "all-encoding-3+2": { tier: "all-encoding", data: 3, keys: 4e6, valueBytes: [8, 32] },
  "all-encoding-8+2": { tier: "all-encoding", data: 8, keys: 4e6, valueBytes: [8, 32] },
  "replicate": { tier: "replicate", data: 1, keys: 4e6, valueBytes: [8, 32] },
  "hybrid-1k": { tier: "hybrid", data: 3, keys: 1e6, valueBytes: [1024] },
  "hybrid-16k": { tier: "hybrid", data: 3, keys: 128_000, valueBytes: [16384] },
  "cached": { tier: "replicate", data: 1, keys: 50_000, valueBytes: [32] },
  "one-partition": { tier: "replicate", data: 1, keys: 4e6, valueBytes: [8, 32], partitions: 1 },
  "churn-20": { tier: "all-encoding", data: 3, keys: 2e6, valueBytes: [8, 32], churns: true },
  "churn-100": { tier: "all-encoding", data: 3, keys: 1e6, valueBytes: [100], churns: true },
  "churn-1k": { tier: "hybrid", data: 3, keys: 250_000, valueBytes: [1024], churns: true },
};

interface Partition {
  primary: Store;
  backups: Store[];
  parities: Parity[];
  column: number;
}

function scramble(x: number): number {
  x = Math.imul(x ^ x >>> 16, 0x21f0aaad);
  x = Math.imul(x ^ x >>> 15, 0x735a2d97);
  return (x ^ x >>> 15) >>> 1;
}

class Keyspace {
  readonly meter = { usedBytes: 0 };
  /** Time in the primaries' puts, in one backup, and in maintenance on all copies. */
  spentMs = { put: 0, apply: 0, maintain: 0 };
  longestBatchMs = 0;
  readonly #partitions: Partition[] = [];
  readonly #key = new Uint8Array(KEY_BYTES).fill(0x6b);
  readonly #value = Uint8Array.from({ length: 32768 }, (_, i) => scramble(i));
  readonly #update = new Writer();
  readonly #written: Partition[] = [];
  readonly #ends = new Int32Array(BATCH + 1);
  #position = 0;

  constructor({ tier, data, partitions = 256 }: Scenario) {
    const meter = this.meter;
    const rows = Array.from({ length: TOLERATE }, (_, row) => row);
    const columns = Array.from({ length: data }, (_, column) => column);
    for (let group = 0; group < Math.floor(partitions / data); group++) {
      const parities = (data === 1 ? [] : rows).map((row) =>
        new Parity(tier, columns.map((column) => codeFor(data).coefficient(row, column)), meter)
      );
      for (const column of columns) {
        const options = { sharedSeed: scramble(group * data + column), meter };
        const primary = createStore(tier, { ...options, holdsCoded: true });
        const backups = rows.map(() => createStore(tier, { ...options, holdsCoded: data === 1 }));
        primary.lead();
        this.#partitions.push({ primary, backups, parities, column });
      }
    }
  }

  /** Makes `count` puts, each an update of its own, and maintains the partitions between batches. */
  write(count: number, idOf: (i: number) => number, lengthOf: (id: number) => number): void {
    const update = this.#update;
    for (let first = 0; first < count; first += BATCH) {
      const size = Math.min(BATCH, count - first);
      const startMs = performance.now();
      update.length = 0;
      for (let i = 0; i < size; i++) {
        const id = idOf(first + i);
        const { primary } = this.#written[i] = this.#route(id);
        primary.begin(update, ++this.#position);
        primary.put(this.#key, 0, KEY_BYTES, this.#value, i, i + lengthOf(id), 0, 0);
        primary.end();
        this.#ends[i + 1] = update.length;
      }
      const putMs = performance.now();
      for (let i = 0; i < size; i++) this.#ship(this.#written[i], this.#ends[i], this.#ends[i + 1]);
      const appliedMs = performance.now();
      this.#maintain(this.#partitions[first / BATCH % this.#partitions.length]);
      this.spentMs.put += putMs - startMs;
      this.spentMs.apply += (appliedMs - putMs) / TOLERATE;
      this.spentMs.maintain += performance.now() - appliedMs;
      this.longestBatchMs = Math.max(this.longestBatchMs, putMs - startMs);
    }
  }

  read(count: number, keys: number): void {
    for (let i = 0; i < count; i++) {
      const { primary } = this.#route(scramble(i) % keys);
      if (!primary.find(this.#key, 0, KEY_BYTES)) throw new Error("a key is lost");
      primary.loadValue();
    }
  }

  /** Nanoseconds for each of `count` puts since the last call. */
  takeTimes(count: number): Record<string, number> {
    const spent = Object.entries(this.spentMs);
    this.spentMs = { put: 0, apply: 0, maintain: 0 };
    return Object.fromEntries(spent.map(([name, ms]) => [name, Math.round(ms * 1e6 / count)]));
  }

  #route(id: number): Partition {
    writeU32(this.#key, KEY_BYTES - 4, id);
    return this.#partitions[scramble(id) % this.#partitions.length];
  }

  #ship({ backups, parities, column }: Partition, start: number, end: number): void {
    for (const backup of backups) backup.apply(this.#update.bytes, start, end, this.#position);
    for (const parity of parities) parity.apply(column, this.#update.bytes, start, end);
  }

  #maintain(partition: Partition): void {
    const primary = partition.primary;
    while (primary.needsMaintenance(0)) {
      this.#update.length = 0;
      primary.begin(this.#update, ++this.#position);
      primary.maintain(0);
      primary.end();
      this.#ship(partition, 0, this.#update.length);
    }
  }
}

function measure(scenario: Scenario): Record<string, unknown> {
  const { keys, valueBytes } = scenario;
  const round = (value: number) => Number(value.toPrecision(4));
  const lengthOf = (id: number) => valueBytes[id % valueBytes.length];
  const meanBytes = valueBytes.reduce((sum, bytes) => sum + bytes) / valueBytes.length;
  const keyspace = new Keyspace(scenario);
  const grownKeys = keys * 3 / 4;
  keyspace.write(keys / 4, (i) => i, lengthOf);
  keyspace.takeTimes(1);
  keyspace.longestBatchMs = 0;
  const quarterRss = process.memoryUsage.rss();
  keyspace.write(grownKeys, (i) => keys / 4 + i, lengthOf);
  const fullRss = process.memoryUsage.rss();
  const bytesPerKey = (fullRss - quarterRss) / grownKeys;
  const result = {
    rssBytesPerKey: round(bytesPerKey),
    meteredBytesPerKey: round(keyspace.meter.usedBytes / keys),
    timesPayload: round(bytesPerKey / (KEY_BYTES + meanBytes)),
    longestBatchMs: round(keyspace.longestBatchMs),
    insertNs: keyspace.takeTimes(grownKeys),
  };
  if (scenario.churns) {
    let writes = 0;
    const changing = () => Math.round(meanBytes / 2) + scramble(writes++) % (meanBytes + 1);
    for (let pass = 0; pass < CHURN_ROUNDS; pass++) keyspace.write(keys, (i) => i, changing);
    const timesFresh = round(1 + (process.memoryUsage.rss() - fullRss) / (bytesPerKey * keys));
    return { ...result, timesFresh, resizeNs: keyspace.takeTimes(writes) };
  }
  const count = Math.min(TIMED_OPERATIONS, Math.floor(2e8 / meanBytes));
  keyspace.write(count, (i) => scramble(i) % keys, lengthOf);
  const startMs = performance.now();
  keyspace.read(count, keys);
  const findNs = Math.round((performance.now() - startMs) * 1e6 / count);
  return { ...result, overwriteNs: keyspace.takeTimes(count), findNs };
}

const name = process.argv[2];
if (name === undefined) {
  const script = [
    ..."deno" in process.versions ? ["run", "-A"] : [],
    fileURLToPath(import.meta.url),
  ];
  for (const each of Object.keys(SCENARIOS)) {
    const { status } = spawnSync(process.execPath, [...script, each], { stdio: "inherit" });
    if (status !== 0) process.exitCode = 1;
  }
} else if (Object.hasOwn(SCENARIOS, name)) {
  console.log(JSON.stringify({ name, ...measure(SCENARIOS[name]) }));
} else {
  console.error(`The scenarios are: ${Object.keys(SCENARIOS).join(", ")}.`);
  process.exitCode = 2;
}
