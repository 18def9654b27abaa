/** The measuring of one key in a Redis, a round trip at a time. */
import type { Buffer } from "node:buffer";
import type { CollectionType, RedisCommand, RedisReply } from "../../transfer/mod.ts";
import { ElementTally, type KeyShape, type KeyType, stringShape } from "../key_shape.ts";

const SCAN_COMMANDS = { hash: "hscan", set: "sscan", zset: "zscan" };
/** Elements that are longer on average are not fetched. */
const FETCHED_ELEMENT_BYTES_MAX = 64 * 1024;
/** About the most that is fetched for each element that is wanted. */
const BYTES_PER_WANTED = 1024;
/** A scan of a sparse table may bring nothing for a while. */
const ROUNDS_MAX = 8;

export interface SizedKey {
  key: Buffer;
  type: KeyType;
  /** What it takes in Redis, or a guess at that. */
  size: number;
}

export interface WantedKey extends SizedKey {
  /** How many of its elements to read. */
  elements: number;
}

export interface MeasuredKey {
  shape: KeyShape;
  /** From measuring only some elements. */
  relativeVariance: number;
  hasFieldExpiry: boolean;
}

export class KeyMeasurement {
  /** The commands to send, or none when it is done. */
  next: RedisCommand[] = [];
  /** Of a hash: some of those that were read. */
  fields: Buffer[] = [];
  readonly key: Buffer;
  readonly #wanted: WantedKey;
  readonly #expires: boolean;
  readonly #length: number;
  #tally: ElementTally | null = null;
  #cursor = "0";
  #rounds = 0;
  #hasChanged = false;

  constructor(wanted: WantedKey, expires: boolean, length: number, knowsSize: boolean) {
    const { key, type, size } = this.#wanted = wanted;
    this.key = key;
    this.#expires = expires;
    this.#length = length;
    if (type === "string") return;
    this.#tally = new ElementTally(type);
    const elementBytes = size / Math.max(1, length);
    if (knowsSize && length > 0 && elementBytes > FETCHED_ELEMENT_BYTES_MAX) {
      this.#tally.addUnread(elementBytes);
    } else {
      // Without its size, one element shows how many more may be fetched.
      this.next = this.#commandsFor(type, knowsSize ? this.#countFor(elementBytes) : 1);
    }
    if (type === "stream") this.next.push(["xinfo", "groups", key]);
  }

  take(replies: RedisReply[] | null): void {
    const tally = this.#tally!;
    const type = this.#wanted.type as CollectionType;
    this.#hasChanged = replies === null;
    for (const [index, reply] of replies?.entries() ?? []) {
      if (this.next[index][0] === "xinfo") countGroups(tally, reply as RedisReply[][]);
      else this.#addElements(tally, reply);
    }
    const left = this.#countFor(tally.payloadBytes / Math.max(1, tally.count)) - tally.count;
    const isOver = this.#hasChanged || type in SCAN_COMMANDS && this.#cursor === "0";
    const isDone = isOver || left <= tally.count || ++this.#rounds === ROUNDS_MAX;
    this.next = isDone ? [] : this.#commandsFor(type, left);
  }

  finish(hasFieldExpiry: boolean): MeasuredKey | null {
    const [tally, length] = [this.#tally, this.#length];
    if (tally === null) {
      const shape = stringShape(this.key, length, this.#expires);
      return { shape, relativeVariance: 0, hasFieldExpiry };
    }
    const isEmptyStream = length === 0 && this.#wanted.type === "stream";
    if (this.#hasChanged || tally.count === 0 && !isEmptyStream) return null;
    const shape = tally.shapeOf(this.key, this.#expires, length);
    return { shape, relativeVariance: tally.relativeVarianceOf(length), hasFieldExpiry };
  }

  #countFor(elementBytes: number): number {
    const { elements } = this.#wanted;
    const fitting = Math.ceil(elements * BYTES_PER_WANTED / (1 + elementBytes));
    return Math.min(this.#length, elements, fitting);
  }

  /** Lists and streams are read at both ends, since finding a list's middle takes long. */
  #commandsFor(type: CollectionType, count: number): RedisCommand[] {
    const { key } = this;
    const [first, last] = [Math.ceil(count / 2), Math.floor(count / 2)];
    if (type === "list") {
      const head: RedisCommand = ["lrange", key, "0", `${Math.max(0, first - 1)}`];
      return last > 0 ? [head, ["lrange", key, `${-last}`, "-1"]] : [head];
    }
    if (type === "stream") {
      const head: RedisCommand = ["xrange", key, "-", "+", "count", `${Math.max(1, first)}`];
      return last > 0 ? [head, ["xrevrange", key, "+", "-", "count", `${last}`]] : [head];
    }
    return [[SCAN_COMMANDS[type], key, this.#cursor, "count", `${Math.max(1, count)}`]];
  }

  #addElements(tally: ElementTally, reply: RedisReply): void {
    const { type, elements } = this.#wanted;
    if (type === "list") { for (const element of reply as Buffer[]) tally.add([element]); }
    else if (type === "stream") { for (const [, words] of reply as Buffer[][][]) tally.add(words); }
    else {
      const [cursor, words] = reply as [Buffer, Buffer[]];
      this.#cursor = `${cursor}`;
      for (let at = 0; at < words.length; at += type === "set" ? 1 : 2) {
        if (type === "set") tally.add([words[at]]);
        else if (type === "zset") tally.add([words[at]], Number(`${words[at + 1]}`));
        else {
          tally.add([words[at], words[at + 1]]);
          if (this.fields.length < elements) this.fields.push(words[at]);
        }
      }
    }
  }
}

function countGroups(tally: ElementTally, groups: RedisReply[][]): void {
  for (const fields of groups) {
    const figure = (name: string) =>
      Number(fields[fields.findIndex((field, at) => at % 2 === 0 && `${field}` === name) + 1]) || 0;
    tally.names += 1 + figure("consumers");
    tally.pending += figure("pending");
  }
}
