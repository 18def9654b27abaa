/** What one attempt at a transaction has in each partition. */
import { Kind, Request } from "../../../protocol/operation.ts";
import type { PartitionName } from "../../../protocol/phase.ts";
import { handlerOf } from "../../commands/mod.ts";
import { layoutServing, servedSlotsOf } from "../../placement/layouts.ts";
import { type Keyspace, partitionCount } from "../../placement/map.ts";
import { partitionOfSlot, SLOT_COUNT, slotOf } from "../../placement/slots.ts";

/** By public id, those of one map. */
export type LayoutsById = ReadonlyMap<number, readonly Keyspace[]>;

export class TransactionPart implements PartitionName {
  readonly keyspace: number;
  readonly slot: number;
  /** Any of its keys. */
  readonly key: Uint8Array;
  /** Checks. One with conditions guards the whole transaction, and any other only locks its key. */
  checks: Request[] = [];
  readonly steps: Request[] = [];
  /** Of each step among the transaction's, or -1 for a plan's write. */
  readonly indexes: number[] = [];
  /** A step may touch any of its keys. */
  isWhole = false;
  /** Whether it has the transaction's intent, or may have. */
  isLocked = false;
  /** Of its last Prepare, which its Finish repeats. */
  serial = 0;
  prepared: Request[] = [];

  constructor(keyspace: number, slot: number, key: Uint8Array) {
    this.keyspace = keyspace;
    this.slot = slot;
    this.key = key;
  }

  add(step: Request, index: number): void {
    this.steps.push(step);
    this.indexes.push(index);
  }
}

export class TransactionParts {
  readonly #byPlace = new Map<number, TransactionPart>();
  readonly #layouts: LayoutsById;

  constructor(layouts: LayoutsById) {
    this.#layouts = layouts;
  }

  /** In the order in which every transaction takes its locks. */
  get inOrder(): TransactionPart[] {
    return [...this.#byPlace].sort(([a], [b]) => a - b).map(([, part]) => part);
  }

  /** Where a request goes. */
  of(keyspace: number, { key, keyStart, keyEnd }: Request): TransactionPart {
    return this.#ofKey(keyspace, key, keyStart, keyEnd);
  }

  /** Whether the keys of a step lie in several. */
  isSpannedBy(keyspace: number, step: Request): boolean {
    const own = this.of(keyspace, step);
    let spans = false;
    handlerOf(step).forEachKey(step, (key, start, end) => {
      spans = this.#ofKey(keyspace, key, start, end) !== own || spans;
    });
    return spans;
  }

  /** Has the first Prepares lock all that a step may touch. */
  addLocks(keyspace: number, step: Request): void {
    const { call, forEachKey } = handlerOf(step);
    this.of(keyspace, step).isWhole ||= call?.readsOtherKeys === true;
    forEachKey(step, (key, start, end) => {
      const lock = new Request().reset(Kind.Check).setKey(key, start, end);
      this.of(keyspace, lock).checks.push(lock);
    });
  }

  #ofKey(keyspace: number, key: Uint8Array, start: number, end: number): TransactionPart {
    const slot = slotOf(key, start, end);
    const layout = layoutServing(this.#layouts.get(keyspace)!, slot);
    const { first } = servedSlotsOf(layout, partitionOfSlot(slot, partitionCount(layout)));
    const place = keyspace * SLOT_COUNT + first;
    const part = this.#byPlace.get(place) ??
      new TransactionPart(keyspace, slot, key.subarray(start, end));
    this.#byPlace.set(place, part);
    return part;
  }
}
