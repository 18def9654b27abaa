/** How a link takes in updates a run at a time, and counts those that it has sent. */
import assert from "node:assert/strict";
import { FormatError, ViewedBytes, Writer } from "../../protocol/bytes.ts";
import {
  beginFrame,
  FrameSplitter,
  Link,
  RUN_FRAMING,
  RUN_UPDATES_MAX,
  writeFixedFrame,
} from "../../protocol/link.ts";
import { UnackedUpdates } from "../../src/link/unacked_updates.ts";
import { Random } from "../storage/group.ts";

const UPDATES = [Link.ReplicatedPut, Link.ReplicatedDelete];

function collector(frames) {
  return new FrameSplitter((opcode, id, { bytes, at, end }) => {
    frames.push([opcode, id, bytes.slice(at, end)]);
  });
}

Deno.test("runs hold the same frames in the same order, however the stream is cut", () => {
  const random = new Random(1);
  const out = new Writer();
  for (let id = 0; id < 3000; id++) {
    if (random.below(100) === 0) writeFixedFrame(out, Link.Ack, id);
    const frame = beginFrame(out, random.below(100) ? random.pick(UPDATES) : Link.Commit, id);
    out.raw(random.bytes(random.below(40)));
    out.endLength(frame);
  }
  const stream = out.take();
  const expected = [];
  collector(expected).push(stream);
  for (const pieceBytesMax of [1, 10, 300, stream.length]) {
    const frames = [];
    let longest = 0;
    const splitter = new FrameSplitter((opcode, id, { bytes, at, end }) => {
      if (!UPDATES.includes(opcode)) return void frames.push([opcode, id, bytes.slice(at, end)]);
      const run = [];
      collector(run).push(bytes.subarray(at, end));
      assert.ok(run.every(([inner]) => UPDATES.includes(inner)));
      longest = Math.max(longest, run.length);
      frames.push(...run);
    }, RUN_FRAMING);
    for (let at = 0; at < stream.length;) {
      splitter.push(stream.subarray(at, at += 1 + random.below(pieceBytesMax)));
    }
    assert.deepEqual(frames, expected);
    if (pieceBytesMax === stream.length) assert.equal(longest, RUN_UPDATES_MAX);
  }
});

Deno.test("Acks credit each update once, through wrapping ids and replies that send more", () => {
  const random = new Random(2);
  const unacked = new UnackedUpdates();
  const sent = [];
  let arrivals = 0;
  const send = () => {
    const update = { follower: random.pick(followers), byteCount: random.below(1000) };
    assert.equal(unacked.add(update.follower, update.byteCount), sent.push(update) & 0xffff);
  };
  const followers = Array.from({ length: 5 }, () => ({
    acked: 0,
    expected: 0,
    touch: () => 0,
    acksArrived() {
      assert.equal(this, sent[arrivals++].follower);
      for (let left = random.pick([0, 0, 0, 3]); left > 0; left--) send();
    },
  }));
  for (let acked = 0; acked < 150_000;) {
    for (let left = random.below(300); left > 0; left--) send();
    assert.throws(() => unacked.acknowledge(sent.length + 1 & 0xffff), FormatError);
    const end = acked + random.below(sent.length - acked + 1);
    for (; acked < end; acked++) sent[acked].follower.expected++;
    unacked.acknowledge(acked & 0xffff);
    assert.equal(arrivals, acked);
    assert.ok(followers.every(({ acked, expected }) => acked === expected));
    const byteCount = sent.slice(acked).reduce((sum, update) => sum + update.byteCount, 0);
    assert.equal(unacked.byteCount, byteCount);
  }
});

Deno.test("a Chunks frame is gathered in a borrowed buffer, which goes back unless it is kept", () => {
  const spares = [];
  const kept = [];
  let keeps = false;
  let made = 0;
  const splitter = new FrameSplitter(
    (_opcode, _id, { bytes, at, end }) => {
      assert.equal(end - at, 100);
      if (keeps) kept.push(bytes.subarray(at, end));
    },
    RUN_FRAMING,
    {
      take: () => spares.pop() ?? (made++, new ViewedBytes(256)),
      give: (bytes) => spares.push(bytes.fill(0xdb)),
      isKept: () => keeps,
    },
  );
  for (let number = 0; number < 10; number++) {
    const out = new Writer();
    const frame = beginFrame(out, Link.Chunks);
    out.raw(new Uint8Array(100).fill(number));
    out.endLength(frame);
    const bytes = out.take();
    keeps = number === 4;
    splitter.push(bytes.subarray(0, 1 + number));
    splitter.push(bytes.subarray(1 + number));
  }
  assert.deepEqual(kept, [new Uint8Array(100).fill(4)]);
  assert.equal(made, 2);
});
