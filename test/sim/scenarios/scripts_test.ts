/** Scripts through failovers, on stores that are being decoded, and on nodes that are short of memory. */
import assert from "node:assert/strict";
import { Status } from "../../../protocol/operation.ts";
import { SimClient } from "../../resp/sim_client.ts";
import { CachingClient } from "../caching.ts";
import { Calls } from "../calls.ts";
import { elements, failOver, load, run, start } from "../collections/stage.ts";
import { shaOf } from "../collections/scripts.ts";
import { evictedKeys, fillUp, limited, MiB } from "./limited.ts";
import { CODED, REPLICATE, scenario, type Stage } from "./stage.ts";

/** Nothing is decoded unasked. */
const STALLED = { tiers: CODED, repairBytesPerSecond: 1 };
const TWO_TIERS = { tiers: ["replicate", "all-encoding"] } as const;
const ONE_TIER = { tiers: REPLICATE };

/** Only `k` is declared. */
const COUNT = "redis.call('RPUSH', '{k}log', 1) return redis.call('INCR', '{k}count')";
const FILL = `redis.call('SET', '{k}begun', 1)
  local filler = ('x'):rep(ARGV[3])
  for i = 1, ARGV[2] do
    if ARGV[1] == 'strings' then redis.call('SET', '{k}' .. i, filler)
    else redis.call('RPUSH', '{k}list', filler) end
  end
  return 1`;

function evaluate(stage: Stage, source: string, ...args: (string | number)[]) {
  return run(stage, "eval", source, 1, "k", ...args);
}

function connect(stage: Stage, via: string): SimClient {
  return new SimClient(stage, { via, keyspace: "test" });
}

for (const reach of [0, 1, 2]) {
  scenario(`a script that has reached ${reach} backups applies once and whole`, {}, (stage) => {
    const { primary, backups, spare: via } = stage;
    assert.equal(evaluate(stage, COUNT), 1);
    stage.holdAll(primary, [via, ...backups.slice(reach)]);
    const call = start(stage, [["eval", COUNT, 1, "k"]], { via });
    stage.run(30);
    stage.kill(primary);
    assert.equal(call.reply(), 2);
    assert.deepEqual([run(stage, "get", "{k}count"), run(stage, "llen", "{k}log")], ["2", 2]);
  });
}

scenario("a script's reply waits for the commit of what it has read", ONE_TIER, (stage) => {
  const { primary: via, backups } = stage;
  evaluate(stage, COUNT);
  const release = stage.holdAll(via, backups);
  stage.startPut("{k}other", "new", { via });
  const read = start(stage, [["eval_ro", "return redis.call('GET', '{k}other')", 1, "k"]], { via });
  stage.run(50);
  assert.ok(!read.pending.done);
  release();
  assert.equal(read.reply(), "new");
});

scenario("a loaded script outlives the node that loaded it", ONE_TIER, (stage) => {
  const { spare, primary, backups } = stage;
  assert.equal(connect(stage, spare).call("SCRIPT", "LOAD", COUNT), `$${shaOf(COUNT)}`);
  stage.kill(spare);
  stage.kill(primary);
  assert.equal(connect(stage, backups[1]).call("EVALSHA", shaOf(COUNT), "1", "k"), ":1");
});

scenario("a script that was called by name outlives the nodes that ran it", ONE_TIER, (stage) => {
  const { spare: via, primary } = stage;
  assert.equal(start(stage, [["eval", COUNT, 1, "k"]], { via }).reply(), 1);
  assert.equal(start(stage, [["evalsha", shaOf(COUNT), 1, "k"]], { via }).reply(), 2);
  stage.kill(via);
  stage.kill(primary);
  assert.equal(run(stage, "evalsha", shaOf(COUNT), 1, "k"), 3);
});

scenario("a primary asks the other nodes for a script that it lacks", ONE_TIER, (stage) => {
  const { spare, primary, backups } = stage;
  // Of all that is left, only the node that passed it on has seen it.
  assert.equal(start(stage, [["eval", COUNT, 1, "k"]], { via: spare }).reply(), 1);
  stage.kill(primary);
  const client = connect(stage, backups[1]);
  const call = ["EVALSHA", shaOf(COUNT), "1", "k"];
  assert.deepEqual(client.pipeline("MULTI", "SET k 1", call, "EXEC", "GET {k}count").slice(3), [
    ["*", "+OK", ":2"],
    "$2",
  ]);
  stage.pause(spare);
  assert.match(client.call("EVALSHA", shaOf("unknown"), "1", "k"), /^-NOSCRIPT/);
});

scenario("SCRIPT FLUSH reaches every node before the next command", ONE_TIER, (stage) => {
  const { spare, primary, backups } = stage;
  const client = connect(stage, spare);
  client.call("SCRIPT", "LOAD", COUNT);
  const release = stage.hold(spare, backups[0]);
  client.start("SCRIPT FLUSH", ["EVALSHA", shaOf(COUNT), "1", "k"]);
  stage.run(50);
  release();
  assert.match(client.read().join(), /^\+OK,-NOSCRIPT/);
  assert.deepEqual(connect(stage, primary).call("SCRIPT", "EXISTS", shaOf(COUNT)), ["*", ":0"]);
});

scenario(
  "a script recalls the cached copies of keys that it has not declared",
  ONE_TIER,
  (stage) => {
    const calls = new Calls(stage);
    const client = new CachingClient(stage, calls);
    const read = () => {
      client.read("counter");
      stage.run(60);
      return calls.history.at(-1)!.value;
    };
    stage.put("counter", "1");
    assert.deepEqual([read(), read(), read()], ["1", "1", "1"]);
    assert.ok(stage.world.coverage["cache hit"] > 0);
    assert.equal(run(stage, "eval", "return redis.call('INCR', 'counter')", 1, "{counter}x"), 2);
    assert.equal(read(), "2");
  },
);

scenario("a script on an undecoded store waits for all that it will touch", STALLED, (stage) => {
  const items = load(stage, "rpush", "{k}list", elements(3000, 200));
  const values = elements(30, 5000);
  values.forEach((value, at) => stage.put(`{k}${at}`, value));
  const store = failOver(stage);
  // What it touches depends on what it has found, and on its luck.
  const source = `redis.call('INCR', '{k}runs')
    local at = math.random(30) - 1
    local value = redis.call('GETDEL', '{k}' .. at)
    redis.call('LSET', '{k}list', 100 * at, 'changed')
    return {at, value, redis.call('LINDEX', '{k}list', 100 * at + 50)}`;
  const [at, ...found] = evaluate(stage, source) as [number, string, string];
  assert.deepEqual(found, [values[at], items[100 * at + 50]]);
  const reading = "return redis.call('LRANGE', '{k}list', 2975, 2976)";
  assert.deepEqual(run(stage, "eval_ro", reading, 1, "k"), items.slice(2975, 2977));
  assert.ok(!store.isWhole);
  assert.deepEqual([run(stage, "get", "{k}runs"), run(stage, "lindex", "{k}list", 100 * at)], [
    "1",
    "changed",
  ]);
});

scenario("a script waits for a key that its command names and never opens", STALLED, (stage) => {
  load(stage, "rpush", "{k}to", elements(10, 200));
  failOver(stage);
  assert.equal(evaluate(stage, "redis.call('RPOPLPUSH', '{k}none', '{k}to') return 1"), 1);
});

scenario(
  "a script that strays from its rehearsal is stopped at a missing chunk",
  STALLED,
  (stage) => {
    const items = load(stage, "rpush", "{k}list", elements(3000, 200));
    failOver(stage);
    // Each rehearsal then ends at its first command, and the run that follows it does not.
    const { broker } = stage.node(stage.primary);
    let realWork: unknown;
    const strays = (rest: string) => [
      "eval",
      `if redis.call('PUBLISH', 'c', 'm') == 0 then return end redis.call('SET', 'k', 'begun') ${rest}`,
      1,
      "k",
    ];
    // The real run comes last.
    broker.count = (_publication, _keyspace, work) => (realWork = work, 0);
    run(stage, ...strays(""));
    broker.count = (_publication, _keyspace, work) => work === realWork ? 1 : 0;
    assert.match(
      `${run(stage, ...strays("pcall(redis.call, 'LSET', '{k}list', 1500, 'changed')"))}`,
      /^-ERR .* still being recovered; what it wrote before/,
    );
    // The steps behind it would have found the list gone.
    const script = [
      "eval",
      "if redis.call('PUBLISH', 'c', 'm') == 0 then redis.call('DEL', '{k}list') end",
      1,
      "k",
    ];
    const steps = start(stage, [script, ["lset", "{k}list", 700, "changed"], [
      "lindex",
      "{k}list",
      2200,
    ]]);
    assert.equal(steps.status(), Status.Ok);
    assert.deepEqual(steps.pending.result.steps!.map(({ status }) => status), [
      Status.Ok,
      Status.Unavailable,
      Status.Unavailable,
    ]);
    assert.deepEqual([stage.get("k"), run(stage, "lindex", "{k}list", 1500)], [
      "begun",
      items[1500],
    ]);
  },
);

limited(
  "a script that is taking its memory keeps its measure while others run",
  { ...ONE_TIER, groups: 4 },
  (stage) => {
    const push = "return redis.call('RPUSH', 'k', string.rep('x', 1500000))";
    const release = stage.holdAll(stage.primary, stage.backups);
    const large = start(stage, [["eval", push, 1, "k"]], { via: stage.primary });
    stage.run(10);
    const read = ["eval_ro", "return redis.call('LLEN', KEYS[1])", 1];
    for (let count = 0; count < 20; count++) start(stage, [[...read, `other${count}`]]);
    stage.run(10);
    release();
    assert.equal(large.reply(), 1);
  },
);

limited("a script that runs away in its rehearsal writes nothing", ONE_TIER, (stage) => {
  const reply = evaluate(stage, "redis.call('SET', 'k', 1) while true do end");
  assert.match(`${reply}`, /^-ERR the script has used up .*; it has written nothing/);
  assert.equal(stage.get("k"), null);
});

scenario("a script on a slow processor ends before its node's leases", ONE_TIER, (stage) => {
  let cpuMs = 0;
  stage.nodes.get(stage.primary)!.cpuMs = () => cpuMs += 100;
  const reads = "for i = 1, ARGV[1] do redis.call('GET', 'k') end return 1";
  assert.match(`${evaluate(stage, reads, 20_000)}`, /^-ERR the script has used up its 300 ms/);
  assert.equal(evaluate(stage, reads, 500), 1);
});

for (const what of ["strings", "elements"]) {
  limited(
    `a script that adds too many ${what} is refused before its first write`,
    TWO_TIERS,
    (stage) => {
      const fill = (count: number) => [["eval", FILL, 1, "k", what, count, 1000]];
      assert.equal(start(stage, fill(5000)).status(), Status.OutOfMemory);
      assert.equal(start(stage, [["type", "k"], ...fill(5000)]).status(), Status.OutOfMemory);
      assert.equal(stage.get("{k}begun"), null);
      assert.equal(start(stage, fill(1500)).reply(), 1);
    },
  );
}

limited("a full node runs the scripts that add nothing", {}, (stage) => {
  load(stage, "hset", "{k}hash", elements(40, 50));
  load(stage, "rpush", "{k}list", elements(400, 100));
  stage.put("k", "10");
  fillUp(stage);
  assert.equal(
    start(stage, [["eval", FILL, 1, "k", "strings", 10, 5000]]).status(),
    Status.OutOfMemory,
  );
  const source = `redis.call('SET', 'k', ('x'):rep(20000), 'NX')
    for _, field in ipairs(redis.call('HKEYS', '{k}hash')) do redis.call('HDEL', '{k}hash', field) end
    redis.call('LPOP', '{k}list', 100)
    return {redis.call('INCR', 'k'), redis.call('EXISTS', '{k}hash'), redis.call('LLEN', '{k}list')}`;
  assert.deepEqual(evaluate(stage, source), [11, 0, 300]);
});

limited(
  "a full cache evicts for a script",
  { ...ONE_TIER, keyspace: { evict: "lru" } },
  (stage) => {
    fillUp(stage);
    const before = evictedKeys(stage);
    for (let round = 0; round < 40; round++) evaluate(stage, FILL, "elements", 10, 1000);
    assert.ok(evictedKeys(stage) > before);
  },
);

const ROOMY = { ...ONE_TIER, maxMemoryBytes: 1024 * MiB };

scenario("a script on a roomy node runs once, unrehearsed", ROOMY, (stage) => {
  const { broker } = stage.node(stage.primary);
  let runs = 0;
  broker.count = () => ++runs;
  assert.equal(evaluate(stage, "return redis.call('PUBLISH', 'c', 'm')"), 1);
});

scenario("an unrehearsed script is stopped at its share of the room", ROOMY, (stage) => {
  for (const source of [FILL, "redis.call('SETRANGE', 'k', 5e7, 'x')"]) {
    const reply = `${evaluate(stage, source, "strings", 4000, 7000)}`;
    assert.match(
      reply,
      /^-ERR the script adds more than the \d+ bytes that its nodes have room for/,
    );
  }
  assert.equal(stage.get("k"), null);
});
