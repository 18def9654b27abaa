/**
 * One slice of a search for the biggest keys. The asker keeps the cursor, so nothing here outlasts a slice.
 * It reads the store directly and is no operation: it makes no key recent, and counts as no hit.
 */
import { Buffer } from "node:buffer";
import type { BigKeyQuery, BigKeySlice, KeyFootprint } from "../../protocol/inspect.ts";
import { TYPE_NAMES, ValueType } from "../../protocol/operation.ts";
import { hasSlot } from "../placement/layouts.ts";
import { slotOf } from "../placement/slots.ts";
import type { Primary } from "../replication/primary/primary.ts";
import {
  Collection,
  Cost,
  footprintOf,
  nodeBytesOf,
  Nodes,
  STEP_BYTES,
  Work,
} from "../storage/mod.ts";

/** About 4,000 small keys, and a millisecond or two. */
const SLICE_WORK = 4096 * Cost.Search;
const BATCH_KEYS = 16;
/** As MEMORY USAGE takes by default. */
const BRANCH_SAMPLES = 5;

export function findBigKeys(primary: Primary | null, query: BigKeyQuery): BigKeySlice {
  if (primary === null || query.first < primary.slots.first || query.end > primary.slots.end) {
    return { outcome: "not-leading" };
  }
  const { store, context: { memory, wallMs } } = primary;
  if (store.leadership === null || !store.isWhole) return { outcome: "rebuilding" };
  const { extents } = store.leadership.leader;
  const expiredByMs = wallMs < primary.expiryHeldUntilMs ? 0 : wallMs;
  const record = store.newCursor();
  const nodes = new Nodes(memory).open(store, store.row);
  const work = new Work();
  const collection = new Collection({ nodes, work, beginChange: refuseChange });
  /** The biggest first. */
  const keys: KeyFootprint[] = [];
  let { aboveBytes, cursor } = query;
  let scanned = 0;

  const visit = () => {
    const { key, keyStart, keyLength, expiresAtMs, type } = record;
    work.spend(Cost.Search + Math.floor(keyLength / STEP_BYTES));
    if (expiresAtMs !== 0 && expiresAtMs <= expiredByMs) return;
    // During a reshape a store also holds copies of keys that it does not serve.
    if (!hasSlot(query, slotOf(key, keyStart, keyStart + keyLength))) return;
    scanned++;
    const treeBytes = record.hasTrees ? nodeBytesOf(nodes, record, BRANCH_SAMPLES, work) : 0;
    const bytes = footprintOf(record, extents) + treeBytes;
    if (bytes <= aboveBytes) return;
    const name = Buffer.from(key.subarray(keyStart, keyStart + keyLength)).toString("base64");
    const elements = type === ValueType.String ? null : collection.open(record, true, type).count;
    const at = keys.findLastIndex((other) => other.bytes >= bytes) + 1;
    keys.splice(at, 0, { key: name, bytes, type: TYPE_NAMES[type], elements });
    if (keys.length > query.count) keys.pop();
    if (keys.length === query.count) aboveBytes = keys[keys.length - 1].bytes;
  };

  do cursor = store.scan(record, cursor, BATCH_KEYS, visit); while (
    cursor !== 0 && work.spent < SLICE_WORK
  );
  return { outcome: "done", keys, scanned, cursor };
}

function refuseChange(): never {
  throw new Error("a search for big keys has changed a collection");
}
