/** DUMP and RESTORE through failover, on small nodes, and with payloads that lie. */
import assert from "node:assert/strict";
import { describeError, Status } from "../../../protocol/operation.ts";
import { FeatureLevel } from "../../../protocol/release.ts";
import { levelOf } from "../../../src/placement/map.ts";
import { hashOf, listOf, sealed, setOf, streamOf, stringOf } from "../../resp/payloads.ts";
import { SimClient } from "../../resp/sim_client.ts";
import { posingAs } from "../builds.ts";
import { assertSame, elements, failOver, load, run, start } from "../collections/stage.ts";
import { fillUp, limited, MiB } from "./limited.ts";
import { CODED, REPLICATE, scenario, SLOW_REPAIR } from "./stage.ts";

const ONE_COPY = { tiers: REPLICATE, nodes: 3, keyspace: { tolerate: 0 } };
const TOO_MUCH_WORK = /^-ERR not applied: the command reads or changes too many elements/;

const length32 = (length: number) =>
  String.fromCharCode(0x80, length >>> 24, length >> 16 & 255, length >> 8 & 255, length & 255);

/** A string of so many times 264 bytes and one more, in about an 88th of that. */
function compressed(runs: number): string {
  const packed = "\0x" + "\xe0\xff\0".repeat(runs);
  return `\xc3${length32(packed.length)}${length32(1 + 264 * runs)}${packed}`;
}

scenario("a payload is dumped from an undecoded tree, and restored over one", {
  tiers: CODED,
  ...SLOW_REPAIR,
}, (stage) => {
  const items = load(stage, "rpush", "k", elements(2000, 200));
  load(stage, "sadd", "{k}set", elements(2000, 200));
  assert.ok(failOver(stage).nodeArena.missingCount > 0);
  assert.equal(run(stage, "restore", "{k}set", 0, listOf(items), "replace"), "OK");
  assertSame(run(stage, "dump", "k"), listOf(items));
  stage.checkRecovery();
  failOver(stage);
  assertSame(run(stage, "lrange", "{k}set", 0, -1), items);
});

const MEGABYTES = {
  "a string": stringOf(elements(1, MiB)[0]),
  "a compressed string": sealed(`\0${compressed(4000)}`),
  "a set": setOf(elements(1000, 1000)),
};

for (const [name, payload] of Object.entries(MEGABYTES)) {
  limited(`a payload with ${name} is restored while it has room, and no longer`, {
    tiers: REPLICATE,
  }, (stage) => {
    const restore = (key: string) => ["restore", key, 0, payload];
    const statusOf = (...commands) => start(stage, commands).status();
    const statuses = [1, 2, 3, 4, 5].map((at) => statusOf(restore(`{k}${at}`)));
    assert.deepEqual([statuses[0], statuses[4]], [Status.Ok, Status.OutOfMemory]);
    assert.equal(statusOf(["type", "k"], restore("k")), Status.OutOfMemory);
    assert.deepEqual(["{k}1", "{k}5", "k"].map((key) => run(stage, "exists", key)), [1, 0, 0]);
  });
}

limited("short payloads that expand stay within the limit", {
  tiers: REPLICATE,
  maxMemoryBytes: MiB,
}, (stage) => {
  const payload = sealed(`\x01\x01${compressed(850)}`);
  const restores = elements(8, 6).map((key) =>
    start(stage, [["restore", `{k}${key}`, 0, payload]])
  );
  const statuses = restores.map((one) => one.status());
  assert.deepEqual(new Set(statuses), new Set([Status.Ok, Status.OutOfMemory]));
});

limited("a payload that adds only an expiry needs room too", { tiers: REPLICATE }, (stage) => {
  const keys = elements(3000, 8);
  for (const key of keys) run(stage, "set", key, "v");
  fillUp(stage);
  const statusesWith = (ttl: number) =>
    new Set(
      keys.map((key) => start(stage, [["restore", key, ttl, stringOf("w"), "replace"]]).status()),
    );
  assert.deepEqual(statusesWith(0), new Set([Status.Ok]));
  assert.ok(statusesWith(1e9).has(Status.OutOfMemory));
});

scenario("a payload that lies or is too much changes nothing", {
  ...ONE_COPY,
  valueBytesMax: 8 * MiB,
}, (stage) => {
  const entry = (id: bigint): [bigint, string, string] => [id, "f", "v"];
  const withGroup = (group) => streamOf([entry(1n)], { groups: [{ name: "g", ...group }] });
  const many = elements(5000, 8);
  const emptyNode = "\x02\x07\x07\0\0\0\0\0\xff";
  const cases: [string, RegExp][] = [
    [setOf([...many, many[0]]), /a member comes twice/],
    [hashOf([["a", "1"], ["b", "1"], ["a", "2"]]), /a member comes twice/],
    [sealed("\x01\x01\x01a\x01b"), /at byte 4: the value ends before the payload/],
    [sealed("\x01\x3f\x01a"), /at byte 1: a count of 63/],
    [sealed("\0\xc3\x02\x80\x7f\xff\xff\xff\0x"), /over the limit/],
    [sealed(`\0${compressed(40_000)}`), /string exceeds maximum allowed size/],
    [sealed(`\x01\x01${compressed(40_000)}`), /string exceeds maximum allowed size/],
    [streamOf([entry(2n), entry(2n)]), /ids are out of order/],
    [streamOf([entry(0n)]), /ids are out of order/],
    [streamOf([entry(2n)], { lastId: 1n }), /ids are out of order/],
    [streamOf([entry(1n)], { addedCount: 0n }), /count of added entries/],
    [streamOf([entry(1n)], { addedCount: -1n }), /count of added entries/],
    [withGroup({ readCount: -2n }), /count in a stream's group/],
    [withGroup({ consumers: ["c", "c"] }), /consumer comes twice/],
    [withGroup({ consumers: [], pending: [[1n, "c"]] }), /no consumer has/],
    [sealed("\x16\x01\x05\x01f\x01v"), /Weft cannot hold the expiry of a hash's field/],
    [
      sealed("\x07\x81\x45\xe2\x52\x38\xdf\x91\x2c\0\0"),
      /Weft cannot hold a value of type ReJSON-RL/,
    ],
    [listOf(Array(300_000).fill("")), TOO_MUCH_WORK],
    [sealed(`\0${compressed(600_000)}`), TOO_MUCH_WORK],
    [sealed(`\x12${length32(500_000)}${emptyNode.repeat(500_000)}`), TOO_MUCH_WORK],
  ];
  run(stage, "set", "k", "old");
  for (const [payload, error] of cases) {
    assert.match(run(stage, "restore", "k", 0, payload, "replace") as string, error);
    assert.equal(run(stage, "get", "k"), "old");
  }
  assert.equal(run(stage, "restore", "k", 0, withGroup({ consumers: ["g"] }), "replace"), "OK");
});

scenario("a payload with any byte changed is refused, or gives a sound key", ONE_COPY, (stage) => {
  const { random } = stage.world;
  const items = elements(6, 7);
  const payloads = [
    setOf(items),
    hashOf(items.map((item) => [item, "v"])),
    streamOf(items.map((item, at) => [BigInt(1 + at), at % 3 ? "f" : "g", item]), {
      groups: ["g", "h"].map((name) => ({ name, pending: [[1n, "c"], [2n, "d"], [3n, "c"]] })),
    }),
  ];
  let refusals = 0;
  for (const body of payloads.map((payload) => payload.slice(0, -10))) {
    for (let at = 0; at < 3 * body.length; at++) {
      const [place, code] = [at % body.length, body.charCodeAt(at % body.length)];
      const byte = String.fromCharCode(random.pick([code + 1, code - 1, random.bits()]) & 255);
      run(stage, "set", "k", "old");
      const changed = sealed(body.slice(0, place) + byte + body.slice(place + 1));
      const reply = run(stage, "restore", "k", 0, changed, "replace") as string;
      if (reply !== "OK") {
        refusals++;
        assert.match(reply, /^-ERR Bad data format: /);
        assert.equal(run(stage, "get", "k"), "old");
        continue;
      }
      const dumped = run(stage, "dump", "k") as string;
      assert.equal(run(stage, "restore", "k", 0, dumped, "replace"), "OK");
      assert.equal(run(stage, "dump", "k"), dumped);
    }
  }
  assert.ok(refusals > 300, `${refusals}`);
});

scenario("a payload needs newer nodes, and raises the level only for collections", {
  tiers: REPLICATE,
}, (stage) => {
  const via = stage.primary;
  const older = stage.addNode(posingAs({ version: "older", level: FeatureLevel.Reshaping - 1 }));
  stage.waitHealthy();
  const restore = ["restore", "k", 0, listOf(["a"])];
  for (const words of [["dump", "k"], restore]) {
    const result = stage.finish(start(stage, [words], { via }).pending);
    assert.match(
      describeError(result.status, result),
      RegExp(`RESTORE; first upgrade node ${older}`),
    );
  }
  stage.restart(older);
  stage.waitHealthy();
  assert.equal(run(stage, ...restore), "OK");
  assert.equal(levelOf(stage.map), FeatureLevel.Collections);
});

scenario("a payload wakes those who wait for its key", { tiers: REPLICATE }, (stage) => {
  const client = new SimClient(stage, { keyspace: "test" });
  const waits = [
    ["BLPOP k 0", listOf(["job"])],
    ["XREAD BLOCK 0 STREAMS k $", streamOf([[1n, "f", "job"]])],
  ];
  for (const [command, payload] of waits) {
    client.start(command);
    stage.run(100);
    assert.deepEqual(client.takeReplies(), []);
    run(stage, "restore", "k", 0, payload);
    assert.equal(client.read().flat(Infinity).at(-1), "$job");
  }
});
