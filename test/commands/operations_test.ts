import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import fc from "fast-check";
import { TIERS } from "../../protocol/admin.ts";
import { Reader, Writer } from "../../protocol/bytes.ts";
import { Flag, isError, Kind, Request, Status, STEPS_MAX } from "../../protocol/operation.ts";
import { readRequest, writeRequest } from "../../protocol/operation_codec.ts";
import { needsChunks } from "../../src/commands/mod.ts";
import { operationFor, Partition } from "./partition.ts";

const NOW_MS = 1_700_000_000_000;

function request(kind, key = "", { value = "", argument = "", ...fields } = {}) {
  const made = new Request().setKey(Buffer.from(key)).setValue(Buffer.from(value));
  return Object.assign(made, { kind, argument: Buffer.from(argument) }, fields);
}

function textOf({ hasValue, value, valueStart, valueEnd }) {
  return hasValue ? Buffer.from(value.subarray(valueStart, valueEnd)) + "" : null;
}

function partition(tier = "replicate", settings = {}) {
  const context = new Partition(tier, { wallMs: NOW_MS, ...settings });
  const { store } = context;
  const apply = (one) => {
    const op = operationFor(one);
    return Object.assign(op.result, { changed: context.execute(op) });
  };
  const run = (...args) => apply(request(...args));
  const contents = () => {
    const keys = [];
    const record = store.newCursor();
    store.scan(record, 0, Infinity, () => {
      const { key, keyStart: start, keyLength, expiresAtMs } = record;
      if (expiresAtMs === 0 || expiresAtMs > context.wallMs) {
        keys.push(key.slice(start, start + keyLength));
      }
    });
    return new Map(keys.map((key) => {
      const read = run(Kind.Get, key);
      return [Buffer.from(key) + "", `${textOf(read)} ${read.expiresAtMs}`];
    }));
  };
  return { store, context, apply, run, contents, get: (key) => textOf(run(Kind.Get, key)) };
}

Deno.test("a primary deletes an expired key that it finds, and a backup only hides it", () => {
  const { store, context, run, get } = partition();
  run(Kind.Put, "k", { value: "v", expiresAtMs: 100, flags: Flag.RelativeExpiry });
  context.wallMs += 99;
  assert.equal(run(Kind.Get, "k", { flags: Flag.RelativeExpiry }).expiresAtMs, 1);
  context.wallMs += 1;
  context.readOnly = true;
  assert.deepEqual([get("k"), store.keyCount], [null, 1]);
  assert.equal(run(Kind.Delete, "k").status, Status.Invalid);
  context.readOnly = false;
  assert.deepEqual([get("k"), store.keyCount, context.execution.expiredKeys], [null, 0, 1]);
});

Deno.test("every write makes a version stale, even one that leaves the same value", () => {
  const writes = [
    [Kind.Put, { value: "1" }],
    [Kind.Add, { value: "0" }],
    [Kind.AddFloat, { value: "0" }],
    [Kind.AddUnsigned, { value: "0" }],
    [Kind.Append, {}],
    [Kind.SetRange, { value: "1" }],
    [Kind.Expire, { expiresAtMs: NOW_MS + 5 }],
    [Kind.Delete, {}],
  ];
  for (const tier of TIERS) {
    const { run } = partition(tier);
    const version = () => run(Kind.Get, "k", { flags: Flag.WithVersion }).version;
    const check = (version) => run(Kind.Check, "k", { flags: Flag.IfVersion, version }).status;
    for (const [kind, fields] of writes) {
      run(Kind.Put, "k", { value: "1" });
      assert.equal(check(0), Status.ConditionFailed);
      const token = version();
      run(Kind.Expire, "k", { expiresAtMs: NOW_MS + 9, flags: Flag.KeepVersion });
      assert.deepEqual([version(), check(token)], [token, Status.Ok]);
      run(kind, "k", fields);
      assert.notEqual(version(), token);
      assert.equal(check(token), Status.ConditionFailed);
    }
    assert.equal(check(0), Status.Ok);
  }
});

Deno.test("a value condition compares whole values", () => {
  const { run, get } = partition("hybrid");
  const swap = (argument) => run(Kind.Put, "k", { value: "new", argument, flags: Flag.IfValue });
  assert.equal(swap("").status, Status.ConditionFailed);
  const long = "x".repeat(9000);
  run(Kind.Put, "k", { value: long + "a" });
  assert.equal(swap(long + "b").status, Status.ConditionFailed);
  assert.equal(swap(long).status, Status.ConditionFailed);
  assert.deepEqual([swap(long + "a").status, get("k")], [Status.Ok, "new"]);
});

Deno.test("a failed check skips its steps, and results outlive later steps", () => {
  const { run, get } = partition();
  const { steps } = run(Kind.Transaction, "a", {
    steps: [
      request(Kind.Put, "a", { value: "1" }),
      request(Kind.Get, "a"),
      request(Kind.Check, "a", { flags: Flag.IfAbsent, count: 1 }),
      request(Kind.Put, "b", { value: "no" }),
      request(Kind.Add, "a", { value: "1" }),
      request(Kind.Add, "a", { value: "1" }),
    ],
  });
  assert.deepEqual(steps.map(textOf), [null, "1", null, null, "2", "3"]);
  assert.deepEqual([steps[3].status, get("b")], [Status.Skipped, null]);
});

Deno.test("a transaction is refused whole if any step is out of bounds", () => {
  // Of 16 partitions, the one that has the key "a".
  const slots = { first: 15360, end: 16384 };
  const { run } = partition("replicate", { slots, valueBytesMax: 1 << 20 });
  const refusal = (...rest) => {
    const steps = [request(Kind.Put, "{a}1", { value: "x".repeat(1 << 20) }), ...rest];
    const result = run(Kind.Transaction, "a", { steps });
    assert.equal(result.changed, false);
    return result.status;
  };
  const reads = (length, key) => Array.from({ length }, () => request(Kind.Get, key));
  assert.equal(refusal(request(Kind.Get, "b")), Status.Invalid);
  assert.equal(refusal(request(Kind.Rename, "a", { argument: "b" })), Status.Invalid);
  assert.equal(refusal(request(Kind.Clear, "a")), Status.Invalid);
  assert.equal(refusal(request(Kind.Get, "a", { flags: Flag.WithVersion })), Status.Invalid);
  assert.equal(refusal(...reads(STEPS_MAX, "a")), Status.TooLarge);
  assert.equal(refusal(...reads(17, "{a}1")), Status.TooLarge);
});

Deno.test("a transaction whose update might not fit a frame of the link is refused", () => {
  const { store, run } = partition("replicate", { valueBytesMax: 2 ** 29 });
  const steps = ["a", "b"].map((key) => request(Kind.SetRange, key, { value: "x", offset: 5e8 }));
  assert.equal(run(Kind.Transaction, "a", { steps }).status, Status.TooLarge);
  assert.equal(store.keyCount, 0);
});

Deno.test("scan and clear go in slices, whatever limit is asked for", () => {
  for (const tier of TIERS) {
    const { store, run } = partition(tier);
    for (let index = 0; index < 5000; index++) run(Kind.Put, `key${index}`);
    const walk = (kind, fields, each = (_) => {}) => {
      let [slices, cursor] = [0, 0];
      do {
        const result = run(kind, "", { cursor, count: 2 ** 32 - 1, ...fields });
        each(result);
        cursor = result.cursor;
        slices++;
      } while (cursor !== 0);
      assert.ok(slices > 2);
    };
    let matches = 0;
    walk(Kind.Scan, { flags: Flag.Matching, argument: "key*[05]" }, (result) => {
      for (const keys = new Reader(result.value, 0, result.valueEnd); !keys.done; matches++) {
        keys.text32();
      }
    });
    assert.equal(matches, 1000);
    walk(Kind.Clear, { expiresAtMs: NOW_MS + 5 });
    assert.equal(run(Kind.Count).keyCount, 5000);
    assert.equal(run(Kind.Get, "key77").expiresAtMs, NOW_MS + 5);
    walk(Kind.Clear, {});
    assert.equal(store.keyCount, 0);
  }
});

Deno.test("every key of an operation asks for its chunks at once", () => {
  const asked = [];
  const store = {
    missingCount: 1,
    nodeArena: { missingCount: 0 },
    wants: (_record, key, start, end) => asked.push(key.toString("latin1", start, end)) === 1,
  };
  const needs = (one) => needsChunks({ store }, operationFor(one), () => {});
  const mayGrow = (kind) => operationFor(request(kind)).handler.growth !== null;
  const steps = [request(Kind.Rename, "a", { argument: "b" }), request(Kind.Get, "c")];
  assert.ok(needs(request(Kind.Transaction, "a", { steps })));
  assert.deepEqual(asked, ["a", "b", "c"]);
  assert.ok(!needs(request(Kind.Get, "d")));
  assert.ok(needs(request(Kind.Count)));
  assert.ok(!mayGrow(Kind.Delete) && mayGrow(Kind.SetRange));
});

Deno.test("no fields make it throw, and it writes only what it declares", () => {
  const keys = ["", "a", "b", "k".repeat(300)];
  const whole = fc.oneof(
    fc.constantFrom(0, 0, 1, -1, 9999, 2 ** 32, NOW_MS, NOW_MS + 5, 2 ** 53 - 1, 1 - 2 ** 53),
    fc.nat(20),
  );
  const values = ["", "1", "-7", "1e4000", "9223372036854775807", "*", "x".repeat(9000)];
  const fields = {
    // The argument of a Call is words, without which its frame is malformed.
    kind: fc.nat(18).filter((kind) => kind !== Kind.Call),
    key: fc.constantFrom(...keys),
    value: fc.constantFrom(...values, "x".repeat(10_001)),
    argument: fc.constantFrom(...keys, ...values),
    flags: fc.array(fc.nat(31), { maxLength: 3 }).map((bits) =>
      bits.reduce((flags, bit) => flags | 1 << bit, 0)
    ),
    expiresAtMs: whole,
    // The wire has one place for an offset, a cursor or a version, and one for their limits.
    offset: whole,
    count: fc.constantFrom(0, 1, 2 ** 31, 2 ** 32 - 1),
  };
  const any = fc.oneof(
    { weight: 4, arbitrary: fc.record(fields) },
    fc.record({ ...fields, kind: fc.constant(7), steps: fc.array(fc.record(fields)) }),
  );
  const build = ({ kind, key, steps, ...rest }) =>
    request(kind, key, { ...rest, steps: steps?.map(build) ?? null });
  const property = fc.property(
    fc.constantFrom(...TIERS),
    fc.array(any, { minLength: 30 }),
    (tier, drafts) => {
      const { apply, contents, context } = partition(tier);
      for (const draft of drafts) {
        context.wallMs++;
        const wire = new Writer();
        writeRequest(wire, build(draft));
        const sent = readRequest(new Reader(wire.take()), new Request());
        const { handler } = operationFor(sent);
        const before = contents();
        const { status } = apply(sent);
        const after = contents();
        if (handler.writes && !isError(status)) {
          if (handler.scope === "partition") continue;
          const written = (sent.steps ?? [sent]).map(operationFor).filter((one) =>
            one.handler.writes
          );
          for (const one of written) {
            one.handler.forEachKey(one.request, (key, start, end) => {
              for (const map of [before, after]) {
                map.delete(Buffer.from(key.slice(start, end)) + "");
              }
            });
          }
        }
        assert.deepEqual(after, before);
      }
    },
  );
  fc.assert(property, { seed: 1, numRuns: 150 });
});
