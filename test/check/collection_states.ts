/**
 * Checks the replies for a few keys that one client writes, a request at a time. It keeps every state
 * that they can be in: there are several once a key may have expired or been evicted, or a write's
 * outcome is unknown. A reply that fits none of them means that a change was lost, repeated or invented.
 */
import { isDeepStrictEqual } from "node:util";
import { Keys, normalized, type Reply, type Value } from "./collection_model.ts";

/** One command, or a transaction's. */
export type Commands = string[][];

const SHOWN_CHARS_MAX = 300;

/** The commands that read all of a value. */
export function wholeReads(key: string, type: Value["type"]): Commands {
  return {
    string: [["get", key]],
    list: [["lrange", key, "0", "-1"]],
    set: [["smembers", key]],
    hash: [["hgetall", key]],
    zset: [["zrange", key, "0", "-1", "withscores"]],
    stream: [["xrange", key, "-", "+"], ["xpending", key, "g", "-", "+", "100000"]],
  }[type];
}

/** With each long word cut short. */
export function brief(value: unknown): string {
  const cut = (_: string, item) => typeof item === "string" ? item.slice(0, 14) : item;
  const text = JSON.stringify(value, cut);
  return text.length > SHOWN_CHARS_MAX
    ? `${text.slice(0, SHOWN_CHARS_MAX)}... (${text.length})`
    : text;
}

export class CollectionStates {
  all: Keys[] = [new Keys()];
  /** A write may yet take effect, at any time. No other may follow it. */
  isInDoubt = false;
  /** Nothing more can be said of its keys. */
  isLost = false;
  #doubtful: Commands | null = null;
  /** Further states, in which that write has happened. */
  #applied: Keys[] = [];

  constructor(readonly keys: string[], readonly isCache: boolean) {}

  /** Whether any reply or write is known, of which an audit could find a trace. */
  isUsed = false;

  /** Reads that tell the states apart, each a request. */
  get audit(): Commands[] {
    return this.keys.flatMap((key) => {
      const types = new Set(
        this.#withDoubtful().flatMap(({ values }) => values.get(key)?.type ?? []),
      );
      return [[["type", key]], ...[...types].map((type) => wholeReads(key, type))];
    });
  }

  /** Throws unless some state gives these replies, and goes on from those that do. */
  answered(commands: Commands, replies: Reply[]): void {
    if (this.isLost) return;
    this.isUsed = true;
    const early = this.#following(this.all, commands, replies);
    // The doubtful write has happened in these, and cannot happen again.
    const late = this.#following(this.#afterDoubtful(), commands, replies);
    if (early.length + late.length === 0) this.#fail(commands, replies);
    if (early.length === 0) this.#doubtful = null;
    this.all = early.length === 0 ? late : early;
    this.#applied = early.length === 0 ? [] : late;
  }

  /** For a read that ran at the same time as the last request, and so saw the state before or after it. */
  overlapped(commands: Commands, replies: Reply[], before: Keys[]): void {
    if (this.isLost || this.#following(before, commands, replies).length > 0) return;
    this.answered(commands, replies);
  }

  /** For a write whose outcome is unknown. */
  unanswered(commands: Commands): void {
    this.isLost ||= this.isInDoubt || commands.some(([name]) => name === "spop");
    this.isInDoubt = this.isUsed = true;
    this.#doubtful = commands;
  }

  #withDoubtful(): Keys[] {
    return [...this.all, ...this.#afterDoubtful()];
  }

  #afterDoubtful(): Keys[] {
    if (this.#doubtful === null) return [];
    return [...this.#applied, ...this.#following(this.all, this.#doubtful, null)];
  }

  /** Without replies, whatever the commands may leave. */
  #following(states: Keys[], commands: Commands, replies: Reply[] | null): Keys[] {
    const seen = replies?.map((reply, at) => normalized(commands[at][0], reply));
    const found: Keys[] = [];
    for (const state of states.flatMap((state) => this.#withVanished(state, commands))) {
      const due = commands.map((words, at) => state.apply(words, replies?.[at] ?? null));
      if (seen !== undefined && !isDeepStrictEqual(due, seen)) continue;
      if (!found.some(({ values }) => isDeepStrictEqual(values, state.values))) found.push(state);
    }
    return found;
  }

  /** Copies of the state, less each choice of the named keys that may be gone. */
  #withVanished(state: Keys, commands: Commands): Keys[] {
    const states = [state.copy()];
    for (const [key, { expires }] of state.values) {
      if (!(expires || this.isCache) || !commands.some((words) => words.includes(key))) continue;
      const without = states.map((one) => one.copy());
      for (const { values } of without) values.delete(key);
      states.push(...without);
    }
    return states;
  }

  #fail(commands: Commands, replies: Reply[]): never {
    const state = this.all[0].copy();
    const due = commands.map((words, at) => state.apply(words, replies[at]));
    const seen = replies.map((reply, at) => normalized(commands[at][0], reply));
    throw new Error(
      `no state of ${this.all.length} fits ${brief(commands)}\n  seen ${brief(seen)}\n  due  ${
        brief(due)
      }`,
    );
  }
}
