/** What clients see of a keyspace while a cluster reshapes it, and afterwards. */
import assert from "node:assert/strict";
import { Reader } from "../../../protocol/bytes.ts";
import { Flag, Kind, Status } from "../../../protocol/operation.ts";
import { AS_TEXT, readReply } from "../../../protocol/x253_call.ts";
import { servedSlots } from "../../../src/placement/layouts.ts";
import { partitionOfSlot, SLOT_COUNT } from "../../../src/placement/slots.ts";
import { requestFor, SimX253 } from "../../frontend/sim_x253.ts";
import { SimClient } from "../../resp/sim_client.ts";
import { SLOW } from "../../support/quick.ts";
import { bytesOf, call, use } from "../../support/x253.ts";
import { passSeed } from "../random_run.ts";
import { ScanningClients } from "../scanning_clients.ts";
import { slotOfKey } from "./moving_slots.ts";
import { REPLICATE, scenario, type Stage, textOf } from "./stage.ts";

/** Slow enough that clients meet every step, once a partition takes more than one load. */
const SLOW = { tiers: REPLICATE, nodes: 5, groups: 4, repairBytesPerSecond: 2 ** 19 };
const ONE_PARTITION = { tiers: REPLICATE, nodes: 5 };
const CODED_SHAPE = { tier: "all-encoding", data: 3, partitions: 3 };
const FIRST_SHAPE = { tier: "replicate", partitions: 4 };
const KEYS = Array.from({ length: 300 }, (_, index) => `k${index}`).sort();

function connect(stage: Stage, via = stage.addresses[0]): SimClient {
  return new SimClient(stage, { via, keyspace: "test" });
}

function fill(client: SimClient): void {
  client.pipeline(...KEYS.map((key) => ["SET", key, "v".repeat(3000)]));
}

function begin(stage: Stage, shape): void {
  stage.admin({ command: "reshape-keyspace", name: "test", shape, settings: {} });
}

function isReshaping(stage: Stage): boolean {
  return stage.keyspace().reshape !== undefined;
}

function finish(stage: Stage): void {
  stage.runUntil(() => !isReshaping(stage), "the reshape ends");
  stage.waitHealthy();
}

function reshape(stage: Stage, shape): void {
  begin(stage, shape);
  finish(stage);
}

function runUntilMoved(stage: Stage, share: number): void {
  stage.runUntil(() => servedSlots(stage.keyspace()).first >= share * SLOT_COUNT, "slots move");
}

/** A key in each of so many equal runs of slots. */
function spread(count: number): string[] {
  return Array.from(
    { length: count },
    (_, part) => KEYS.find((key) => partitionOfSlot(slotOfKey(key), count) === part)!,
  );
}

scenario("walks find every key through reshapes and turns", SLOW, (stage) => {
  fill(connect(stage));
  const clients = new ScanningClients(stage);
  begin(stage, CODED_SHAPE);
  runUntilMoved(stage, 0.5);
  reshape(stage, FIRST_SHAPE);
  reshape(stage, { partitions: 7 });
  reshape(stage, CODED_SHAPE);
  stage.run(2000);
  clients.stop();
  assert.ok(stage.world.coverage["scan across a reshape"] > 0);
});

scenario("no count includes the keys that a reshape has only copied", SLOW, (stage) => {
  const client = connect(stage);
  const released = new SimX253(stage);
  fill(client);
  begin(stage, CODED_SHAPE);
  let exactCount = 0;
  let rounds = 0;
  for (; isReshaping(stage); rounds++) {
    assert.equal(client.call("DBSIZE"), `:${KEYS.length}`);
    assert.deepEqual(client.call("KEYS *").slice(1).map((key) => key.slice(1)).sort(), KEYS);
    const counts = Array.from(released.walk(Kind.Count), ({ keyCount }) => keyCount);
    assert.equal(counts.reduce((sum, count) => sum + count), KEYS.length);
    const told = Number(/db1:keys=(\d+)/.exec(client.call("INFO keyspace"))![1]);
    assert.ok(told <= KEYS.length, `INFO tells of ${told} keys`);
    if (told === KEYS.length) exactCount++;
    stage.run(10);
  }
  assert.ok(rounds > 10 && exactCount > rounds / 2, `${exactCount} of ${rounds} were exact`);
});

scenario(
  "a flush in the middle of a reshape takes the copies too",
  { ...SLOW, seeds: 3 },
  (stage) => {
    const client = connect(stage);
    fill(client);
    begin(stage, CODED_SHAPE);
    runUntilMoved(stage, 0.25);
    stage.run(stage.world.random.between(20, 200));
    assert.ok(isReshaping(stage));
    assert.equal(client.call("FLUSHDB"), "+OK");
    finish(stage);
    assert.deepEqual(client.pipeline("DBSIZE", ["EXISTS", ...KEYS]), [":0", ":0"]);
  },
);

scenario("waiters follow their keys through a reshape, in their order", SLOW, (stage) => {
  const client = connect(stage);
  const [source, , , target] = spread(4);
  const block = (command, via?) => {
    const waiter = connect(stage, via).start(command);
    stage.run(30);
    return waiter;
  };
  const poppers = stage.addresses.map((via) => block("BLPOP list 0", via));
  const reader = block("XREAD BLOCK 0 STREAMS stream $");
  reshape(stage, { partitions: 1 });
  // Its keys share a partition now, and will not when it wakes.
  const mover = block(`BLMOVE ${source} ${target} LEFT LEFT 0`);
  reshape(stage, CODED_SHAPE);
  client.pipeline("RPUSH list 0 1 2 3 4", "XADD stream 1-1 f v", `RPUSH ${source} moved`);
  poppers.forEach((popper, at) => assert.deepEqual(popper.read(), [["*", "$list", `$${at}`]]));
  assert.match(`${reader.read()}`, /1-1/);
  assert.deepEqual([...mover.read(), client.call("LPOP", target)], ["$moved", "$moved"]);
  stage.run(100);
  for (const { machine: { waits } } of stage.live) {
    assert.equal(waits.count + waits.lines.waiterCount, 0);
  }
});

scenario(
  "a MULTI and its WATCH outlast the reshape that parts their keys",
  ONE_PARTITION,
  (stage) => {
    const [a, b, c] = spread(3);
    const [calm, crossed, other] = stage.addresses.map((via) => connect(stage, via));
    other.call("MSET", a, "1", b, "1", c, "1");
    calm.pipeline(`WATCH ${a}`, "MULTI", `INCR ${a}`, `INCR ${b}`);
    crossed.pipeline(`WATCH ${c}`, "MULTI", `INCR ${a}`);
    reshape(stage, CODED_SHAPE);
    other.call("SET", c, "1");
    assert.equal(crossed.call("EXEC"), "*-1");
    assert.deepEqual(calm.call("EXEC"), ["*", ":2", ":2"]);
  },
);

scenario("a released client's keys stay together after a reshape", ONE_PARTITION, (stage) => {
  const client = new SimX253(stage);
  const [a, b, c] = spread(3);
  reshape(stage, CODED_SHAPE);
  const { id, groups, data } = client.keyspace();
  assert.deepEqual([id, groups.length * data], [client.id, 1]);
  const add = (key) => requestFor(Kind.Add, key).setValue(bytesOf("1"));
  const identity = { origin: 7, stamp: Math.floor(stage.live[0].wallMs() * 1000) };
  for (const flags of [0, Flag.Retry]) {
    const fields = { ...identity, flags };
    const [{ status, steps }] = client.operate(
      requestFor(Kind.Transaction, a, { ...fields, steps: [add(a), add(b)] }),
    );
    assert.equal(status, Status.Ok);
    assert.deepEqual(steps!.map(textOf), ["1", "1"]);
  }
  const [renamed] = client.operate(requestFor(Kind.Rename, a, { argument: bytesOf(c) }));
  assert.equal(renamed.status, Status.Ok);
  assert.deepEqual(connect(stage).call("MGET", a, b, c), ["*", "$-1", "$1", "$1"]);
});

scenario("a Call's retry takes effect once, though its partitions have merged or parted", {
  ...SLOW,
  repairBytesPerSecond: undefined,
}, (stage) => {
  const [redis, client] = [connect(stage), new SimX253(stage)];
  const keys = spread(12);
  client.exchange(use(1, "test"));
  const ask = (words, identity) => {
    const { body, code } = client.exchange(call(1, words, identity));
    if (code !== undefined) return `error ${code}`;
    return readReply(new Reader(body.bytes, body.at + 4, body.end), AS_TEXT);
  };
  // The first attempt and the retry must both span partitions, or both not, for the answer to be known.
  for (const [partitions, isKnown] of [[1, true], [12, true], [24, true], [2, false]]) {
    // The partitions' answers differ, so that none can stand for another's.
    redis.call("DEL", ...keys);
    redis.call("MSET", ...keys.slice(2).flatMap((key) => [key, "old"]));
    const identity = { origin: 7, stamp: Math.floor(stage.live[0].wallMs() * 1000) };
    assert.equal(ask(["DEL", ...keys], identity), keys.length - 2);
    reshape(stage, { partitions });
    redis.call("MSET", ...keys.flatMap((key) => [key, "new"]));
    assert.equal(
      ask(["DEL", ...keys], { ...identity, flags: Flag.Retry }),
      isKnown ? keys.length - 2 : `error ${Status.Unknown}`,
    );
    assert.equal(redis.call("EXISTS", ...keys), `:${keys.length}`);
  }
});

/** As for a write whose outcome is no longer kept, so that only its term can confirm it. */
const FORGOTTEN = { origin: 8 };

/** As the released library does, it keeps the last fast write for each term and virtual partition. */
class FastWriter {
  readonly #client: SimX253;
  readonly #last = new Map();
  #stamp: number;

  constructor(stage: Stage, via?: string) {
    this.#client = new SimX253(stage, "test", via);
    this.#stamp = Math.floor(stage.live[0].wallMs() * 1000);
  }

  put(key: string): void {
    const identity = { origin: 7, stamp: ++this.#stamp };
    const [{ term }] = this.#client.operate(
      requestFor(Kind.Put, key, { ...identity, flags: Flag.Fast }),
    );
    const slot = slotOfKey(key);
    assert.ok(term > 0 && term < 2 ** 32);
    this.#last.set(`${term} ${partitionOfSlot(slot, this.#client.partitions)}`, {
      ...identity,
      term,
      slot,
    });
  }

  /** Whether all are confirmed. */
  flush(changed = {}): boolean {
    const barriers = [...this.#last.values()].map((fields) =>
      requestFor(Kind.Barrier, "", { ...fields, ...changed })
    );
    this.#last.clear();
    return this.#client.operate(...barriers).every(({ status }) => status === Status.Ok);
  }
}

scenario(
  "a barrier owns up to a loss in any part of a virtual partition",
  ONE_PARTITION,
  (stage) => {
    reshape(stage, { partitions: 2 });
    const [lost, kept] = spread(2);
    const [doomed, other] = [stage.primaryOf(lost), stage.primaryOf(kept)];
    assert.notEqual(doomed, other);
    assert.equal(stage.groupOf(lost).primaries[0].term, stage.groupOf(kept).primaries[0].term);
    const via = stage.addresses.find((at) => at !== doomed && !stage.backupsOf(lost).includes(at));
    const writer = new FastWriter(stage, via);
    stage.holdAll(doomed, stage.backupsOf(lost));
    writer.put(lost);
    writer.put(kept);
    stage.kill(doomed);
    stage.run(2000);
    assert.equal(stage.get(lost), null);
    assert.equal(writer.flush(), false);
  },
);

scenario("a barrier confirms fast writes at every step of a reshape", SLOW, (stage) => {
  fill(connect(stage));
  const [early, writer] = [new FastWriter(stage), new FastWriter(stage)];
  const keys = spread(8);
  for (const key of keys) early.put(key);
  begin(stage, CODED_SHAPE);
  stage.runUntil(() => stage.live.every(({ machine }) => machine.map!.keyspaces.length === 3));
  assert.ok(early.flush(FORGOTTEN));
  const later = new FastWriter(stage);
  while (isReshaping(stage)) {
    for (const key of keys) later.put(key);
    stage.run(100);
    assert.ok(later.flush());
  }
  for (const key of keys) writer.put(key);
  assert.ok(writer.flush(FORGOTTEN));
});

scenario(
  "CONFIG and INFO tell of a log only once it has every key",
  { ...SLOW, disks: true },
  (stage) => {
    const client = connect(stage);
    const told = () => [
      client.call("CONFIG GET appendonly")[2],
      /aof_enabled:\d/.exec(client.call("INFO"))![0],
    ];
    fill(client);
    assert.match(client.call("CONFIG SET appendonly yes"), /weft keyspace set --persist/);
    begin(stage, { persist: "async" });
    runUntilMoved(stage, 0.25);
    assert.deepEqual(told(), ["$no", "aof_enabled:0"]);
    finish(stage);
    assert.deepEqual(told(), ["$yes", "aof_enabled:1"]);
  },
);

scenario("no client can load keys as a reshape does", ONE_PARTITION, (stage) => {
  const load = () => requestFor(Kind.Load, "k", { slot: 0 });
  const batch = requestFor(Kind.Transaction, "k", { steps: [load()] });
  begin(stage, { partitions: 2 });
  for (const { status } of new SimX253(stage).operate(load(), batch)) {
    assert.equal(status, Status.Invalid);
  }
});

Deno.test("walks find every key in random runs", SLOW, () => {
  const coverage: Record<string, number> = {};
  for (let seed = 1; seed <= 2; seed++) passSeed(seed, coverage, { scans: true });
  assert.ok(coverage.scan > 0);
});
