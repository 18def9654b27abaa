/** What becomes of writes that Weft refuses or never answers, with a client that plays those outcomes. */
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { setImmediate } from "node:timers/promises";
import { Status } from "../../protocol/operation.ts";
import { OutcomeUnknownError } from "../../src/client/mod.ts";
import { Applier, WINDOW_WRITES } from "../../src/transfer/follow/applier.ts";
import { StaleKeys } from "../../src/transfer/follow/stale_keys.ts";
import { StreamDecoder } from "../../src/transfer/follow/stream_decoder.ts";
import { Throttle } from "../../src/transfer/weft/throttle.ts";
import { encodeCommand } from "../support/peers.ts";

function start(lines, owner = {}) {
  const stale = new StaleKeys();
  const calls = [];
  const offsets = [];
  const send = (requests) =>
    new Promise((resolve, reject) => calls.push({ requests, resolve, reject }));
  const applier = new Applier({
    signal: new AbortController().signal,
    window: new Throttle(WINDOW_WRITES),
    stale,
    clientFor: () => Promise.resolve({ send }),
    isContested: () => false,
    settled: (offset) => offsets.push(offset),
    fail: assert.ifError,
    ...owner,
  }, 0);
  const decoder = new StreamDecoder(0, 0, () => true);
  const sending = (async () => {
    for (const line of lines) {
      decoder.push(Buffer.from([line].flat().map((one) => encodeCommand(one.split(" "))).join("")));
      for (let batch; (batch = decoder.next(Infinity)) !== null;) await applier.apply(batch);
    }
  })();
  return { applier, stale, calls, offsets, sending };
}

function succeed({ requests, resolve }) {
  for (const { result } of requests) result.reset(Status.Ok);
  resolve();
}

Deno.test("a write with no answer makes its key stale, and all that was made from it", async () => {
  const lines = ["COPY n before", "INCR n", "COPY n after", "RENAME after last", "INCR other"];
  const { applier, stale, calls, offsets, sending } = start(lines);
  await sending;
  for (const call of calls.slice(2)) succeed(call);
  await setImmediate();
  assert.deepEqual(offsets, []);

  succeed(calls[0]);
  calls[1].reject(new OutcomeUnknownError("timeout", "no answer"));
  await applier.drain();
  assert.deepEqual(stale.take(9).map(({ key }) => `${key}`), ["n", "after", "last"]);
  assert.equal(offsets.length, lines.length);
});

Deno.test("a key that two masters write stays stale if it is written while it is copied", async () => {
  const { stale, sending } = start(["INCR n"], { isContested: () => true });
  await sending;
  const [taken] = stale.take(1);
  stale.addMoving(0, Buffer.from("n"));
  stale.settle(taken);
  assert.equal(stale.size, 1);
  stale.settle(stale.take(1)[0]);
  assert.equal(stale.soundUntil, null);
});

Deno.test("fewer writes follow an unanswered one than a partition remembers", async () => {
  const { calls } = start([Array.from({ length: 10_000 }, () => "INCR n")]);
  for (let turn = 0; turn < 20; turn++) {
    await setImmediate();
    for (const call of calls.slice(1)) succeed(call);
  }
  const sent = calls.flatMap(({ requests }) => requests).length;
  assert(sent > 1000 && sent < 2800, `${sent}`);
});
