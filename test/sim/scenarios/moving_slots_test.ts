/** What clients see of a keyspace whose slots move between any two of their operations. */
import assert from "node:assert/strict";
import process from "node:process";
import { Kind, Status } from "../../../protocol/operation.ts";
import { Opcode } from "../../../protocol/x253.ts";
import { keyPages } from "../../../src/client/key_pages.ts";
import { Routes } from "../../../src/client/routes.ts";
import { cursorAt } from "../../../src/placement/cursors.ts";
import { layoutServing } from "../../../src/placement/layouts.ts";
import { primaryOf } from "../../../src/placement/map.ts";
import { partitionOfSlot, SLOT_COUNT } from "../../../src/placement/slots.ts";
import { requestFor, SimX253 } from "../../frontend/sim_x253.ts";
import { SimClient as MemcachedClient } from "../../memcached/sim_client.ts";
import { SimClient } from "../../resp/sim_client.ts";
import { keys as keysFrame, message, readKeyRange, readServerList } from "../../support/x253.ts";
import { MovingSlots, slotOfKey } from "./moving_slots.ts";

const SEEDS = 8 * Number(process.env.SIM_SEEDS ?? 1);

function withSeeds(
  name: string,
  keyCount: number,
  play: (slots: MovingSlots, keys: string[]) => unknown,
) {
  Deno.test(`as slots move, ${name}`, async () => {
    for (let seed = 1; seed <= SEEDS; seed++) {
      const slots = new MovingSlots(seed);
      const keys = Array.from({ length: keyCount }, (_, index) => `k${index}`).sort();
      for (const key of keys) slots.put(key);
      try {
        await play(slots, keys);
      } catch (cause) {
        throw new Error(`seed ${seed}`, { cause });
      }
    }
  });
}

/** Calm, it meets each kind of map for a whole walk. Restless, it meets their changes. */
function rounds(slots: MovingSlots, count: number, play: () => void): void {
  for (let round = 0; round < count; round++) {
    slots.restlessness = slots.world.random.pick([0.001, 0.05, 0.3]);
    play();
    slots.step();
  }
}

const textsOf = (reply) => reply.slice(1).map((bulk) => bulk.slice(1));
const distinct = (keys) => [...new Set(keys)].sort();

function scanAll(client: SimClient, command: string, count: number, between = () => {}): string[] {
  const found = [];
  let cursor = "0";
  for (let calls = 0; calls === 0 || cursor !== "0"; calls++) {
    assert.ok(calls < 5000, "the scan does not end");
    const [, next, page] = client.call(`${command} ${cursor} COUNT ${count}`);
    cursor = next.slice(1);
    assert.ok(Number.isSafeInteger(Number(cursor)));
    found.push(...textsOf(page));
    between();
  }
  return found;
}

withSeeds("SCAN returns every key and no other", 200, (slots, keys) => {
  const client = new SimClient(slots);
  rounds(slots, 6, () => assert.deepEqual(distinct(scanAll(client, "SCAN", 16)), keys));
});

Deno.test("as slots move, a SCAN outlasts the move of the boundary through its partition", () => {
  for (const partitions of [2, 3]) {
    const slots = new MovingSlots(1, partitions);
    for (let index = 0; index < 300; index++) slots.put(`k${index}`);
    slots.begin(1);
    slots.advance();
    let calls = 0;
    const found = scanAll(new SimClient(slots), "SCAN", 16, () => ++calls === 3 && slots.advance());
    assert.deepEqual(distinct(found), slots.keys());
  }
});

withSeeds("a SCAN is whole at a node that has heard of no reshape", 200, (slots, keys) => {
  slots.begin(16);
  while (slots.keyspace.layouts.length > 1) slots.advance();
  assert.deepEqual(distinct(scanAll(new SimClient(slots), "SCAN", 1000)), keys);
});

withSeeds("a SCAN that meets no move repeats nothing", 200, (slots, keys) => {
  const client = new SimClient(slots);
  for (let round = 0; round < 5; round++) {
    assert.deepEqual(scanAll(client, "SCAN", 30).sort(), keys);
    slots.step();
    slots.catchUp();
  }
});

Deno.test("as slots move, KEYS and DBSIZE have each key once", () => {
  const keys = Array.from({ length: 3000 }, (_, index) => `k${index}`).sort();
  for (let seed = 1; seed <= SEEDS / 4; seed++) {
    // A partition must take several slices.
    const slots = new MovingSlots(seed, 2);
    for (const key of keys) slots.put(key);
    const [client, memcached] = [new SimClient(slots), new MemcachedClient(slots)];
    slots.service.stats = () => ({});
    for (let round = 0; round < 4; round++) {
      slots.restlessness = 0;
      while (slots.keyspace.layouts.length > 1) slots.advance();
      slots.begin(1 + round % 2);
      slots.advance();
      slots.catchUp();
      slots.restlessness = 0.3;
      if (round % 2 === 1) assert.deepEqual(textsOf(client.call("KEYS *")).sort(), keys);
      assert.equal(client.call("DBSIZE"), `:${keys.length}`);
      assert.match(memcached.ask("stats\r\n"), new RegExp(`curr_items ${keys.length}\r`));
    }
  }
});

withSeeds("RANDOMKEY finds the few keys that there are", 2, (slots, keys) => {
  const client = new SimClient(slots);
  rounds(slots, 30, () => assert.ok(keys.includes(client.call("RANDOMKEY").slice(1))));
});

withSeeds("every way to flush leaves nothing", 0, (slots) => {
  const [redis, memcached] = [new SimClient(slots), new MemcachedClient(slots)];
  const x253 = new SimX253(slots, "default");
  const ways = [
    () => assert.equal(redis.call("FLUSHDB"), "+OK"),
    () => assert.equal(memcached.ask("flush_all\r\n"), "OK\r\n"),
    () => Array.from(x253.walk(Kind.Clear)),
  ];
  rounds(slots, 6, () => {
    for (let index = 0; index < 400; index++) slots.put(`k${index}`);
    slots.world.random.pick(ways)();
    assert.deepEqual(slots.keys(), []);
  });
});

withSeeds("a released client scans and counts by its first partitions", 200, (slots, keys) => {
  const client = new SimX253(slots, "default");
  rounds(slots, 5, () => {
    assert.deepEqual(distinct(client.scan()), keys);
    const counts = Array(client.partitions).fill(0);
    for (const key of keys) counts[partitionOfSlot(slotOfKey(key), client.partitions)]++;
    assert.deepEqual(Array.from(client.walk(Kind.Count), ({ keyCount }) => keyCount), counts);
  });
});

function dispatcherFor(slots: MovingSlots, client: SimX253) {
  const routes = new Routes(slots.map, client.keyspace(), undefined, (address) => address);
  const submit = ([request]) => Object.assign(request.result, client.operate(request)[0]);
  return { view: { routes }, submit };
}

withSeeds("the library's scan returns every key", 200, async (slots, keys) => {
  const client = new SimX253(slots, "default");
  slots.restlessness = 0.2;
  for (let round = 0; round < 4; round++) {
    const pages = await Array.fromAsync(keyPages(dispatcherFor(slots, client), 16));
    assert.deepEqual(distinct(pages.flat().map((key) => new TextDecoder().decode(key))), keys);
  }
});

withSeeds("HSCAN returns every field", 0, (slots) => {
  const fields = Array.from({ length: 200 }, (_, index) => `${index}`.padStart(100, "f")).sort();
  slots.hashes.set("h", fields);
  slots.put("h");
  let calls = 0;
  const found = scanAll(new SimClient(slots), "HSCAN h", 20, () => {
    if (++calls % 6 !== 0 || calls > 12) return;
    do slots.step(); while (slots.keyspace.layouts.length > 1);
  });
  assert.ok(calls > 12);
  assert.deepEqual(distinct(found), [...fields, "v"]);
});

withSeeds("every answer about owners names the layout that serves", 0, (slots) => {
  const [redis, x253] = [
    new SimClient(slots, { respRedirect: true }),
    new SimX253(slots, "default"),
  ];
  const keys = Array.from({ length: 40 }, (_, index) => `k${index}`);
  const hostOf = (slot) => {
    const layout = layoutServing(slots.map.keyspaces, slot);
    return `10.0.0.${primaryOf(layout, partitionOfSlot(slot, layout.groups.length)).node}`;
  };
  for (let round = 0; round < 12; round++) {
    slots.step();
    slots.catchUp();
    const hosts = keys.map((key) => hostOf(slotOfKey(key)));
    let next = 0;
    for (const [, first, last, [, host]] of redis.call("CLUSTER SLOTS").slice(1)) {
      assert.equal(first, `:${next}`);
      for (const slot of [next, Number(last.slice(1))]) assert.equal(host, `$${hostOf(slot)}`);
      const range = readKeyRange(x253.exchange(message(Opcode.SendKeyRange, 1, `${next}`)).body);
      assert.equal(range?.first === next && `:${range.last}` === last, host === "$10.0.0.1");
      next = Number(last.slice(1)) + 1;
    }
    assert.equal(next, SLOT_COUNT);
    assert.deepEqual(
      redis.pipeline(...keys.map((key) => `GET ${key}`)),
      keys.map((key, at) =>
        hosts[at] === "10.0.0.1" ? "$-1" : `-MOVED ${slotOfKey(key)} ${hosts[at]}:6379`
      ),
    );
    const list = x253.exchange(keysFrame(Opcode.SendKeyServerMapping, 1, ...keys), keys.length);
    assert.deepEqual(readServerList(list.body), hosts);

    const entry = x253.keyspace();
    assert.deepEqual([entry.id, entry.groups.length * entry.data], [x253.id, x253.partitions]);
    assert.ok(entry.groups.every(({ primaries }) => primaries.length === 1));
    assert.doesNotMatch(JSON.stringify(entry), /"seed":[^0]/);
    const routes = new Routes(slots.map, entry, undefined, (address) => address);
    assert.deepEqual(
      keys.map((key) => routes.primary(slotOfKey(key))),
      hosts.map((host) => `${host}:1`),
    );
  }
});

Deno.test("as slots move, a cursor or a range that makes no sense harms nothing", () => {
  const slots = new MovingSlots(1, 4);
  slots.put("k");
  slots.begin(3);
  slots.advance();
  slots.catchUp();
  const redis = new SimClient(slots);
  for (const cursor of [2n ** 64n - 1n, 2 ** 53, 2 ** 53 - 1, 2 ** 46 - 1, 2 ** 32 - 1]) {
    assert.match(redis.call(`SCAN ${cursor}`)[1], /^\$\d+$/);
  }
  const client = new SimX253(slots, "default");
  for (const kind of [Kind.Scan, Kind.Clear]) {
    for (
      const fields of [
        { slot: 0, cursor: cursorAt(SLOT_COUNT - 1) },
        { slot: 0, cursor: 2 ** 40 },
        { slot: 9, endSlot: 9 },
        { slot: 9, endSlot: SLOT_COUNT + 1 },
        { slot: 9, endSlot: 99, cursor: cursorAt(10) },
        { slot: SLOT_COUNT },
        { endSlot: 9 },
      ]
    ) assert.equal(client.operate(requestFor(kind, "", fields))[0].status, Status.Invalid);
  }
  assert.deepEqual(slots.keys(), ["k"]);
});
