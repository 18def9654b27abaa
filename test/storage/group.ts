/** A leader, its copies and their parity, checked against a Map after seeded random updates. */
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { Writer } from "../../protocol/bytes.ts";
import { multiplyAdd } from "../../src/coding/mod.ts";
import { IndexCursor } from "../../src/storage/index/index_cursor.ts";
import { KeyIndex } from "../../src/storage/index/key_index.ts";
import {
  CHUNK_BYTES,
  createStore,
  Edit,
  Memory,
  Parity,
  STAGE_BYTES,
  StoreFollower,
  StoreWriter,
} from "../../src/storage/mod.ts";

const COEFFICIENTS = [29, 1];

export class Random {
  constructor(seed) {
    this.state = seed;
  }

  below(bound) {
    let x = this.state = this.state + 0x9e3779b9 | 0;
    x = Math.imul(x ^ x >>> 16, 0x21f0aaad);
    x = Math.imul(x ^ x >>> 15, 0x735a2d97);
    return Math.floor(((x ^ x >>> 15) >>> 0) / 2 ** 32 * bound);
  }

  pick(items) {
    return items[this.below(items.length)];
  }

  /** Zeros are common, since in a page they also mean free space. */
  bytes(length) {
    const period = Buffer.alloc(Math.min(length, 251));
    for (let i = 0; i < period.length; i++) period[i] = Math.max(0, this.below(320) - 64);
    return length === 0 ? period : Buffer.alloc(length, period);
  }
}

export function keyOf(id) {
  if (id === 0) return "";
  if (id === 1) return "k".repeat(65535);
  return `key:${id}`.padEnd(id % 23 === 0 ? [127, 128, 255, 256, 5000][id % 5] : 0, ".");
}

export function contents(store, arena, chunkCount = store.arenas[arena].chunkCount) {
  const bytes = Buffer.alloc(chunkCount * CHUNK_BYTES, 0xaa);
  store.arenas[arena].read(0, chunkCount, bytes, 0);
  return bytes;
}

export function chunkOf(store, arena, chunk) {
  const bytes = new Uint8Array(CHUNK_BYTES);
  store.arenas[arena].read(chunk, 1, bytes, 0);
  return bytes;
}

export function textOf(bytes, start, end) {
  return Buffer.from(bytes.slice(start, end)).toString("latin1");
}

/** A cursor that has searched for the key, and has marked it as used if it is there. */
export function seek(store, key, start = 0, end = key.length) {
  const record = store.newCursor();
  if (record.seek(key, start, end)) record.markUsed();
  return record;
}

/** Starts leading, and opens an update that goes nowhere. */
export function writerFor(store) {
  const writer = new StoreWriter(store.memory);
  store.lead(() => {});
  writer.begin(store, null, 1);
  return writer;
}

/** A store's index by itself. */
export function newIndex(memory) {
  const row = memory.rows.take();
  const index = new KeyIndex(row, memory, memory);
  const cursor = new IndexCursor();
  return { index, cursor, locate: (hash, address) => cursor.locate(memory, row, hash, address) };
}

export class Group {
  memory = new Memory();
  writer = new StoreWriter(this.memory);
  model = new Map();
  position = 0;
  wallMs = 1_700_000_000_000;
  largestUpdateBytes = 0;
  /** Called with each key before it is used. */
  prepare = (_key) => {};
  onUpdate = (_update) => {};

  constructor(tier, seed) {
    this.tier = tier;
    this.random = new Random(seed);
    this.seed = seed;
    this.mirror = this.newStore(true);
    this.backup = this.newStore(false);
    this.followers = [this.mirror, this.backup];
    this.renewParity();
    this.lead(this.newStore(true));
  }

  renewParity() {
    this.parity = new Parity(this.tier, COEFFICIENTS, this.memory);
  }

  newStore(isWhole) {
    const holds = isWhole ? "all" : "mirrored";
    return createStore(this.tier, { sharedSeed: this.seed, memory: this.memory, holds });
  }

  lead(store) {
    this.leader = store;
    this.followers = this.followers.filter((follower) => follower !== store);
    store.lead((bytes, start, end, evicted) => {
      const key = textOf(bytes, start, end);
      const { expiresAtMs } = this.model.get(key);
      assert(evicted || expiresAtMs !== 0 && expiresAtMs <= this.wallMs, "discarded a live key");
      this.model.delete(key);
    });
  }

  update(change) {
    const writer = new Writer();
    writer.u8(0xff);
    this.writer.begin(this.leader, writer, this.position + 1);
    const result = change(this.writer);
    assert.equal(this.writer.end(), writer.length > 1);
    if (writer.length === 1) return result;
    this.position++;
    this.largestUpdateBytes = Math.max(this.largestUpdateBytes, writer.length);
    for (const store of this.followers) {
      StoreFollower.of(this.memory).apply(
        store,
        null,
        0,
        writer.bytes,
        1,
        writer.length,
        this.position,
      );
    }
    this.parity.apply(0, writer.bytes, 1, writer.length);
    this.onUpdate(writer.bytes.subarray(1, writer.length));
    return result;
  }

  /** The key's bytes, away from both ends of their array. */
  open(key) {
    const range = [Buffer.from(`<${key}>`, "latin1"), 1, key.length + 1];
    this.prepare(range);
    return range;
  }

  put(key, value, expiresAtMs = 0, clientFlags = 0, betweenSlices = () => {}) {
    const range = [Buffer.concat([Buffer.of(1), value, Buffer.of(1)]), 1, value.length + 1];
    if (value.length > STAGE_BYTES) {
      const edit = new Edit().set(...range);
      while (!this.update((writer) => writer.stage(null, edit, STAGE_BYTES))) betweenSlices();
    }
    const keyRange = this.open(key);
    this.update((writer) =>
      writer.put(seek(this.leader, ...keyRange), ...keyRange, ...range, expiresAtMs, clientFlags)
    );
    this.model.set(key, { value, expiresAtMs, clientFlags, version: 0 });
  }

  /** Lays bytes over the value at an offset, or puts them before it if that is negative. */
  edit(key, offset, bytes, isStaged) {
    const held = this.model.get(key) ?? { value: Buffer.alloc(0), expiresAtMs: 0, clientFlags: 0 };
    const [at, keptAt] = offset < 0 ? [0, bytes.length] : [offset, 0];
    const edit = new Edit().set(bytes, 0, bytes.length, at, held.value.length, keptAt);
    const value = Buffer.alloc(edit.length);
    value.set(held.value, keptAt);
    value.set(bytes, at);
    const old = () => seek(this.leader, ...this.open(key));
    // Each search may decode chunks, and so comes before its update.
    for (let isDone = !isStaged || value.length < 4096; !isDone;) {
      const record = old();
      isDone = this.update((writer) => writer.stage(record, edit, 20_000));
      this.maintain();
      if (held.value.length > 0 && !this.model.has(key)) return this.leader.unstage();
    }
    const range = this.open(key);
    this.update((writer) => writer.edit(seek(this.leader, ...range), ...range, edit));
    this.model.set(key, { ...held, value, version: 0 });
  }

  rename(key, name) {
    this.open(name);
    const record = seek(this.leader, ...this.open(key));
    this.update((writer) => writer.rename(record, Buffer.from(name, "latin1")));
    const held = this.model.get(key);
    this.model.delete(key);
    this.model.set(name, { ...held, version: 0 });
  }

  delete(key) {
    const record = seek(this.leader, ...this.open(key));
    assert.equal(record.isFound, this.model.delete(key));
    if (record.isFound) this.update((writer) => writer.delete(record));
  }

  maintain(spareBytes = Infinity) {
    if (!this.leader.needsMaintenance(this.wallMs)) return false;
    this.update((writer) => writer.maintain(this.wallMs, spareBytes));
    return true;
  }

  settle() {
    for (let steps = 0; this.maintain(); steps++) assert(steps < 20_000, "maintenance never ends");
  }

  step(keyCount = 3000) {
    const random = this.random;
    const key = keyOf(random.below(keyCount));
    const held = this.model.get(key);
    const expiry = () => random.below(5) === 0 ? this.wallMs + random.below(5000) : 0;
    const choice = random.below(100);
    this.wallMs++;
    if (choice < 50) {
      const bound = random.below(150) === 0 ? 400_000 : random.pick([2, 40, 40, 300, 300, 3000]);
      const flags = random.pick([0, 0, 0, 2 ** 32 - 1]);
      this.put(key, random.bytes(random.below(bound)), expiry(), flags, () => this.maintain());
    } else if (choice < 60 && held) {
      this.put(key, random.bytes(held.value.length), held.expiresAtMs, held.clientFlags);
    } else if (choice < 67 && held) {
      const record = seek(this.leader, ...this.open(key));
      Object.assign(held, { expiresAtMs: expiry(), version: random.pick([0, 2 ** 50 + choice]) });
      this.update((writer) => writer.annotate(record, held.expiresAtMs, held.version));
    } else if (choice < 78) this.delete(key);
    else if (choice < 80) this.update((writer) => writer.evict());
    else if (choice < 88) this.maintain(random.pick([0, Infinity]));
    else if (choice < 93) {
      const length = held?.value.length ?? 0;
      const offset = random.pick([-1, length, length, random.below(length + 1), length + 2000]);
      this.edit(key, offset, random.bytes(1 + random.below(500)), random.below(3) === 0);
    } else if (choice < 94 && held) this.rename(key, keyOf(random.below(keyCount)));
    else if (choice < 95 && this.leader.isSurveyed && random.below(4) === 0) {
      this.update((writer) => writer.squeeze(random.below(4) === 0));
    } else this.checkKey(key);
  }

  run(steps, keyCount) {
    for (let i = 0; i < steps; i++) this.step(keyCount);
  }

  checkKey(key, store = this.leader) {
    const expected = this.model.get(key);
    const record = seek(store, ...this.open(key));
    assert.equal(record.isFound, expected !== undefined, key.slice(0, 20));
    if (expected === undefined) return;
    record.loadValue();
    const { value, valueStart, valueLength, expiresAtMs, clientFlags, version } = record;
    assert(expected.value.equals(value.subarray(valueStart, valueStart + valueLength)), "value");
    assert.equal(expiresAtMs, expected.expiresAtMs);
    assert.equal(clientFlags, expected.clientFlags);
    assert.equal(version, expected.version);
    return record;
  }

  checkKeys(store) {
    assert.equal(store.keyCount, this.model.size);
    for (const key of this.model.keys()) this.checkKey(key, store);
  }

  checkCopies() {
    this.leader.arenas.forEach(({ coded, chunkCount }, arena) => {
      const bytes = contents(this.leader, arena);
      for (const store of this.followers) {
        assert.equal(store.arenas[arena].chunkCount, chunkCount);
        if (coded && store.holds !== "all") continue;
        assert(bytes.equals(contents(store, arena)), `a copy of arena ${arena} differs`);
      }
      if (!coded) return;
      const count = Math.max(chunkCount, this.parity.chunkCount(arena));
      const sum = Buffer.alloc(count * CHUNK_BYTES);
      this.parity.read(arena, 0, count, sum, 0);
      multiplyAdd(sum, 0, bytes, 0, bytes.length, COEFFICIENTS[0]);
      assert(sum.equals(Buffer.alloc(sum.length)), `the parity of arena ${arena} differs`);
    });
  }

  check() {
    this.settle();
    assert(this.leader.isSurveyed);
    let payloadBytes = 0;
    for (const [key, { value }] of this.model) payloadBytes += key.length + value.length;
    assert.equal(this.leader.payloadBytes, payloadBytes);
    for (const store of [this.leader, ...this.followers]) {
      if (store.holds === "all") this.checkKeys(store);
    }
    this.checkCopies();
  }

  arenaBytes() {
    return this.leader.arenas.reduce((sum, arena) => sum + arena.chunkCount * CHUNK_BYTES, 0);
  }
}
