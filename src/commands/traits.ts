/** What the node must know of an operation before it runs. */
import { Kind, type Operation } from "../../protocol/operation.ts";
import type { ChunkWanter, Store } from "../storage/store.ts";

const WRITES = 1;
const GROWS = 2;
const KEYLESS = 4;

/** An unknown kind has no traits: it is routed by its key, and then refused. */
const TRAITS = new Uint8Array(256);
TRAITS[Kind.Put] = WRITES | GROWS;
TRAITS[Kind.Delete] = WRITES;
TRAITS[Kind.Add] = WRITES | GROWS;
TRAITS[Kind.Expire] = WRITES;
TRAITS[Kind.Scan] = KEYLESS;
TRAITS[Kind.Append] = WRITES | GROWS;
TRAITS[Kind.SetRange] = WRITES | GROWS;
TRAITS[Kind.AddFloat] = WRITES | GROWS;
TRAITS[Kind.AddUnsigned] = WRITES | GROWS;
TRAITS[Kind.Rename] = WRITES;
TRAITS[Kind.Count] = KEYLESS;
TRAITS[Kind.Clear] = WRITES | KEYLESS;

const NO_STEPS: readonly Operation[] = [];

function has(op: Operation, trait: number): boolean {
  if (op.kind !== Kind.Transaction) return (TRAITS[op.kind] & trait) !== 0;
  for (const step of op.steps ?? NO_STEPS) if (TRAITS[step.kind] & trait) return true;
  return false;
}

/** Whether it can change what clients see. Stamping a version or reaping a key does not. */
export function mayWrite(op: Operation): boolean {
  return has(op, WRITES);
}

/** Whether it is refused at the memory limit. */
export function mayGrow(op: Operation): boolean {
  return has(op, GROWS);
}

/** Whether it is routed by `slot`. A transaction is routed by its own key. */
export function isKeyless(op: Operation): boolean {
  return (TRAITS[op.kind] & KEYLESS) !== 0;
}

/** Whether it needs the store's counts to be exact. */
export function needsSurvey(op: Operation): boolean {
  return op.kind === Kind.Count;
}

/** Whether it must wait for missing chunks. It names those that its keys need. */
export function needsChunks(store: Store, op: Operation, want: ChunkWanter): boolean {
  if (isKeyless(op)) return store.missingCount > 0;
  if (op.kind !== Kind.Transaction) return keysNeedChunks(store, op, want);
  let needs = false;
  for (const step of op.steps ?? NO_STEPS) needs = keysNeedChunks(store, step, want) || needs;
  return needs;
}

function keysNeedChunks(store: Store, op: Operation, want: ChunkWanter): boolean {
  const needs = store.wants(op.key, op.keyStart, op.keyEnd, want);
  return (op.kind === Kind.Rename && store.wants(op.argument, 0, op.argument.length, want)) ||
    needs;
}

/** Visits the keys that it may write, or returns false if it may write any. */
export function forEachWrittenKey(
  op: Operation,
  visit: (key: Uint8Array, start: number, end: number) => void,
): boolean {
  if (!mayWrite(op)) return true;
  if (op.kind === Kind.Transaction) {
    return (op.steps ?? NO_STEPS).every((step) => forEachWrittenKey(step, visit));
  }
  if (isKeyless(op)) return false;
  visit(op.key, op.keyStart, op.keyEnd);
  if (op.kind === Kind.Rename) visit(op.argument, 0, op.argument.length);
  return true;
}
