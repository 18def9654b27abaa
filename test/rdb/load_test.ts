/** Loading a dump into a keyspace that answers when the test lets it. */
import assert from "node:assert/strict";
import { setImmediate as nextTurn } from "node:timers/promises";
import { slotOf } from "../../src/placement/slots.ts";
import { describeOmission, LeftOut, loadDump, skippedKeys } from "../../src/transfer/mod.ts";
import { entriesOfPack } from "../../src/transfer/weft/key_pack.ts";
import { dump, length, little, string } from "./build.ts";

const PIECE_BYTES = 64 * 1024;

function keys(count, prefix = "key") {
  return Array.from({ length: count }, (_, at) => [0, string(`${prefix}${at}`), string("v")]);
}

/** `write` is also told how much of the dump has been read. */
function load(bytes, write, options = {}) {
  let readBytes = 0;
  async function* pieces() {
    while (readBytes < bytes.length) yield bytes.subarray(readBytes, readBytes += PIECE_BYTES);
  }
  const target = { nowMs: 2e12, write: (entries) => write(entries, readBytes) };
  return loadDump(pieces(), { leftOut: new LeftOut(), open: () => target, ...options });
}

Deno.test("few writes are on their way, and the parts of a collection keep together", async () => {
  const list = (key) => [1, string(key), length(9000), Array(9000).fill([0xc0, 1])];
  const sent = [];
  let [pendingCount, pendingParts, mostPending] = [0, 0, 0];
  await load(
    dump("REDIS0009", keys(9000, "a"), list("x"), keys(9000, "b"), list("y"), list("z")),
    async (entries) => {
      const hasParts = Number(entries.some(({ part }) => part));
      sent.push(...entries.map(({ key, part }) => part ? `${key[0]}:${part}` : "string"));
      mostPending = Math.max(mostPending, pendingCount += entries.length);
      assert((pendingParts += hasParts) <= 1);
      await nextTurn();
      pendingCount -= entries.length;
      pendingParts -= hasParts;
      return [];
    },
  );
  assert.deepEqual([pendingCount, sent.length], [0, 18_015]);
  assert(mostPending > 1000 && mostPending <= 2000, `${mostPending}`);
  for (const key of [120, 121, 122]) {
    const first = sent.indexOf(`${key}:1`);
    assert.deepEqual(sent.slice(first, first + 5), [1, 2, 3, 4, 5].map((part) => `${key}:${part}`));
  }
});

Deno.test("keys go in packs, and one by one once a pack is refused", async () => {
  const stored = { packed: [], single: [] };
  let [packCount, counted] = [0, 0];
  const target = {
    nowMs: 2e12,
    partitionCount: 4,
    writePack(pack) {
      if (++packCount === 10) return Promise.resolve(false);
      const keys = entriesOfPack(pack).map(({ key }) => key);
      assert.equal(new Set(keys.map((key) => slotOf(key, 0, key.length) >> 12)).size, 1);
      return Promise.resolve(stored.packed.push(...keys) > 0);
    },
    write: (entries) => (stored.single.push(...entries.map(({ key }) => key)), Promise.resolve([])),
  };
  const onStored = (keyCount) => counted += keyCount;
  await load(dump("REDIS0009", keys(9000)), null, { open: () => target, onStored });
  assert(stored.packed.length >= 4500 && packCount < 14, `${packCount}`);
  const all = [...stored.packed, ...stored.single].map((key) => String.fromCharCode(...key));
  assert.deepEqual([all.length, new Set(all).size, counted], [9000, 9000, 9000]);
});

Deno.test("a key among expired ones does not hold its piece of the input for long", async () => {
  const expired = [252, little(8, 1e12), 0, string("old"), string("x".repeat(300_000))];
  const bytes = dump("REDIS0009", keys(40).map((key) => [key, expired]));
  const readAtWrite = [];
  const write = (entries, readBytes) => {
    for (const { key } of entries) readAtWrite.push([String.fromCharCode(...key), readBytes]);
    return Promise.resolve([]);
  };
  await load(bytes, write);
  assert.equal(readAtWrite.length, 40);
  for (const [key, readBytes] of readAtWrite) assert(readBytes < (+key.slice(3) + 19) * 300_100);
  await load(bytes, write, { keepsExpired: true });
  assert.equal(readAtWrite.length, 120);
});

Deno.test("a full node stops the load, and no write is left on its way", async () => {
  let [batchCount, pendingCount] = [0, 0];
  const loading = load(dump("REDIS0009", keys(30_000)), async ([entry]) => {
    const isFirst = batchCount++ === 0;
    pendingCount++;
    for (let turn = isFirst ? 1 : 5; turn > 0; turn--) await nextTurn();
    pendingCount--;
    return isFirst ? [{ code: "out-of-memory", entry }] : [];
  });
  await assert.rejects(loading, /the value of "key\d+" does not fit in a node's --max-memory/);
  assert.deepEqual([batchCount, pendingCount], [4, 0]);
});

Deno.test("any number of databases that are left out take few lines, and all count", async () => {
  const leftOut = new LeftOut();
  const databases = Array.from({ length: 300 }, (_, number) => [254, length(number), keys(2)]);
  const open = (number) => skippedKeys(`of database ${number}`);
  await load(dump("REDIS0009", databases), null, { leftOut, open });
  const lines = leftOut.omissions.map(describeOmission);
  assert.deepEqual([lines.length, lines[7], lines.at(-1)], [
    101,
    'skipped 2 keys of database 7: "key0", "key1"',
    'skipped 400 things of further kinds: "key0", "key1"',
  ]);
});
