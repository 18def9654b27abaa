/** Today's code against the release's, where both must give the same bytes. */
import assert from "node:assert/strict";
import { Reader, viewedRange } from "../../protocol/bytes.ts";
import { Flag, Kind, Request, Result, Status } from "../../protocol/operation.ts";
import * as codec from "../../protocol/operation_codec.ts";
import { hashKey } from "../../src/storage/mod.ts";
import { Random } from "../storage/group.ts";
import { lacksRelease, releasedBuild } from "../support/release.ts";
import { compose } from "../support/x253.ts";

const OPTIONS = { ignore: lacksRelease() };

/** Today's names for the release's `number`, `limit` and `resultNumber`, by kind. */
const NAMES = {
  [Kind.Scan]: ["cursor", "count", "cursor"],
  [Kind.Clear]: ["cursor", "count", "cursor"],
  [Kind.Check]: [null, "count", null],
  [Kind.Append]: [null, null, "length"],
  [Kind.GetRange]: ["offset", "lastOffset", null],
  [Kind.SetRange]: ["offset", null, "length"],
  [Kind.Count]: [null, null, "keyCount"],
  [Kind.Barrier]: [null, "term", null],
};

/** The same for flags, each with the kinds that it goes with. */
const FLAG_NAMES = [
  [Flag.IfVersion, [Kind.Put, Kind.Delete, Kind.Check], ["version", null, "existed"]],
  [Flag.WithVersion, [Kind.Get, Kind.Expire], [null, null, "version"]],
  [Flag.WithoutValue, [Kind.Get], [null, null, "length"]],
  [Flag.Cache, [Kind.Get], [null, null, "cacheMs"]],
  [Flag.Fast, [Kind.Put, Kind.Delete, Kind.Add, Kind.Expire], [null, null, "term"]],
];

/** One operation with its result, in both forms. */
function draw(random, Operation, kind) {
  const maybe = (value) => random.below(2) ? value : 0;
  const bytes = () => Uint8Array.from(random.bytes(maybe(random.below(300))));
  const [flag, , byFlag] = random.pick([
    [0, [], []],
    ...FLAG_NAMES.filter(([, kinds]) => kinds.includes(kind)),
  ]);
  const [number, limit, answer] = [0, 1, 2].map((at) => byFlag[at] ?? NAMES[kind]?.[at]);
  const origin = maybe(1 + random.below(2 ** 48));
  const [key, value, returned] = [bytes(), bytes(), bytes()];
  const shared = {
    kind,
    flags: flag | maybe(Flag.Retry) | maybe(Flag.ReturnOld) | maybe(Flag.RelativeExpiry),
    argument: bytes(),
    slot: key.length === 0 ? maybe(1 + random.below(16384)) - 1 : -1,
    expiresAtMs: maybe(random.below(2 ** 50)),
    clientFlags: maybe(random.below(2 ** 32)),
    origin,
    stamp: origin && random.below(2 ** 52),
  };
  const [old, request] = [new Operation(), new Request()]
    .map((one) => Object.assign(one.setKey(key).setValue(value), shared));
  const result = new Result();
  if (number) old.number = request[number] = maybe(random.below(2 ** 50));
  if (limit) old.limit = request[limit] = maybe(random.below(2 ** 31));
  if (limit === "lastOffset") old.limit = (request.lastOffset -= maybe(2 ** 31)) >>> 0;
  if (answer === "existed") {
    old.status = result.status = Status.ConditionFailed;
    old.resultNumber = +(result.existed = random.below(2) === 1);
  } else if (answer) old.resultNumber = result[answer] = maybe(random.below(2 ** 50));
  else old.status = result.status = random.pick(Object.values(Status));
  // A Count's result has never had an expiry, and its cursor now takes that place.
  if (kind !== Kind.Count) {
    old.resultExpiresAtMs = result.expiresAtMs = maybe(random.below(2 ** 50));
  }
  old.resultClientFlags = result.clientFlags = maybe(random.below(2 ** 32));
  if (random.below(2)) {
    old.setResult(returned, 0, returned.length, true);
    result.setValue(returned, 0, returned.length, true);
  }
  if (kind === Kind.Transaction) {
    const steps = [Kind.Check, Kind.Put, Kind.GetRange].slice(random.below(4))
      .map((one) => draw(random, Operation, one));
    old.steps = steps.map((step) => step.old);
    request.steps = steps.map((step) => step.request);
    result.steps = steps.map((step) => step.result);
  }
  return { old, request, result };
}

/** With each range of bytes cut out of its buffer. */
function fieldsOf(
  { key, keyStart, keyEnd, value, valueStart, valueEnd, argument, steps, ...rest },
) {
  return {
    ...rest,
    bytes: [key?.slice(keyStart, keyEnd), value.slice(valueStart, valueEnd), argument?.slice()],
    steps: steps?.map(fieldsOf),
  };
}

Deno.test("requests and results have the bytes that the release gives them", OPTIONS, async () => {
  const { source } = await releasedBuild();
  const { Kind: kinds, Operation } = await import(`${source}/../protocol/operation.ts`);
  const released = await import(`${source}/../protocol/operation_codec.ts`);
  const random = new Random(1);
  for (const kind of Object.values(kinds)) {
    for (let round = 0; round < 100; round++) {
      const { old, request, result } = draw(random, Operation, kind);
      const asked = compose((out) => released.writeOperation(out, old));
      const answered = compose((out) => released.writeResult(out, old));
      assert.deepEqual(compose((out) => codec.writeRequest(out, request)), asked);
      assert.deepEqual(compose((out) => codec.writeResult(out, result, request)), answered);
      const read = codec.readRequest(new Reader(asked), new Request());
      assert.deepEqual(fieldsOf(read), fieldsOf(request));
      const readBack = codec.readResult(new Reader(answered), new Result(), read);
      assert.deepEqual(fieldsOf(readBack), fieldsOf(result));
    }
  }
});

Deno.test("a key has the hash that the release gives it", OPTIONS, async () => {
  const released = await import(`${(await releasedBuild()).source}/storage/hash.ts`);
  const random = new Random(2);
  const plain = Uint8Array.from({ length: 320 }, () => random.below(256));
  for (let start = 0; start < 8; start++) {
    for (let end = start; end <= plain.length; end++) {
      const seed = random.below(2 ** 32);
      for (const bytes of [plain, viewedRange(plain, 0, plain.length)]) {
        assert.equal(hashKey(seed, bytes, start, end), released.hashKey(seed, plain, start, end));
      }
    }
  }
});
