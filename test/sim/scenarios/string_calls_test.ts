/** What bitmaps, HyperLogLogs and COPY take of memory, of the links and of the event loop. */
import assert from "node:assert/strict";
import { SimClient } from "../../resp/sim_client.ts";
import { KiB, limited, MiB, replicasOf } from "./limited.ts";
import { CODED, REPLICATE, scenario, SLOW_REPAIR, type Stage } from "./stage.ts";

const OUT_OF_MEMORY = /^-OOM/;
const times = (length, make) => Array.from({ length }, (_, at) => make(at));
const elements = (count, prefix = "e") => times(count, (at) => `${prefix}${at}`).join(" ");
const lastBitOf = (bytes) => 8 * bytes - 1;

function connect(stage: Stage, via = stage.primary) {
  const client = new SimClient(stage, { keyspace: "test", via });
  const exec = (...steps) => client.pipeline("MULTI", ...steps, "EXEC").at(-1);
  return { client, exec };
}

function storeOf(stage: Stage) {
  return replicasOf(stage, stage.primary).find(({ store }) => store.leadership)!.store;
}

/** The sizes of the updates that are made meanwhile. */
function updatesOf(stage: Stage, play: () => void): number[] {
  const { update } = storeOf(stage).memory;
  const { append } = update;
  const sizes = new Map();
  update.append = (row, arena, kind, address, length) => {
    sizes.set(update.position, (sizes.get(update.position) ?? 0) + length);
    return append.call(update, row, arena, kind, address, length);
  };
  play();
  delete update.append;
  return [...sizes.values()];
}

limited("a call that would outgrow its node is refused", {}, (stage) => {
  const { client, exec } = connect(stage);
  const far = lastBitOf(5 * MiB);
  for (const command of [`SETBIT {k}a ${far} 1`, `BITFIELD {k}a SET u1 ${far} 1`]) {
    assert.match(client.call(command), OUT_OF_MEMORY);
    assert.match(exec(command), OUT_OF_MEMORY);
  }
  // The source is not there yet when the transaction is admitted.
  const make = `SETBIT {k}a ${lastBitOf(MiB)} 1`;
  assert.match(exec(make, ...times(4, (at) => `COPY {k}a {k}${at}`)), OUT_OF_MEMORY);
  assert.match(exec(make, ...times(4, (at) => `BITOP NOT {k}${at} {k}a`)), OUT_OF_MEMORY);
  assert.match(exec(...times(400, (at) => `PFADD {k}${at} eHDN1lcL`)), OUT_OF_MEMORY);
  assert.equal(client.call("DBSIZE"), ":0");

  client.call(`SETBIT {k}text ${lastBitOf(300 * KiB)} 1`);
  client.call(`RPUSH {k}list ${elements(300, "x".repeat(1000))}`);
  for (const command of ["COPY {k}text ?", "BITOP OR ? {k}text", "COPY {k}list ?"]) {
    const keys = times(20, (at) => `{k}${at}`);
    const commands = keys.map((key) => command.replace("?", key));
    assert.match(exec(...commands), OUT_OF_MEMORY);
    const takenCount = commands.findIndex((one) => OUT_OF_MEMORY.test(client.call(one)));
    assert.ok(takenCount >= 6 && takenCount <= 11, `${command} ran ${takenCount} times`);
    client.call("DEL", ...keys);
    stage.run(3000);
  }
});

limited("a transaction's calls on one string are charged for it once", {}, (stage) => {
  const { client, exec } = connect(stage);
  const sets = times(1000, (at) => `SETBIT {k}bits ${lastBitOf(200 * KiB) + 64 * at} 1`);
  const adds = times(1000, (at) => `PFADD {k}count e${at}`);
  assert.equal(exec(...sets, ...adds).length, 2001);
  assert.equal(client.call("BITCOUNT {k}bits"), ":1000");
});

scenario("a full node takes the calls that add nothing", { tiers: REPLICATE }, (stage) => {
  const { client, exec } = connect(stage);
  client.pipeline(`SETBIT {k}a ${lastBitOf(MiB)} 1`, "COPY {k}a {k}b", "PFADD {k}sparse x");
  client.call(`PFADD {k}dense ${elements(5000)}`);
  const node = stage.node(stage.backups[0]);
  node.options.identity.maxMemoryBytes = node.memoryBytes / 0.95;
  stage.run(100);
  for (
    const command of [
      ...["SETBIT {k}a 5 1", "BITFIELD {k}a INCRBY u8 9 1", "BITOP NOT {k}b {k}a"],
      ...["COPY {k}a {k}b REPLACE", "PFADD {k}dense new", "PFMERGE {k}dense {k}sparse"],
      "PFCOUNT {k}sparse",
    ]
  ) {
    assert.doesNotMatch(`${client.call(command)}`, /-[A-Z]/, command);
    assert.doesNotMatch(`${exec(command)}`, /-[A-Z]/, command);
  }
  for (
    const command of [
      ...["SETBIT {k}new 0 1", `BITFIELD {k}a SET u8 ${8 * MiB} 1`, "BITOP NOT {k}new {k}a"],
      ...["COPY {k}sparse {k}new", "PFADD {k}sparse y", "PFMERGE {k}sparse {k}dense"],
    ]
  ) {
    assert.match(client.call(command), OUT_OF_MEMORY, command);
    assert.match(exec(command), OUT_OF_MEMORY, command);
  }
});

scenario("a change to a long string ships little", {}, (stage) => {
  const { client } = connect(stage);
  const last = lastBitOf(4 * MiB);
  const slices = updatesOf(stage, () => client.call(`SETBIT {k}a ${last} 1`));
  assert.ok(slices.length >= 16 && Math.max(...slices) < 300 * KiB, `${slices}`);
  client.pipeline("EXPIREAT {k}a 4000000000", `PFADD {k}dense ${elements(5000)}`);
  for (
    const command of [
      ...["SETBIT {k}a 77777 1", `BITFIELD {k}a SET u8 0 255 SET u2 ${last - 1} 3`],
      "PFADD {k}dense one two three",
    ]
  ) {
    const sizes = updatesOf(stage, () => client.call(command));
    assert.ok(sizes.length === 1 && sizes[0] < 300, `${command} shipped ${sizes}`);
  }
  assert.deepEqual(client.pipeline("BITCOUNT {k}a", "EXPIRETIME {k}a"), [":11", ":4000000000"]);
  stage.checkRedundancy();
});

scenario("a promoted backup copies what it has yet to decode", {
  tiers: CODED,
  ...SLOW_REPAIR,
}, (stage) => {
  const { primary, spare } = stage;
  const { client } = connect(stage, spare);
  stage.put("{k}padding", stage.noise(MiB));
  client.pipeline(`SADD {k}set ${elements(20_000)}`, `PFADD {k}count ${elements(5000)}`);
  client.pipeline("EXPIREAT {k}set 4000000000", "SETBIT {k}bits 99999 1");
  const reads = ["MEMORY USAGE {k}set SAMPLES 0", "PFCOUNT {k}count", "BITPOS {k}bits 1"];
  const before = client.pipeline(...reads);
  stage.kill(primary);
  stage.waitForPromotion(primary);
  const copies = ["COPY {k}set {k}set2", "BITOP OR {k}bits2 {k}bits", "PFMERGE {k}count2 {k}count"];
  assert.deepEqual(client.pipeline(...copies), [":1", ":12500", "+OK"]);
  assert.ok(stage.isDecoding);
  assert.equal(client.call("DEL {k}set {k}bits {k}count"), ":3");
  stage.checkRecovery();
  const after = client.pipeline(...reads.map((read) => read.replace(/\{k\}\w+/, "$&2")));
  // The key is a byte longer.
  assert.deepEqual(after, [`:${Number(before[0].slice(1)) + 1}`, ...before.slice(1)]);
  assert.equal(client.call("EXPIRETIME {k}set2"), ":4000000000");
  assert.deepEqual(
    new Set(client.call(`SMISMEMBER {k}set2 ${elements(20_000)}`)),
    new Set(["*", ":1"]),
  );
});

scenario("calls take the largest string, and stop at their limits", {
  isSlow: true,
  tiers: REPLICATE,
  keyspace: { tolerate: 1 },
}, (stage) => {
  const { client, exec } = connect(stage);
  const last = lastBitOf(64 * MiB);
  const tooLong = /^-ERR string exceeds maximum allowed size/;
  assert.match(client.call(`SETBIT {k}a ${last + 1} 1`), tooLong);
  assert.match(client.call(`BITFIELD {k}a SET u1 0 1 SET u2 ${last} 1`), tooLong);
  // A few short steps could otherwise ask for any amount.
  assert.match(exec(`SETBIT {k}a ${last} 1`, "GET {k}a", "GET {k}a"), tooLong);
  assert.equal(client.call("DBSIZE"), ":0");
  assert.deepEqual(
    client.pipeline(
      `SETBIT {k}a ${last} 1`,
      "BITPOS {k}a 1",
      "BITOP NOT {k}b {k}a",
      "BITCOUNT {k}b",
    ),
    [":0", `:${last}`, `:${64 * MiB}`, `:${last}`],
  );
  assert.match(client.call(`BITOP OR {k}c${" {k}a".repeat(9)}`), /^-ERR not applied/);
  client.pipeline("SETRANGE {k}x 16127 x", "SETRANGE {k}y 16128 y");
  assert.equal(client.call("LCS {k}x {k}x LEN"), ":16128");
  assert.match(client.call("LCS {k}x {k}y LEN"), /^-ERR the strings are too long for LCS/);
});
