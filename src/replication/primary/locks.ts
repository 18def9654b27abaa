/** The keys that a partition's intents have locked. Only its primary needs to know. */
import { hasOption, Phase, phaseOf, PhaseOption } from "../../../protocol/phase.ts";
import { hasCall, type Runnable } from "../../commands/mod.ts";
import { hashKey } from "../../storage/mod.ts";

/** Whether it may touch keys that it does not name, as a script does. */
export function touchesAnyKey(op: Runnable): boolean {
  return hasOption(op.request, PhaseOption.Whole) || hasCall(op, (call) => call.readsOtherKeys);
}

export function locksAllKeys(op: Runnable): boolean {
  return phaseOf(op.request) === Phase.Prepare && touchesAnyKey(op);
}

/** Whether it only ends a transaction. That is never refused, and waits for no other write. */
export function endsTransaction({ request }: Runnable): boolean {
  return phaseOf(request) >= Phase.Finish;
}

/** Whether it belongs to a transaction that has its locks here already, or needs none. */
export function isPastLocks({ request }: Runnable): boolean {
  return phaseOf(request) !== 0 && !hasOption(request, PhaseOption.Locks);
}

export class Locks {
  /** How many intents there are, and how many of those lock every key. */
  #count = 0;
  #wholeCount = 0;
  /** By their hash in the index, how many times the intents name keys. */
  readonly #keys = new Map<number, number>();
  #isAnyLocked = false;
  readonly #seed: number;

  constructor(seed: number) {
    this.#seed = seed;
  }

  has(hash: number): boolean {
    return this.#wholeCount > 0 || this.#keys.has(hash);
  }

  /** `change` is 1 to lock the keys of a Prepare, and -1 to unlock them. */
  count(prepare: Runnable, change: number): void {
    this.#count += change;
    if (touchesAnyKey(prepare)) return void (this.#wholeCount += change);
    prepare.handler.forEachKey(prepare.request, (key, start, end) => {
      const hash = hashKey(this.#seed, key, start, end);
      const count = (this.#keys.get(hash) ?? 0) + change;
      if (count === 0) this.#keys.delete(hash);
      else this.#keys.set(hash, count);
    });
  }

  /** A scan or a count is no snapshot, and so passes. */
  blocks(op: Runnable): boolean {
    const { handler, request } = op;
    if (this.#count === 0 || handler.scope === "none" || isPastLocks(op)) return false;
    if (handler.scope === "partition") return handler.writes;
    if (this.#wholeCount > 0 || handler.scope === "keys" && touchesAnyKey(op)) return true;
    this.#isAnyLocked = false;
    handler.forEachKey(request, this.#test);
    return this.#isAnyLocked;
  }

  readonly #test = (key: Uint8Array, start: number, end: number): void => {
    this.#isAnyLocked ||= this.#keys.has(hashKey(this.#seed, key, start, end));
  };
}
