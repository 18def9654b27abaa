/**
 * The first steps for a batch of operations, each taken for all of them in one short loop: find the
 * partition, hash the key, and load what the lookup will read. Alone, an operation would wait for
 * memory at every step. Here the waits overlap.
 */
import { KEY_BYTES_MAX, Status } from "../../protocol/operation.ts";
import type { Operation } from "../commands/mod.ts";
import { partitionOfSlot, SLOT_COUNT, slotOf } from "../placement/slots.ts";
import type { Primary } from "../replication/primary/primary.ts";
import { Field, hashKey, KeyPrefetcher, type Memory, NO_ROW } from "../storage/mod.ts";
import type { Route, RouteTables } from "./routes.ts";

/** The operation's slot, or the negated status that says why it has none. */
export function slotFor({ request, handler: { scope } }: Operation): number {
  const { key, keyStart, keyEnd, slot } = request;
  if (keyEnd - keyStart > KEY_BYTES_MAX) return -Status.TooLarge;
  if (slot < 0 || scope === "key" || scope === "keys") return slotOf(key, keyStart, keyEnd);
  return slot < SLOT_COUNT ? slot : -Status.Invalid;
}

export class Lookahead {
  /** What was loaded, so that the compiler cannot leave the loads out. */
  sum = 0;
  readonly #tables: RouteTables;
  readonly #memory: Memory;
  readonly #prefetcher: KeyPrefetcher;
  /** Those that the batch will visit: all, the ones that will record an outcome, and its routes. */
  readonly #primaries: Primary[] = [];
  readonly #recording: Primary[] = [];
  readonly #routes: Route[] = [];

  constructor(tables: RouteTables, memory: Memory) {
    this.#tables = tables;
    this.#memory = memory;
    this.#prefetcher = new KeyPrefetcher(memory);
  }

  /** Fills in the slot, partition and index cursor of each, for at most `BATCH_KEYS_MAX`. */
  prepare(operations: readonly Operation[], start: number, end: number): void {
    const { fields } = this.#memory.rows;
    const prefetcher = this.#prefetcher;
    const primaries = this.#primaries;
    const recording = this.#recording;
    const routes = this.#routes;
    let count = 0;
    let recordingCount = 0;
    let routeCount = 0;
    let writes = false;
    for (let at = start; at < end; at++) {
      const op = operations[at];
      const { request, routing } = op;
      const slot = routing.slot = slotFor(op);
      const table = this.#tables.get(op.keyspace, slot);
      if (table === null || slot < 0) continue;
      const partition = routing.partition = partitionOfSlot(slot, table.primaries.length);
      const row = table.rows[partition];
      if (row === NO_ROW) {
        routes[routeCount++] = table.routes[partition];
        continue;
      }
      const hash = hashKey(fields[row + Field.Seed], request.key, request.keyStart, request.keyEnd);
      prefetcher.add(routing.entry, row, hash);
      const primary = primaries[count++] = table.primaries[partition]!;
      if (!op.handler.writes) continue;
      writes = true;
      if (table.isReplicated) routes[routeCount++] = table.routes[partition];
      if (table.isReplicated || request.origin !== 0) recording[recordingCount++] = primary;
    }
    let sum = 0;
    for (let at = 0; at < count; at++) sum ^= primaries[at].touch(writes);
    for (let at = 0; at < recordingCount; at++) sum ^= recording[at].touchRecorded();
    for (let at = 0; at < routeCount; at++) sum ^= routes[at].term;
    this.sum = sum;
    prefetcher.load(writes);
  }
}
