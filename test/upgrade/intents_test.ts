/** Folders seldom hold an unsettled transaction, so the fixtures lack one. These bytes are those of format 4. */
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { Reader } from "../../protocol/bytes.ts";
import { Kind } from "../../protocol/operation.ts";
import { Participant } from "../../src/replication/primary/participant.ts";
import { Replica } from "../../src/replication/replica.ts";
import { Memory } from "../../src/storage/mod.ts";
import { compose } from "../support/x253.ts";

const f64 = (value: number) => Buffer.from(compose((out) => out.f64(value))).toString("hex");
/** Node 7, the first Prepare, and the home in slot 9 of keyspace 2. */
const headerOf = (stamp: number) => `${f64(5)} ${f64(stamp)} 00000007 00000001 00000002 0009`;

const SAVED = [
  f64(-1),
  // Origin 5 is refused up to the stamp 100.
  `${f64(0)} 01 ${f64(5)} ${f64(100)}`,
  "00000002",
  // An intent that reserves 64 bytes, and whose one step is SET b v.
  `${f64(101)} ${f64(5)} 02 00000056 01 00000040 ${f64(1234)}`,
  `1c 52 00000000 0001 62 ${f64(0)} 00000011 0000001e ${headerOf(101)} 00000001`,
  "02 01 00000000 0001 62 00000001 76",
  // A decision with one participant.
  `${f64(102)} ${f64(5)} 02 00000031 03 00000000 ${f64(1234)} ${headerOf(102)} 00000002 0001`,
  // No outcomes.
  `${f64(0)} ${f64(0)} 00 00000000`,
].join("").replaceAll(" ", "");

Deno.test("saved intents and decisions are read, and written again the same", () => {
  const name = { keyspace: 2, group: 0, tier: "replicate" };
  const replica = new Replica(name, 0, { bornAtMs: 0, seed: 1, holds: "all" }, new Memory());
  replica.restoreOutcomes(new Reader(Buffer.from(SAVED, "hex")));
  const [intent, decision] = new Participant({ nowMs: 0 }, replica).unsettled();
  assert.deepEqual([intent.header.node, intent.header.home], [7, { keyspace: 2, slot: 9 }]);
  assert.deepEqual(intent.prepare.request.steps.map(({ kind }) => kind), [Kind.Put]);
  assert.deepEqual(decision.header.participants, [{ keyspace: 2, slot: 1 }]);
  assert.equal(replica.store.reserved.chargedBytes, 64);
  assert.deepEqual([100, 101].map((stamp) => replica.intents.isRefused({ origin: 5, stamp })), [
    true,
    false,
  ]);
  assert.equal(Buffer.from(compose((out) => replica.saveOutcomes(out))).toString("hex"), SAVED);
});
