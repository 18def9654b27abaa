import assert from "node:assert/strict";
import fc from "fast-check";
import { Writer } from "../../protocol/bytes.ts";
import { Kind, Request, Status } from "../../protocol/operation.ts";
import { writeRequest } from "../../protocol/operation_codec.ts";
import { beginBatch, ErrorCode, Opcode } from "../../protocol/x253.ts";
import { OPEN_GATE } from "../../src/frontend/access.ts";
import { recycleOperation, takeOperation } from "../../src/frontend/queued_operation.ts";
import { DatagramServer, X253Session } from "../../src/frontend/x253/mod.ts";
import { Partition } from "../commands/partition.ts";
import { DEFAULT_LIMITS } from "../support/limits.ts";
import { SLOW } from "../support/quick.ts";
import { submitting } from "../support/service.ts";
import { bytesOf, compose, get, join, keys, parse, put, summary, use } from "../support/x253.ts";

/** One real store behind the front end. It answers when told to, the newest operation first. */
function bench({ refuses = (_op) => false, limits = {} } = {}) {
  const partition = new Partition("replicate", { valueBytesMax: 1 << 20 });
  const group = { primaries: [{ node: 1 }] };
  const map = {
    epoch: 3,
    nextId: 3,
    nodes: [{ id: 1, address: "127.0.0.1:1" }],
    keyspaces: [{ id: 2, name: "default", data: 1, groups: [group] }],
  };
  const [done, due] = [[], []];
  const service = {
    map,
    id: 1,
    options: { identity: { address: "127.0.0.1:1" } },
    readClocks() {},
    stats: () => ({}),
    admin: (_request, answer) => answer({ ok: false, blame: "cluster", message: "no" }),
    openCacheHolder: () => ({ renew: () => 0, acknowledge() {}, close() {} }),
    ...submitting((op) => {
      if (refuses(op.request)) op.result.reset(Status.OutOfMemory);
      else partition.execute(op);
      done.push(op);
    }),
  };
  const context = {
    limits: { ...DEFAULT_LIMITS, ...limits },
    gate: OPEN_GATE,
    connections: {},
    wallMs: () => 1,
    requestFlush: (session) => due.push(session),
    directory: service,
    service,
  };
  const settle = () => {
    while (done.length + due.length > 0) {
      for (const op of done.splice(0).reverse()) op.owner.complete(op);
      for (const session of due.splice(0)) session.flush();
    }
  };
  const converse = (pieces) => {
    const out = new Writer();
    let hasEnded = false;
    const connection = {
      write: (bytes) => out.raw(bytes),
      pendingBytes: 0,
      pauseReading() {},
      resumeReading() {},
      end: () => hasEnded = true,
    };
    const session = new X253Session(connection, context);
    for (const piece of pieces) session.received(piece);
    session.halfClosed();
    settle();
    assert.ok(hasEnded, "the session ends");
    assert.equal(session.heldBytes, 0);
    return out.take();
  };
  return { context, settle, converse };
}

function operate(id, ...ops) {
  return compose((out) => {
    const lengthAt = beginBatch(out, Opcode.Operate, id, 2, ops.length);
    for (const [kind, key, value = ""] of ops) {
      writeRequest(
        out,
        new Request().reset(kind).setKey(bytesOf(key)).setValue(bytesOf(value)),
      );
    }
    out.endLength(lengthAt);
  });
}

const name = fc.constantFrom("", "a", "b", "long".repeat(80));
const request = fc.oneof(
  fc.array(fc.tuple(name, fc.string())).map((pairs) => ({ pairs })),
  fc.array(name).map((read) => ({ read })),
  fc.array(name).map((removed) => ({ removed })),
);
const frameOf = ({ pairs, read, removed }, id) =>
  pairs ? put(id, ...pairs) : read ? get(id, ...read) : keys(Opcode.Delete, id, ...removed);

function split(bytes, cuts) {
  const ends = [...new Set([...cuts.map((cut) => cut % (bytes.length + 1)), bytes.length])];
  return ends.sort((a, b) => a - b).map((end, at) => bytes.slice(ends[at - 1] ?? 0, end));
}

Deno.test("a pipeline split anywhere is answered as a map would answer it", () => {
  fc.assert(
    fc.property(fc.array(request), fc.array(fc.nat(), { size: "medium" }), (requests, cuts) => {
      const model = new Map();
      const expected = requests.map(({ pairs = [], read, removed = [] }, id) => {
        for (const [key, value] of pairs) model.set(key, value);
        for (const key of removed) model.delete(key);
        return `${id} ${read?.map((key) => model.get(key) ?? "null") ?? "ack"}`;
      });
      const replies = bench().converse(split(join(...requests.map(frameOf)), cuts));
      assert.deepEqual(summary(parse(replies)), expected);
    }),
    { seed: 253, numRuns: 300 },
  );
});

Deno.test("damaged input is answered in whole frames, and never throws", SLOW, () => {
  const sample = join(
    use(1, "default"),
    operate(2, [Kind.Put, "k", "1"], [Kind.Add, "k", "2"], [Kind.Scan, ""]),
    put(3, ["a", "b"]),
    Uint8Array.of(Opcode.Admin, 0, 4, 0, 0, 0, 15, ...bytesOf('{"command":"x"}')),
    Uint8Array.of(Opcode.Renew, 0, 5, 0, 0, 0, 4, 0, 0, 0, 0, Opcode.SendKeyRange, 0, 6, 0, 1, 55),
    get(7, "a"),
  );
  const damage = fc.array(fc.tuple(fc.nat(sample.length - 1), fc.nat(255)), {
    minLength: 1,
    maxLength: 4,
  });
  const codes = new Set();
  fc.assert(
    fc.property(damage, fc.array(fc.nat()), (changes, cuts) => {
      const bytes = sample.slice();
      // A Server-List can be measured only by whoever knows what was asked.
      for (const [at, byte] of changes) if (byte !== Opcode.SendKeyServerMapping) bytes[at] = byte;
      const replies = parse(bench().converse(split(bytes, cuts)));
      assert.ok(replies.length > 0);
      for (const { code } of replies) codes.add(code);
    }),
    { seed: 253, numRuns: 5000 },
  );
  for (
    const code of [
      ErrorCode.Malformed,
      ErrorCode.Truncated,
      ErrorCode.UnknownOpcode,
      Status.TooLarge,
    ]
  ) {
    assert.ok(codes.has(code), `error ${code} was reached`);
  }
});

Deno.test("a batch that is partly applied has an unknown outcome", () => {
  const { converse } = bench({ refuses: ({ valueStart, valueEnd }) => valueEnd - valueStart > 1 });
  const replies = converse([put(1, ["a", "1"], ["b", "22"]), put(2, ["c", "22"], ["d", "22"])]);
  assert.deepEqual(summary(parse(replies)), [
    `1 error ${Status.Unknown}`,
    `2 error ${Status.OutOfMemory}`,
  ]);
});

Deno.test("a malformed Operate frame applies none of its operations", () => {
  const frame = operate(1, [Kind.Put, "k", "1"], [Kind.Put, "k", "2"]);
  frame[12] = 3;
  const replies = bench().converse([frame, get(2, "k")]);
  assert.deepEqual(summary(parse(replies)), [`1 error ${ErrorCode.Malformed}`, "2 null"]);
});

Deno.test("a reply over the frame limit becomes an error, and the connection goes on", () => {
  const { converse } = bench({ limits: { frameBytesMax: 1000 } });
  const reads = [get(2, "k", "k"), operate(3, [Kind.Get, "k"], [Kind.Get, "k"]), get(4, "none")];
  assert.deepEqual(summary(parse(converse([put(1, ["k", "v".repeat(600)]), ...reads]))).sort(), [
    "1 ack",
    `2 error ${ErrorCode.ReplyTooLarge}`,
    `3 error ${ErrorCode.ReplyTooLarge}`,
    "4 null",
  ]);
});

Deno.test("an address that has not proved itself is sent no more than it sent", () => {
  const { context, settle, converse } = bench();
  converse([put(1, ["k", "v".repeat(600)])]);
  const server = new DatagramServer(context);
  const answerTo = (datagram, isProven) => {
    let answer = new Uint8Array(0);
    server.received(datagram, {
      address: "192.0.2.1:9",
      isProven,
      answer: (bytes) => answer = bytes,
    });
    settle();
    return answer;
  };
  const stats = Uint8Array.of(Opcode.SendStats, 0, 1);
  const frames = fc.constantFrom(
    get(1, "k"),
    stats,
    put(2, ["a", "b"]),
    use(3, "x"),
    Uint8Array.of(0xee),
  );
  fc.assert(
    fc.property(fc.array(frames), fc.boolean(), (list, wasProven) => {
      const datagram = join(...list);
      if (wasProven) answerTo(datagram, true);
      assert.ok(answerTo(datagram, false).length <= datagram.length);
    }),
    { seed: 253, numRuns: 500 },
  );
  assert.deepEqual(summary(parse(answerTo(get(1, "k"), false))), [`1 error ${ErrorCode.UseTcp}`]);
  assert.deepEqual(summary(parse(answerTo(get(1, "k"), true))), [`1 ${"v".repeat(600)}`]);
});

Deno.test("a refused Operate frame gives its operations back, with no hold on its bytes", () => {
  // The last key claims more bytes than the frame has, or fewer.
  for (const keyLength of [9, 0]) {
    const frame = operate(1, [Kind.Get, "a"], [Kind.Get, "b"], [Kind.Get, "c"]);
    frame[frame.length - 2] = keyLength;
    // Other connections' batches may still point at these.
    const pooled = Array.from({ length: 3 }, takeOperation);
    pooled.forEach(recycleOperation);
    assert.equal(bench().converse([frame])[0], Opcode.Error);
    const taken = Array.from({ length: 3 }, takeOperation);
    assert.ok(pooled.every((op) => taken.includes(op)));
    assert.ok(taken.every(({ next, request }) => next === null && request.key.length === 0));
  }
});
