/**
 * Real front ends and real stores around hand-made maps. It has no replication, so a reshape can take any
 * number of steps between any two operations, and the front ends' map can lag by any number.
 */
import assert from "node:assert/strict";
import { Reader, Writer } from "../../../protocol/bytes.ts";
import { Kind, Request, Result } from "../../../protocol/operation.ts";
import {
  readRequest,
  readResult,
  writeRequest,
  writeResult,
} from "../../../protocol/operation_codec.ts";
import { handlerOf } from "../../../src/commands/execute.ts";
import { wordsOf } from "../../../src/commands/rows/key_split.ts";
import { slotFor } from "../../../src/node/lookahead.ts";
import { partitionAround } from "../../../src/placement/cursors.ts";
import { hasSlot, servedSlotsOf, type SlotRange } from "../../../src/placement/layouts.ts";
import { partitionServing, publicMapOf } from "../../../src/placement/public_map.ts";
import { SLOT_COUNT, slotOf } from "../../../src/placement/slots.ts";
import { createStore } from "../../../src/storage/mod.ts";
import { Partition } from "../../commands/partition.ts";
import { requestFor } from "../../frontend/sim_x253.ts";
import { submitting } from "../../support/service.ts";
import { bytesOf } from "../../support/x253.ts";
import { World } from "../world.ts";

const NODES = [1, 2, 3].map((id) => (
  { id, address: `10.0.0.${id}:1`, state: "up", respPort: 6379 }
));
const COUNTS = [1, 2, 3, 4, 7, 16];
/** Never a key of the keyspace. Only the copies of a batch hold these. */
const STRAY = "stray";

export function slotOfKey(key: string): number {
  return slotOf(bytesOf(key), 0, bytesOf(key).length);
}

export class MovingSlots {
  readonly world: World;
  readonly addresses = [NODES[0].address];
  readonly nodes = new Map();
  /** The chance of a further step before each operation. */
  restlessness = 0;
  /** What a hash holds. It is written anew where the hash moves to. */
  readonly hashes = new Map<string, string[]>();
  /** The newest. The front ends' may be older. */
  map;
  readonly service;
  #layouts;
  #nextId = 10;
  readonly #stores = new Map<string, Partition>();

  constructor(seed: number, partitions?: number) {
    const world = this.world = new World(seed);
    this.#layouts = [this.#newLayout(partitions ?? world.random.pick(COUNTS))];
    this.service = {
      id: 1,
      nowMs: 0,
      readClocks() {},
      options: { identity: NODES[0] },
      ...submitting((op) => world.after(0.01, () => this.#carry(op))),
    };
    this.#publish();
    this.catchUp();
    this.nodes.set(this.addresses[0], {
      machine: this.service,
      wallMs: () => 1_700_000_000_000,
      after: (delayMs, run) => world.after(delayMs, run),
    });
  }

  get keyspace() {
    return publicMapOf(this.map).keyspaces[0];
  }

  run(durationMs: number): void {
    this.world.run(durationMs);
  }

  runUntil(condition: () => boolean, what: string): void {
    assert.ok(this.world.runUntil(condition, 1000), what);
  }

  catchUp(): void {
    Object.assign(this.service, { map: this.map, publicMap: publicMapOf(this.map) });
  }

  put(key: string): void {
    const store = this.#storeServing(slotOfKey(key));
    if (!this.hashes.has(key)) return void store.execute(runnable(requestFor(Kind.Put, key)));
    const words = wordsOf(
      ["hset", key, ...this.hashes.get(key)!.flatMap((field) => [field, "v"])].map(bytesOf),
    );
    store.execute(runnable(requestFor(Kind.Call, key, { words })));
  }

  /** All that clients may see. */
  keys(slots: SlotRange = { first: 0, end: SLOT_COUNT }): string[] {
    const keys = [];
    for (let slot = slots.first; slot < slots.end;) {
      const served = partitionServing(this.keyspace, slot);
      const { store } = this.#storeServing(slot);
      const record = store.newCursor();
      store.scan(record, 0, Infinity, () => {
        const { key, keyStart, keyLength } = record;
        const text = new TextDecoder().decode(key.subarray(keyStart, keyStart + keyLength));
        if (hasSlot(served, slotOfKey(text)) && hasSlot(slots, slotOfKey(text))) keys.push(text);
      });
      slot = served.end;
    }
    return keys.sort();
  }

  /** One step of a reshape, at random. */
  step(): void {
    const { random } = this.world;
    if (this.#layouts.length === 1) this.begin(random.pick(COUNTS));
    else if (random.chance(0.1)) this.turn();
    else this.advance();
  }

  begin(partitions: number): void {
    const [older] = this.#layouts;
    older.lineage ??= { id: older.id, partitions: older.groups.length, stage: 0 };
    const newer = { ...this.#newLayout(partitions), lineage: older.lineage };
    older.reshape = { boundary: 0, isNew: false, isGoal: false, otherPartitions: partitions };
    newer.reshape = {
      boundary: 0,
      isNew: true,
      isGoal: true,
      otherPartitions: older.groups.length,
    };
    this.#layouts.push(newer);
    this.#nextStage();
  }

  turn(): void {
    for (const { reshape } of this.#layouts) reshape.isGoal = !reshape.isGoal;
    this.#nextStage();
  }

  /** Switches one partition of the source, or ends the reshape. */
  advance(): void {
    const [older, newer] = this.#layouts;
    const { boundary, isGoal: isForward } = newer.reshape;
    if (boundary === (isForward ? SLOT_COUNT : 0)) {
      this.#layouts = [{ ...isForward ? newer : older, reshape: undefined }];
      return this.#nextStage();
    }
    const { layout, partition, first, end } = partitionServing(
      this.keyspace,
      isForward ? boundary : boundary - 1,
    );
    const keys = this.keys({ first, end });
    this.#stores.delete(`${layout.id} ${partition}`);
    for (const { reshape } of this.#layouts) reshape.boundary = isForward ? end : first;
    this.#publish();
    for (const key of this.keys({ first, end })) {
      this.#storeServing(slotOfKey(key)).execute(runnable(requestFor(Kind.Delete, key)));
    }
    for (const key of keys) this.put(key);
    this.#addStrays(isForward ? end - 1 : first);
  }

  #addStrays(slot: number): void {
    const served = partitionServing(this.keyspace, slot);
    const own = partitionAround(slot, served.layout.groups.length);
    for (let index = 0; index < 100; index++) {
      const key = STRAY + index;
      if (!hasSlot(own, slotOfKey(key)) || hasSlot(served, slotOfKey(key))) continue;
      this.#storeServing(slot).execute(runnable(requestFor(Kind.Put, key)));
    }
  }

  #newLayout(partitions: number) {
    const id = this.#nextId++;
    const groups = Array.from({ length: partitions }, (_, index) => ({
      primaries: [{ node: 1 + (id + index) % NODES.length, term: 1, seed: 5 }],
      backups: [],
    }));
    return { id, name: "default", number: 0, data: 1, backups: "memory", groups };
  }

  #nextStage(): void {
    this.#layouts[0].lineage.stage++;
    this.#publish();
  }

  #publish(): void {
    const keyspaces = structuredClone(this.#layouts);
    for (const layout of keyspaces) {
      layout.groups.forEach((group, index) => {
        const { first, end } = servedSlotsOf(layout, index);
        if (first >= end) group.primaries = [];
      });
    }
    const epoch = 1 + (this.map?.epoch ?? 0);
    this.map = { epoch, level: 5, nextId: this.#nextId, nodes: NODES, keyspaces };
  }

  #storeServing(slot: number): Partition {
    const { layout, partition, first, end } = partitionServing(this.keyspace, slot);
    const name = `${layout.id} ${partition}`;
    if (!this.#stores.has(name)) {
      const made = new Partition();
      const sharedSeed = this.world.random.bits() >>> 1;
      made.store = createStore("replicate", { sharedSeed, memory: made.store.memory });
      made.store.lead(() => {});
      this.#stores.set(name, made);
    }
    return Object.assign(this.#stores.get(name)!, { keyspace: layout, slots: { first, end } });
  }

  /** As over a link. */
  #carry(op): void {
    const { random } = this.world;
    while (random.chance(this.restlessness)) this.step();
    if (this.restlessness > 0 && random.chance(0.3)) this.catchUp();
    assert.equal(op.keyspace, this.keyspace.id);
    const out = new Writer();
    writeRequest(out, op.request);
    const remote = runnable(readRequest(new Reader(out.take()), new Request()));
    const slot = slotFor(remote);
    if (slot < 0) remote.result.reset(-slot);
    else this.#storeServing(slot).execute(remote);
    writeResult(out, remote.result, remote.request);
    readResult(new Reader(out.take()), op.result, op.request);
    op.owner.complete(op);
  }
}

function runnable(request: Request) {
  return { handler: handlerOf(request), request, result: new Result() };
}
