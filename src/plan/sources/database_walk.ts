/** A scan of one database of one Redis, which sizes the keys that it meets and keeps a sample of them. */
import { Buffer } from "node:buffer";
import { slotOf } from "../../placement/slots.ts";
import { commandRefused, ErrorReply, type RedisConnection } from "../../transfer/mod.ts";
import type { KeyType } from "../key_shape.ts";
import type { SourceScope } from "./findings.ts";
import type { SizedKey } from "./key_measurement.ts";
import type { KeyReader } from "./key_reader.ts";
import { PrioritySample } from "./priority_sample.ts";
import type { DatabaseInfo } from "./server_info.ts";

const PAGE_KEYS = 500;

export class DatabaseWalk {
  readonly info: DatabaseInfo;
  readonly sample: PrioritySample<SizedKey>;
  /** Also those that do not match. */
  seenCount = 0;
  forbiddenCount = 0;
  readonly typeCounts = new Map<KeyType, number>();
  readonly modules = new Map<string, { count: number; example: Buffer }>();
  isComplete = false;
  /** A scan follows the keys' hashes, except that since Redis 7.4 a cluster's goes slot by slot. */
  isInSlotOrder = true;
  lastSlot = 0;
  #bytes = 0;
  #squaredBytes = 0;
  #cursor = "0";
  readonly #scope: SourceScope;

  constructor(info: DatabaseInfo, sampleKeys: number, scope: SourceScope) {
    this.info = info;
    this.sample = new PrioritySample(sampleKeys);
    this.#scope = scope;
  }

  /** How many keys each one that was seen stands for. */
  get expansion(): number {
    return this.isComplete ? 1 : Math.max(1, this.info.keys / Math.max(1, this.seenCount));
  }

  /** Of all its keys in Redis, to judge by those that were seen. */
  get estimatedBytes(): number {
    return this.#bytes * this.expansion;
  }

  get variance(): number {
    return this.varianceOf(this.#bytes, this.#squaredBytes);
  }

  /** Of a total that is estimated from the sum of the seen keys' figures, and that of their squares. */
  varianceOf(sum: number, sumOfSquares: number): number {
    const { expansion } = this;
    const spread = sumOfSquares - sum ** 2 / Math.max(1, this.seenCount);
    return expansion * (expansion - 1) * Math.max(0, spread);
  }

  /** The connection must be in this database. The pattern is matched here, so as to count the other keys. */
  async step(connection: RedisConnection, reader: KeyReader): Promise<void> {
    const reply = await connection.call("scan", this.#cursor, "count", `${PAGE_KEYS}`);
    if (reply instanceof ErrorReply) throw commandRefused("SCAN", reply);
    const [cursor, keys] = reply as [Buffer, Buffer[]];
    this.#cursor = `${cursor}`;
    this.isComplete = this.#cursor === "0";
    this.seenCount += keys.length;
    for (let at = 0; this.isInSlotOrder && at < keys.length; at++) {
      const slot = slotOf(keys[at], 0, keys[at].length);
      this.isInSlotOrder = slot >= this.lastSlot;
      this.lastSlot = slot;
    }
    this.#scope.onKeys(keys.length);
    const { sized, ofModules, forbiddenCount } = await reader.size(
      keys.filter((key) => this.#scope.matches(key)),
    );
    this.forbiddenCount += forbiddenCount;
    for (const { key, type, size } of sized) {
      this.#bytes += size;
      this.#squaredBytes += size ** 2;
      this.typeCounts.set(type, (this.typeCounts.get(type) ?? 0) + 1);
      // A key is part of a reply, all of which it would keep in memory.
      this.sample.offer({ key: Buffer.from(key), type, size });
    }
    for (const { key, type } of ofModules) {
      const { count = 0, example = key } = this.modules.get(type) ?? {};
      this.modules.set(type, { count: count + 1, example });
    }
  }
}
