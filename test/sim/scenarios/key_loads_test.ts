/** The commands by which an import stores many keys at once, through failover and on small nodes. */
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { Reader, Writer } from "../../../protocol/bytes.ts";
import { Kind, Request, Status } from "../../../protocol/operation.ts";
import { FeatureLevel } from "../../../protocol/release.ts";
import { OutcomeUnknownError } from "../../../src/client/errors.ts";
import { levelOf, partitionCount } from "../../../src/placement/map.ts";
import { partitionOfSlot } from "../../../src/placement/slots.ts";
import { EncodedPart } from "../../../src/transfer/encoded_part.ts";
import { entriesOfPack, KeyPack, writePack } from "../../../src/transfer/weft/key_pack.ts";
import { SimClient } from "../../resp/sim_client.ts";
import { posingAs } from "../builds.ts";
import { assertSame, elements, failOver, load, run } from "../collections/stage.ts";
import { Random } from "../random.ts";
import { limited, MiB } from "./limited.ts";
import { finishReshape, layouts, slotOfKey, startReshape } from "./reshaping.ts";
import { REPLICATE, scenario, SLOW_REPAIR, type Stage, textOf } from "./stage.ts";

const OK = "+OK\r\n";

function encode(words) {
  const out = new Writer();
  for (const word of words) out.bytes32(Buffer.from(word, "latin1"));
  return out.take();
}

function entry(key, type, words, expiresAtMs = 0) {
  const bytes = Buffer.from(key);
  if (type === "string") return { key: bytes, value: Buffer.from(words[0]), expiresAtMs, flags: 0 };
  const encoded = { words: encode(words), wordCount: words.length };
  return new EncodedPart(bytes, type, 1, "whole", expiresAtMs, encoded);
}

function packOf(entries) {
  const pack = new KeyPack();
  for (const one of entries) pack.add(one);
  return pack.take();
}

/** The reply, or else the status. */
function send(stage: Stage, call: Uint8Array, target?) {
  const step = new Request().reset(Kind.Call);
  const words = Object.assign(step.takeWords(), { bytes: call });
  for (const input = new Reader(call); !input.done;) words.add(input.skip(input.u32()), input.at);
  step.setKey(call, words.start(1), words.end(1));
  const fill = (request) => void (request.steps = [step]);
  const result = stage.finish(stage.start(Kind.Transaction, words.text(1), fill, target));
  return result.status === Status.Ok ? textOf(result.steps[0]) : result.status;
}

const READERS = {
  string: (stage, key) => [run(stage, "get", key)],
  list: (stage, key) => run(stage, "lrange", key, 0, -1),
  set: (stage, key) => run(stage, "smembers", key).sort(),
  hash: (stage, key) => run(stage, "hgetall", key).sort(),
  zset: (stage, key) => run(stage, "zrange", key, 0, -1, "withscores").reverse(),
};

scenario("packed keys replace whatever was there, even undecoded", SLOW_REPAIR, (stage) => {
  const random = new Random(1);
  const keys = elements(8, 6).map((name) => `{k}${name}`);
  const expected = new Map();
  let madeCount = 0;
  for (const key of keys.slice(5)) load(stage, "sadd", key, elements(1500, 200));
  for (let round = 0; round < 4; round++) {
    if (round % 2 === 0) failOver(stage);
    const entries = keys.slice(round).map((key) => {
      const type = Object.keys(READERS)[++madeCount % 5];
      const count = type === "string" ? 1 : 2 * random.pick([1, 20, 150]);
      const words = elements(count, random.pick([6, 40]), round)
        .map((word, at) => type === "zset" && at % 2 === 0 ? `${-at / 4 - 1}` : word);
      const expiresAtMs = [0, 4e12, 0, 1000][madeCount % 4];
      expected.set(key, { type, words, expiresAtMs });
      return entry(key, type, words, expiresAtMs);
    });
    assert.equal(send(stage, packOf(entries)), OK);
    if (round === 1) stage.checkRecovery();
    for (const [key, { type, words, expiresAtMs }] of expected) {
      assert.equal(run(stage, "pexpiretime", key), expiresAtMs === 1000 ? -2 : expiresAtMs || -1);
      if (expiresAtMs !== 1000) assertSame(READERS[type](stage, key), words);
    }
  }
});

scenario("a pack is stored or refused whole while its keys are reshaped", {
  groups: 3,
  nodes: 6,
  ...SLOW_REPAIR,
}, (stage) => {
  stage.fill(200);
  const count = partitionCount(stage.keyspace("test"));
  const byPartition = Map.groupBy(
    elements(3000, 6),
    (key) => partitionOfSlot(slotOfKey(key), count),
  );
  const sent = [];
  startReshape(stage);
  for (let round = 0; round < 100 && (round < 20 || layouts(stage).length > 1); round++) {
    const keys = byPartition.get(round % count).splice(0, 2 + round % 2);
    const entries = keys.map((key, at) => entry(key, at ? "list" : "string", [key]));
    sent.push([keys, send(stage, packOf(entries))]);
    stage.run(20);
  }
  finishReshape(stage);
  const replies = new Set(sent.map(([, reply]) => reply));
  // One that a node sends again, after its slots have moved, gets this in place of the refusal.
  replies.delete(Status.Unknown);
  assert.deepEqual(replies, new Set([OK, Status.Invalid]));
  for (const [keys, reply] of sent) {
    const exists = reply === Status.Unknown ? run(stage, "exists", keys[0]) : Number(reply === OK);
    for (const key of keys) assert.equal(run(stage, "exists", key), exists);
  }
});

limited("packed keys are refused while there is still room for them one by one", {
  tiers: REPLICATE,
  maxMemoryBytes: 32 * MiB,
}, (stage) => {
  const values = elements(40, 1000);
  const sendNext = (number) =>
    send(stage, packOf(values.map((value, at) => entry(`{k}${number}:${at}`, "string", [value]))));
  let count = 0;
  while (count < 1000 && sendNext(count) === OK) count++;
  assert.match(sendNext(count), /too little memory/);
  assert.deepEqual([0, count].map((number) => run(stage, "exists", `{k}${number}:0`)), [1, 0]);
  assert.equal(run(stage, "set", `{k}${count}:0`, values[0]), "OK");
});

scenario("a pack that is malformed, or spans partitions, changes nothing", {
  tiers: ["hybrid"],
}, (stage) => {
  const first = entry("k", "string", ["v"]);
  const cut = entry("{k}a", "list", ["abc"]);
  cut.encoded.words = cut.encoded.words.subarray(0, -1);
  const head = (type) => String.fromCharCode(type).padEnd(9, "\0");
  for (
    const call of [
      ...[
        entry("{k}a", "hash", ["field"]),
        entry("{k}a", "set", []),
        entry("{k}a", "zset", ["nan", "member"]),
        entry("{k}a", "stream", ["a", "b"]),
        entry("{k}a", "string", ["v"], 0.5),
        entry("{k}a", "string", ["v".repeat(140_000)]),
        cut,
      ].map((second) => packOf([first, second])),
      encode(["load-keys", "k", head(0), "v", "{k}a"]),
      encode(["load-keys", "k", "\0", "v"]),
      encode(["load-strings", "k", head(1), "\0\0\0\x01a"]),
    ]
  ) assert.match(send(stage, call), /^-ERR the keys are malformed/);
  const scattered = elements(20, 6).map((key) => entry(key, "string", ["v"]));
  assert.equal(send(stage, packOf([first, ...scattered])), Status.Invalid);
  assert.equal(run(stage, "exists", "k"), 0);
});

scenario("packed keys need newer nodes, and raise the level only for collections", {
  tiers: REPLICATE,
}, (stage) => {
  const via = stage.primary;
  const older = stage.addNode(posingAs({ version: "older", level: FeatureLevel.Reshaping - 1 }));
  stage.waitHealthy();
  const strings = packOf([entry("k", "string", ["v"])]);
  assert.equal(send(stage, strings, { via }), Status.NeedsUpgrade);
  stage.restart(older);
  stage.waitHealthy();
  const level = levelOf(stage.map);
  assert.deepEqual([send(stage, strings), levelOf(stage.map)], [OK, level]);

  const client = new SimClient(stage, { keyspace: "test" });
  client.start("BLPOP {k}jobs 0");
  stage.run(100);
  assert.equal(
    send(stage, packOf([entry("k", "string", ["v"]), entry("{k}jobs", "list", ["job"])])),
    OK,
  );
  assert.match(JSON.stringify(client.read()), /job/);
  assert.equal(levelOf(stage.map), FeatureLevel.Collections);
});

Deno.test("after a pack's unknown outcome, its keys are to be stored one by one", async () => {
  const pack = packOf([entry("k", "string", ["v"])]);
  const failingWith = (error) => writePack({ submit: () => Promise.reject(error) }, pack);
  assert.equal(await failingWith(new OutcomeUnknownError("unavailable", "")), false);
  await assert.rejects(failingWith(new OutcomeUnknownError("denied", "no right")), /no right/);
});

Deno.test("a pack gives its entries back", () => {
  const entries = [entry("", "string", [""], 5), entry("z", "zset", ["1", "a", "-inf", ""], 4e12)];
  const plain = ({ key, type, value = [], items, encoded, expiresAtMs }) =>
    JSON.stringify([[...key], type, [...value], items, encoded?.wordCount, expiresAtMs]);
  assert.deepEqual(entriesOfPack(packOf(entries)).map(plain), entries.map(plain));
});
