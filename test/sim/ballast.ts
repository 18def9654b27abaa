/** Keys that take up a cluster's memory. Their values follow from their numbers, so none is kept. */
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { describeError, isError, Kind, type Result, Status } from "../../protocol/operation.ts";
import type { Cluster, Pending } from "./cluster.ts";
import { Random } from "./random.ts";

const BATCH_KEYS = 64;
const noiseSource = new Random(1);
const NOISE = Uint8Array.from({ length: 64 * 1024 }, () => noiseSource.bits());

export class Ballast {
  count = 0;
  readonly #cluster: Cluster;
  readonly #keyspace: string;
  readonly #prefix: string;
  readonly #valueBytes: number;
  #round = 0;

  /** Goes into the keyspace created last. */
  constructor(cluster: Cluster, { prefix = "ballast", valueBytes = 6000 } = {}) {
    this.#cluster = cluster;
    this.#keyspace = cluster.keyspace().name;
    this.#prefix = prefix;
    this.#valueBytes = valueBytes;
  }

  /** Writes until the fullest node holds this share of its limit, or a write is refused. */
  fill(share: number): this {
    const isFull = () =>
      this.#cluster.live.some(({ machine }) =>
        machine.memoryBytes >= share * machine.options.identity.maxMemoryBytes
      );
    while (!isFull() && this.#add());
    return this;
  }

  /** Writes so many more keys. A cache takes them all. */
  add(count: number): this {
    for (let left = count; left > 0; left--) assert.ok(this.#add(), "a write is refused");
    return this;
  }

  /** Reads every key, and says how many are there. Only a cache may lack any. */
  check(): number {
    const isCache = this.#cluster.keyspace(this.#keyspace).evict === "lru";
    let found = 0;
    this.#forEach((number) => this.#start(Kind.Get, number), (result, number) => {
      if (isCache && result.status === Status.NotFound) return;
      const value = result.value.subarray(result.valueStart, result.valueEnd);
      assert.ok(Buffer.compare(value, this.#valueOf(number)) === 0, `ballast ${number} is wrong`);
      found++;
    });
    return found;
  }

  /** Gives every key other bytes of the same size. */
  overwrite(): void {
    this.#round++;
    this.#forEach((number) => this.#start(Kind.Put, number));
  }

  remove(): void {
    this.#forEach((number) => this.#start(Kind.Delete, number));
    this.count = 0;
  }

  #add(): boolean {
    const { status } = this.#cluster.finish(this.#start(Kind.Put, this.count));
    if (status === Status.OutOfMemory) return false;
    assert.equal(status, Status.Ok);
    this.count++;
    return true;
  }

  #valueOf(number: number): Uint8Array {
    const at = (number * 131 + this.#round * 17) % (NOISE.length - this.#valueBytes);
    return NOISE.subarray(at, at + this.#valueBytes);
  }

  #start(kind: number, number: number): Pending {
    return this.#cluster.start(kind, `${this.#prefix}${number}`, (request) => {
      if (kind === Kind.Put) request.setValue(this.#valueOf(number));
    }, { keyspace: this.#keyspace });
  }

  #forEach(start: (number: number) => Pending, check?: (result: Result, number: number) => void) {
    for (let first = 0; first < this.count; first += BATCH_KEYS) {
      const length = Math.min(BATCH_KEYS, this.count - first);
      Array.from({ length }, (_, at) => start(first + at)).forEach((pending, at) => {
        const result = this.#cluster.finish(pending);
        if (isError(result.status)) {
          assert.fail(`ballast ${first + at}: ${describeError(result.status)}`);
        }
        check?.(result, first + at);
      });
    }
  }
}
