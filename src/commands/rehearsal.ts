/**
 * Runs a write without changing the store, to learn which chunks it will need and how much it will take.
 * There is no undo, and what a command does to a tree depends on what it finds there.
 *
 * The write runs as it really would, on a scratch store. That takes in each record that is searched for,
 * and sees the real store's nodes through copies.
 */
import { latin1Of } from "../../protocol/bytes.ts";
import { type Request, Result } from "../../protocol/operation.ts";
import {
  Edit,
  Memory,
  NODE_BYTES,
  type RecordCursor,
  ShadowNodes,
  type Store,
} from "../storage/mod.ts";
import { DetachedStore } from "./detached_store.ts";
import { Execution, requireKey, type Updater } from "./rows/execution.ts";
import type { Handler } from "./rows/handler.ts";
import type { CollectionGrowth } from "./rows/progress.ts";

let scratchMemory: Memory | null = null;

class Rehearsal extends Execution {
  readonly #real: Store;
  readonly #original: RecordCursor;
  readonly #seenKeys = new Set<string>();

  constructor(real: Execution, memory: Memory, nodes: ShadowNodes) {
    super(memory, real.valueBytesMax, nodes);
    this.#real = real.store;
    this.#original = real.store.newCursor();
    this.randomState = real.randomState;
    this.scripts = real.scripts;
    this.readCpuMs = real.readCpuMs;
    this.rehearsedScripts = new Map();
    this.mayRestart = true;
  }

  override seek(key: Uint8Array, start: number, end: number): boolean {
    const name = latin1Of(key, start, end);
    if (!this.#seenKeys.has(name)) this.#takeIn(key, start, end);
    this.#seenKeys.add(name);
    return super.seek(key, start, end);
  }

  #takeIn(key: Uint8Array, start: number, end: number): void {
    const { record, writer } = this;
    const original = this.#original;
    requireKey(this.#real, original, key, start, end);
    if (!original.seek(key, start, end)) return;
    original.loadValue();
    const { value, valueStart, valueLength, expiresAtMs, version, extension, clientFlags } =
      original;
    const edit = new Edit().set(value, valueStart, valueStart + valueLength);
    record.seek(key, start, end);
    if (clientFlags === 0) writer.edit(record, key, start, end, edit, extension);
    else writer.put(record, key, start, end, value, edit.start, edit.end, 0, clientFlags);
    record.seek(key, start, end);
    writer.annotate(record, expiresAtMs, version);
  }
}

/** Throws a `MissingChunksError` where the write would. */
export function rehearse(
  real: Execution,
  handler: Handler,
  request: Request,
  result = new Result(),
): CollectionGrowth {
  const memory = scratchMemory ??= new Memory();
  const detached = new DetachedStore(memory, real.record.seed);
  const { store } = detached;
  const nodes = new ShadowNodes(real.store.memory).open(real.store, real.store.row);
  const { nextVersion, keyspace, slots, databaseNumber, expiryHeldUntilMs } = real.updater;
  const updater: Updater = {
    ...detached.updater,
    nextVersion,
    keyspace,
    slots,
    databaseNumber,
    expiryHeldUntilMs,
    countReceivers: (publication, work) => real.updater.countReceivers(publication, work),
  };
  const rehearsal = new Rehearsal(real, memory, nodes).open(store, store.row, updater, real.wallMs);
  try {
    detached.update(() => handler.run(rehearsal, request, result));
  } finally {
    real.turnCost += rehearsal.work.spent;
    detached.release();
  }
  const packedBytes = rehearsal.collections.movedBytes;
  return {
    nodeBytes: nodes.allocatedCount * NODE_BYTES,
    packedBytes,
    scripts: rehearsal.rehearsedScripts!,
  };
}
