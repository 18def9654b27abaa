/** Queues with many producers and blocking consumers, and the check that no element is popped twice or lost. */
import assert from "node:assert/strict";
import type { Random } from "../sim/random.ts";

const QUEUES = {
  list: ["jobs", "{jobs}2", "mail", "{jobs}moved"],
  zset: ["due", "later"],
  stream: ["log", "feed"],
};
/** Where BLMOVE puts elements. It shares a partition with two of the other lists. */
const MOVED = "{jobs}moved";
const ELEMENT_BYTES_MAX = 400;
const BURST_MAX = 40;

const NOT_APPLIED =
  /^-(TRYAGAIN|LOADING|OOM|NOREPLICAS|MISCONF|EXECABORT|ERR not applied: feature level)/;
const UNKNOWN = /^-ERR outcome unknown/;
/** A consumer may come before the first producer, and a cache may evict a stream. */
const NO_GROUP = /^-(NOGROUP|UNBLOCKED the stream key)/;

export const QUEUE_KEYS = Object.values(QUEUES).flat();

export interface Push {
  commands: string[][];
  elements: string[];
}

export interface BlockingPop {
  words: string[];
  keys: string[];
  timeoutMs: number;
  /** The most elements that it takes out of the queues for good. */
  count: number;
}

function typeOf(key: string): string {
  return Object.keys(QUEUES).find((type) => QUEUES[type].includes(key))!;
}

/** The elements in a reply of any shape, as `Wire` gives it. */
export function elementsIn(reply): string[] {
  return [reply].flat(Infinity).flatMap((item) => /^\$(e\d+)\.*$/.exec(item)?.[1] ?? []);
}

/** Takes all that a key has, without waiting. */
export function drainOf(key: string): string[] {
  return {
    list: ["LPOP", key, "100000"],
    zset: ["ZPOPMIN", key, "100000"],
    stream: ["XREADGROUP", "GROUP", "g", "audit", "STREAMS", key, ">"],
  }[typeOf(key)]!;
}

export class Deliveries {
  readonly #random: Random;
  /** The type of each element's queue, for all that have been sent. */
  readonly #sent = new Map<string, string>();
  readonly #acknowledged = new Set<string>();
  readonly #popped = new Set<string>();
  /** By type, how many elements may have gone to consumers that never saw their replies. */
  readonly #unseen = { list: 0, zset: 0, stream: 0 };

  constructor(random: Random) {
    this.#random = random;
  }

  get poppedCount(): number {
    return this.#popped.size;
  }

  /** The reply to the last of its commands says whether all its elements are in. */
  nextPush(key = this.#random.pick(QUEUE_KEYS)): Push {
    const random = this.#random;
    const type = typeOf(key);
    const length = type === "stream" || random.chance(0.8) ? 1 : random.integer(2, BURST_MAX);
    const elements = Array.from({ length }, (_, index) => `e${this.#sent.size + index}`);
    for (const element of elements) this.#sent.set(element, type);
    const padded = elements.map((name) => name.padEnd(random.scaled(1, ELEMENT_BYTES_MAX), "."));
    const push = {
      list: [random.pick(["LPUSH", "RPUSH"]), key, ...padded],
      zset: ["ZADD", key, ...padded.flatMap((member) => [`${random.integer(0, 9)}`, member])],
      stream: ["XADD", key, "*", "job", ...padded],
    }[type]!;
    const setUp = type === "stream" ? [["XGROUP", "CREATE", key, "g", "0", "MKSTREAM"]] : [];
    return {
      elements,
      commands: [...setUp, ...random.chance(0.2) ? [["MULTI"], push, ["EXEC"]] : [push]],
    };
  }

  nextPop(timeoutMs: number): BlockingPop {
    return { ...this.#draw(timeoutMs), timeoutMs };
  }

  #draw(timeoutMs: number): Omit<BlockingPop, "timeoutMs"> {
    const random = this.#random;
    const type = random.pick(["list", "list", "zset", "stream"]);
    const keys = [
      ...new Set([1, 2, 3].slice(random.integer(0, 2)).map(() => random.pick(QUEUES[type]))),
    ] as string[];
    const seconds = `${timeoutMs / 1000}`;
    const count = random.pick([1, 1, 2, 10]);
    const counted = (end: string) => [seconds, `${keys.length}`, ...keys, end, "COUNT", `${count}`];
    if (type === "stream") {
      const options = [
        "GROUP",
        "g",
        `c${random.integer(1, 3)}`,
        "COUNT",
        `${count}`,
        "BLOCK",
        `${timeoutMs}`,
      ];
      const words = ["XREADGROUP", ...options, "STREAMS", ...keys, ...keys.map(() => ">")];
      return { words, keys, count: count * keys.length };
    }
    if (type === "list" && random.chance(0.25)) {
      return {
        words: ["BLMOVE", keys[0], MOVED, "LEFT", "RIGHT", seconds],
        keys: [keys[0]],
        count: 0,
      };
    }
    if (random.chance(0.3)) {
      const words = type === "list"
        ? ["BLMPOP", ...counted("LEFT")]
        : ["BZMPOP", ...counted("MAX")];
      return { words, keys, count };
    }
    const name = random.pick(type === "list" ? ["BLPOP", "BRPOP"] : ["BZPOPMIN", "BZPOPMAX"]);
    return { words: [name, ...keys, seconds], keys, count: 1 };
  }

  /** A push that gets no replies needs no call. */
  pushed({ elements }: Push, replies): void {
    const reply = String([replies.at(-1)].flat().at(-1));
    const isAcknowledged = /^(:|\$\d)/.test(reply);
    assert(
      isAcknowledged || NOT_APPLIED.test(reply) || UNKNOWN.test(reply),
      `a push gets ${reply}`,
    );
    for (const element of elements) {
      if (isAcknowledged) this.#acknowledged.add(element);
      else if (NOT_APPLIED.test(reply)) this.#sent.set(element, "nothing");
    }
  }

  /** Says whether it was served. */
  answered(pop: BlockingPop, reply): boolean {
    const command = pop.words.join(" ");
    if (UNKNOWN.test(reply)) this.unanswered(pop);
    else if (reply === "*-1") assert(pop.timeoutMs > 0, `${command} times out`);
    else if (!NOT_APPLIED.test(reply) && !NO_GROUP.test(reply)) {
      assert.notDeepEqual(elementsIn(reply), [], `${command} gets ${reply}`);
      if (pop.count > 0) this.#take(pop.keys[0], reply, command);
      return true;
    }
    return false;
  }

  /** Takes the reply to `drainOf`, and returns its elements. */
  drained(key: string, reply): string[] {
    assert(reply[0] !== "-" || NO_GROUP.test(reply), `draining ${key} gets ${reply}`);
    this.#take(key, reply, "draining");
    return elementsIn(reply);
  }

  /** It may have taken something. */
  unanswered({ keys, count }: BlockingPop): void {
    this.#unseen[typeOf(keys[0])] += count;
  }

  /** Call it once every key has been drained. */
  checkNoneLost(): void {
    for (const [type, unseenCount] of Object.entries(this.#unseen)) {
      const lost = [...this.#acknowledged].filter((element) =>
        this.#sent.get(element) === type && !this.#popped.has(element)
      );
      assert(
        lost.length <= unseenCount,
        `${lost} are lost; only ${unseenCount} may have been popped unseen`,
      );
    }
  }

  #take(key: string, reply, how: string): void {
    for (const element of elementsIn(reply)) {
      assert.equal(this.#sent.get(element), typeOf(key), `${element} was never pushed there`);
      assert(!this.#popped.has(element), `${element} is popped twice, now by ${how}`);
      this.#popped.add(element);
    }
  }
}
