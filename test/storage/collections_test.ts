/** Collections against arrays and maps, through splits, merges, failovers, surveys and compaction. */
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import process from "node:process";
import { ValueType } from "../../protocol/operation.ts";
import { Execution } from "../../src/commands/mod.ts";
import { NODE_ARENA, NODE_BYTES } from "../../src/storage/mod.ts";
import { SLOW } from "../support/quick.ts";
import { contents, Group, seek } from "./group.ts";
import { checkTrees } from "./tree_check.ts";

const SEEDS = Number(process.env.TREE_SEEDS ?? 2);
const TIERS = ["replicate", "hybrid", "all-encoding"];

class Rig extends Group {
  execution = new Execution(this.memory, 2 ** 26);
  nextVersion = 1;

  openUpdate() {
    return this.writer;
  }

  /** Runs `use` as one command. */
  with(key: string, type: number, use) {
    const { execution, leader } = this;
    return this.update(() => {
      execution.open(leader, leader.row, this, this.wallMs).work.spent = -Infinity;
      const name = Buffer.from(key);
      const result = use(execution.collections.openKey(name, 0, name.length, type));
      execution.collections.close();
      return result;
    });
  }

  maintainOnce() {
    this.update((writer) => writer.maintain(this.wallMs));
  }

  /** The mirror takes over, and knows nothing of the free nodes. */
  swap() {
    const { leader, mirror } = this;
    leader.follow();
    this.followers.push(this.mirror = leader);
    this.lead(mirror);
  }

  checkSettled() {
    while (this.leader.needsMaintenance(this.wallMs)) this.maintainOnce();
    const { nodeCount, entryBytes } = checkTrees(this.leader);
    const { nodes } = this.leader.leadership.leader;
    assert.equal(nodeCount + nodes.freeCount, nodes.nodeCount, "no node is lost");
    assert.equal(nodes.payloadBytes, entryBytes);
    this.checkCopies();
  }
}

function loaded({ bytes, start, end }) {
  return Buffer.from(bytes.subarray(start, end));
}

/** Ordered entries share long prefixes at times, so that separators tie. */
function entryOf({ random }, { lengths, prefix }) {
  return Buffer.concat([Buffer.alloc(prefix, 7), random.bytes(random.below(random.pick(lengths)))]);
}

function lowerBound(model: Buffer[], key: Buffer): number {
  let low = 0;
  for (let high = model.length; low < high;) {
    const middle = (low + high) >> 1;
    if (model[middle].compare(key) < 0) low = middle + 1;
    else high = middle;
  }
  return low;
}

function changeSequence(rig, style, part, model: Buffer[], isOrdered: boolean) {
  const { random } = rig;
  const place = (length) => random.pick([0, length, random.below(length + 1)]);
  const choice = random.below(100);
  if (choice < style.growth || model.length === 0) {
    const entry = entryOf(rig, style);
    const rank = isOrdered ? lowerBound(model, entry) : place(model.length);
    if (isOrdered) {
      const begins = model[rank]?.subarray(0, entry.length).equals(entry) ?? false;
      assert.equal(part.find(entry, 0, entry.length), begins);
      assert.equal(part.rank, rank);
    } else part.moveTo(rank);
    part.insert(entry, 0, entry.length);
    return void model.splice(rank, 0, entry);
  }
  const rank = place(model.length - 1);
  assert(part.seek(rank));
  assert.deepEqual(loaded(part), model[rank]);
  if (choice % 8 === 0 && isOrdered) {
    assert(part.find(model[rank], 0, model[rank].length));
    assert.equal(part.rank, lowerBound(model, model[rank]));
  } else if (choice % 8 === 0) {
    const entry = model[rank] = random.pick([
      entryOf(rig, style),
      random.bytes(model[rank].length),
    ]);
    part.replace(entry, 0, entry.length);
  } else {
    const count = random.below(400) > 0 ? 1 : 1 + random.below(model.length - rank);
    part.remove(count);
    model.splice(rank, count);
  }
}

function changeTable(rig, style, table, model: Map<string, Buffer>) {
  const { random } = rig;
  const id = random.below(style.fields);
  const field = Buffer.from(`${id}`.padEnd(id % 97 === 0 ? 1500 : 0));
  assert.equal(table.find(field, 0, field.length), model.has(`${field}`));
  if (random.below(100) < style.growth) {
    const value = entryOf(rig, style);
    table.put(value, 0, value.length);
    model.set(`${field}`, value);
  } else if (model.has(`${field}`)) {
    table.load();
    assert.deepEqual(loaded({ ...table.entries, start: table.valueStart }), model.get(`${field}`));
    table.entries.remove();
    model.delete(`${field}`);
  }
}

const KINDS = [
  {
    type: ValueType.List,
    empty: () => [],
    change: (r, s, c, m) => changeSequence(r, s, c.part(), m, false),
  },
  {
    type: ValueType.SortedSet,
    empty: () => [],
    change: (r, s, c, m) => changeSequence(r, s, c.part(), m, true),
  },
  {
    type: ValueType.Hash,
    empty: () => new Map(),
    change: (r, s, c, m) => changeTable(r, s, c.table(), m),
  },
];

function checkContents(collection, model) {
  const part = collection.part();
  const entries = [];
  const direction = part.count % 2 === 0 ? 1 : -1;
  for (
    let more = part.seek(direction > 0 ? 0 : part.count - 1);
    more;
    more = part.step(direction)
  ) {
    if (Array.isArray(model)) entries.push(loaded(part));
    else {
      const table = collection.table();
      table.read();
      const { fieldStart, valueStart } = table;
      const field = loaded({ ...part, start: fieldStart, end: valueStart });
      entries.push([`${field}`, loaded({ ...part, start: valueStart })]);
    }
  }
  if (direction < 0) entries.reverse();
  assert.deepEqual(Array.isArray(model) ? entries : new Map(entries), model);
}

function run(tier: string, seed: number) {
  const rig = new Rig(tier, seed);
  const { random } = rig;
  const keys = Array.from({ length: 6 }, (_, id) => {
    const kind = KINDS[id % KINDS.length];
    return { name: `key:${id}`, kind, model: kind.empty() };
  });
  let heightMax = 0;
  for (let round = 0; round < 60; round++) {
    const key = random.pick(keys);
    const { type, change, empty } = key.kind;
    const style = {
      lengths: random.pick([[4], [30], [30], [200], [30, 30, 600], [3000], [10, 10, 10, 20_000]]),
      prefix: random.pick([0, 0, 12, 50]),
      growth: random.pick([10, 50, 70, 100]),
      fields: random.pick([100, 5000]),
    };
    for (let left = random.pick([5, 50, 400]); left > 0; left--) {
      rig.with(key.name, type, (collection) => {
        for (let count = random.below(12); count >= 0; count--) {
          change(rig, style, collection, key.model);
        }
      });
      if (random.below(30) === 0) rig.maintainOnce();
      if (random.below(150) === 0) rig.swap();
    }
    rig.with(key.name, type, (collection) => checkContents(collection, key.model));
    const arena = contents(rig.leader, NODE_ARENA);
    for (let at = 0; at < arena.length; at += NODE_BYTES) {
      heightMax = Math.max(heightMax, arena[at]);
    }
    checkTrees(rig.leader, arena);
    const record = seek(rig.leader, Buffer.from(key.name));
    assert.equal(record.isFound, (key.model.length ?? key.model.size) > 0);
    const fate = record.isFound ? random.below(12) : -1;
    if (fate === 0) rig.update((writer) => writer.delete(record));
    if (fate === 0) key.model = empty();
    if (fate === 1) rig.update((writer) => writer.rename(record, Buffer.from(key.name += "'")));
    if (random.below(4) === 0) rig.checkSettled();
  }
  for (const { name, kind, model } of keys) {
    rig.with(name, kind.type, (collection) => {
      checkContents(collection, model);
      collection.clear();
    });
  }
  rig.checkSettled();
  assert.equal(rig.leader.nodeArena.chunkCount, 0);
  return heightMax;
}

for (const tier of TIERS) {
  Deno.test(`collections in ${tier} agree with their models`, SLOW, () => {
    const first = TIERS.indexOf(tier) * SEEDS + 1;
    const heights = Array.from({ length: SEEDS }, (_, index) => run(tier, first + index));
    assert(Math.max(...heights) >= 2, "some branch has split");
  });
}

function filledList(count: number) {
  const rig = new Rig("hybrid", 1);
  const element = Buffer.alloc(20, "e");
  rig.with("list", ValueType.List, (list) => {
    for (let left = count; left > 0; left--) list.part().append(element, 0, element.length);
  });
  rig.largestUpdateBytes = 0;
  return rig;
}

Deno.test("a change to one of 300,000 entries ships little more than the entry", () => {
  const rig = filledList(300_000);
  const entry = Buffer.alloc(20, "x");
  let shippedBytes = 0;
  rig.onUpdate = (update) => shippedBytes += update.length;
  for (let count = 0; count < 2000; count++) {
    rig.with("list", ValueType.List, (list) => {
      list.part().moveTo(150_000 + rig.random.below(1000));
      list.part().insert(entry, 0, entry.length);
    });
  }
  assert(shippedBytes / 2000 < 300, `${shippedBytes / 2000} bytes for each`);
});

Deno.test("a push of many entries ships each about once", () => {
  const rig = filledList(10_000);
  const entry = Buffer.alloc(100, "x");
  rig.with("list", ValueType.List, (list) => {
    for (let left = 2000; left > 0; left--) list.part().append(entry, 0, entry.length);
  });
  assert(rig.largestUpdateBytes < 1.1 * 2000 * entry.length, `${rig.largestUpdateBytes} bytes`);
  rig.checkSettled();
});

Deno.test("deleting or cutting a large tree ships next to nothing, and frees it in slices", () => {
  for (const drop of [(part) => part.clear(), (part) => part.removeRange(200, part.count - 400)]) {
    const rig = filledList(800_000);
    rig.with("list", ValueType.List, (list) => drop(list.part()));
    assert(rig.largestUpdateBytes < 4 * NODE_BYTES);
    const { nodes } = rig.leader.leadership.leader;
    rig.maintainOnce();
    assert(nodes.hasGarbage && nodes.freeCount < nodes.nodeCount / 2);
    rig.checkSettled();
    assert(rig.leader.nodeArena.chunkCount < 10);
  }
});

Deno.test("the check of trees notices a wrong count, separator or flag", () => {
  const rig = new Rig("replicate", 1);
  rig.with("set", ValueType.SortedSet, (set) => {
    for (let id = 1000; id < 1500; id++) set.part().append(Buffer.from(`${id}`.repeat(9)), 0, 36);
  });
  const arena = contents(rig.leader, NODE_ARENA);
  checkTrees(rig.leader, arena);
  const levels = Array.from(
    { length: arena.length / NODE_BYTES },
    (_, at) => arena[at * NODE_BYTES],
  );
  const [root, leaf] = [1, 0].map((level) => levels.indexOf(level) * NODE_BYTES);
  for (const at of [root + 4 + 7, root + 4 + 20 + 12, leaf + 1]) {
    const damaged = Buffer.from(arena);
    damaged[at] ^= 2;
    assert.throws(() => checkTrees(rig.leader, damaged));
  }
});
