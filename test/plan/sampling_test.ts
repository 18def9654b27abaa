/** Sampling against a made-up Redis of strings, whose scan order is seeded and whose truth is known. */
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { slotOf } from "../../src/placement/slots.ts";
import { stringShape } from "../../src/plan/key_shape.ts";
import { Inventory, SourceScope } from "../../src/plan/mod.ts";
import { ServerInfo } from "../../src/plan/sources/server_info.ts";
import { ServerSampler } from "../../src/plan/sources/server_sample.ts";
import { ErrorReply } from "../../src/transfer/mod.ts";
import { Random } from "../sim/random.ts";

const CLUSTER = { nodes: 5, tolerate: 2, partitions: 256 };
const MIB = 2 ** 20;
const slotOfKey = ({ key }) => slotOf(Buffer.from(key), 0, key.length);

function strings(count, lengthOf, keyOf = (at) => `key:${at}`) {
  return Array.from({ length: count }, (_, at) => ({ key: keyOf(at), length: lengthOf(at) }));
}

/** It scans the keys in their order. `answers` take the place of its own. */
function redisOf(keys, answers = {}) {
  const byName = new Map(keys.map((one) => [one.key, one]));
  const usageOf = ({ key, length }) => 48 + key.length + length;
  const usedBytes = keys.reduce((sum, one) => sum + usageOf(one) + 16, 0);
  const sections = {
    memory: `# Memory\nused_memory:${usedBytes}`,
    keyspace: `# Keyspace\ndb0:keys=${keys.length},expires=0`,
  };
  const commands = {
    info: (section) => sections[section] ?? "",
    scan(cursor, _, count) {
      const end = Number(cursor) + Number(count);
      const page = keys.slice(Number(cursor), end).map(({ key }) => Buffer.from(key));
      return [end < keys.length ? end : 0, page];
    },
    type: (key) => byName.get(key).type ?? "string",
    memory(_, key) {
      assert.equal(byName.get(key).type, undefined, "a module may take long to size its value");
      return usageOf(byName.get(key));
    },
    strlen: (key) => byName.get(key).length,
    pttl: () => -1,
    ...answers,
  };
  const answer = ([name, ...words]) =>
    commands[name]?.(...words.map(String)) ?? new ErrorReply(`ERR unknown command '${name}'`);
  return {
    call: (...words) => Promise.resolve(answer(words)),
    pipeline: (list) => Promise.resolve(list.map(answer)),
  };
}

async function sample(keys, { sampleKeys = 500, seenKeysMax = 2000, answers, match } = {}) {
  const redis = redisOf(keys, answers);
  const inventory = new Inventory(64 * MIB);
  const scope = new SourceScope(match, assert.fail, () => {});
  const sampler = new ServerSampler(redis, await ServerInfo.read(redis), null, scope);
  const found = await sampler.run({ sampleKeys, seenKeysMax, durationMs: Infinity }, inventory);
  return { ...found, inventory, bytes: inventory.primaryBytes };
}

function truthOf(keys) {
  const inventory = new Inventory(64 * MIB);
  for (const one of keys) {
    inventory.addSizes(0, stringShape(Buffer.from(one.key), one.length, false), 1, slotOfKey(one));
  }
  return inventory;
}

function assertNear(actual, expected, share) {
  assert.ok(Math.abs(actual / expected - 1) < share, `${actual} in place of ${expected}`);
}

Deno.test("the stated error is about the real one", async () => {
  const errors = [];
  for (let seed = 0; seed < 30; seed++) {
    const random = new Random(seed);
    const keys = strings(8000, () => Math.floor(random.scaled(5, 5000)));
    const { bytes, variance } = await sample(keys);
    errors.push((bytes - truthOf(keys).primaryBytes) / Math.sqrt(variance));
  }
  const mean = errors.reduce((sum, error) => sum + error) / errors.length;
  assert.ok(Math.abs(mean) < 0.6, `a bias of ${mean} standard errors`);
  assertNear(Math.hypot(...errors) / Math.sqrt(errors.length), 1, 0.35);
});

const SMALL = strings(20_000, () => 100);
const HUGE = { key: "huge", length: 30 * MIB };

Deno.test("keys that account for the memory end the walk at the sample", async () => {
  const found = await sample(SMALL, { seenKeysMax: 1e6 });
  assert.deepEqual([found.seenKeys, found.totalKeys, found.unexplainedBytes], [500, 20_000, 0]);
  assertNear(found.bytes, truthOf(SMALL).primaryBytes, 0.03);
});

Deno.test("a huge key is searched for, and counted once wherever it is found", async () => {
  for (const [at, seenKeysMax] of [[0, 2000], [1500, 2000], [15_000, 1e6]]) {
    const keys = SMALL.toSpliced(at, 0, HUGE);
    const { bytes, unexplainedBytes, inventory } = await sample(keys, { seenKeysMax });
    assertNear(bytes, truthOf(keys).primaryBytes, 0.02);
    assert.deepEqual([unexplainedBytes, inventory.largest.key], [0, '"huge"']);
    const [planned, real] = [inventory, truthOf(keys)].map((one) => one.compareTiers(CLUSTER));
    assertNear(planned.estimates[2].buyBytes, real.estimates[2].buyBytes, 0.03);
  }
});

Deno.test("a huge key that the search does not reach is reported", async () => {
  const found = await sample([...SMALL, HUGE]);
  assert.equal(found.seenKeys, 2000);
  assertNear(found.unexplainedBytes, HUGE.length, 0.01);
});

Deno.test("without the server's memory the walk goes on, and vouches only for what it saw", async () => {
  const refused = () => new ErrorReply("NOPERM this user has no permissions to run it");
  const keys = [...SMALL, HUGE];
  for (const options of [{ answers: { memory: refused } }, { match: "*e*" }]) {
    assert.equal((await sample(keys, options)).unexplainedBytes, null);
    const { bytes, unexplainedBytes } = await sample(keys, { ...options, seenKeysMax: Infinity });
    assertNear(bytes, truthOf(keys).primaryBytes, 0.01);
    assert.equal(unexplainedBytes, 0);
  }
});

Deno.test("keys that expire before they are measured still count", async () => {
  const { bytes } = await sample(SMALL, { answers: { pttl: (key) => key.endsWith("0") ? 1 : -2 } });
  assertNear(bytes, truthOf(SMALL).primaryBytes, 0.1);
});

Deno.test("modules' keys are counted by type, and not sized", async () => {
  const keys = SMALL.map((one, at) => at % 10 === 3 ? { ...one, type: "ReJSON-RL" } : one);
  assert.deepEqual((await sample(keys)).inventory.obstacles, [
    { kind: "module", name: "ReJSON-RL", count: 2000, example: '"key:3"' },
  ]);
});

Deno.test("keys that share a hash tag stay together, and a scan by slot crowds none", async () => {
  const tagged = (tags) => strings(40_000, () => 1000, (at) => `{${at % tags}}:${at}`);
  const bySlot = (keys) =>
    keys.map((one) => [slotOfKey(one), one]).sort((a, b) => a[0] - b[0]).map(([, one]) => one);
  for (const keys of [tagged(3), bySlot(tagged(1)), bySlot(tagged(4000))]) {
    const { inventory } = await sample(keys);
    const [planned, real] = [inventory, truthOf(keys)].map((one) => one.compareTiers(CLUSTER));
    assertNear(planned.estimates[2].storedBytes, real.estimates[2].storedBytes, 0.1);
  }
});
