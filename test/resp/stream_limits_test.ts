/** What a comparison with Redis cannot show of streams: the clock, limits, full nodes and failover. */
import assert from "node:assert/strict";
import { Execution } from "../../src/commands/mod.ts";
import { Ballast } from "../sim/ballast.ts";
import { SimClient, startCluster, TIERS } from "./sim_client.ts";

const TOO_MUCH_WORK = /^-ERR not applied: the command reads or changes too many elements/;

const times = (length, make) => Array.from({ length }, (_, at) => make(at + 1));
const idsIn = (entries) => entries.slice(1).map(([, id]) => id.slice(1));

/** Entries 1-0 and on, and the group g before them. */
function fill(client, key, count, value = "v") {
  client.call(`XGROUP CREATE ${key} g 0 MKSTREAM`);
  const adds = times(count, (ms) => `XADD ${key} ${ms} field ${value}`);
  for (let at = 0; at < count; at += 1000) client.pipeline(...adds.slice(at, at + 1000));
}

Deno.test("streams", async (t) => {
  const cluster = startCluster({}, { configure: (options) => options.valueBytesMax = 2 ** 20 });
  const client = new SimClient(cluster);

  await t.step("take their ids from the clock, and never go back with it", () => {
    const primary = cluster.nodes.get(cluster.primaryOf("clock"));
    const { wallMs } = primary;
    const addAt = (ms) => {
      primary.wallMs = () => ms;
      return client.call("XADD clock * a 1");
    };
    const ms = Math.floor(primary.wallMs());
    const ids = [ms + 0.5, ms + 0.9, ms - 20, ms + 1].map(addAt);
    primary.wallMs = wallMs;
    assert.deepEqual(ids, [`$${ms}-0`, `$${ms}-1`, `$${ms}-2`, `$${ms + 1}-0`]);
    const last = `${ms + 1}-${2n ** 64n - 1n}`;
    client.call(`XSETID clock ${last}`);
    assert.match(client.call(`XADD clock ${ms + 1}-* a 1`), /^-ERR The ID .* equal or smaller/);
  });

  await t.step("trim exactly with ~, up to the LIMIT", () => {
    fill(client, "trim", 300);
    assert.deepEqual(
      client.pipeline(
        "XTRIM trim MAXLEN ~ 100 LIMIT 7",
        "XTRIM trim MINID ~ 200 LIMIT 3",
        "XADD trim MAXLEN ~ 1 LIMIT 5 301 a 1",
        "XTRIM trim MINID ~ 200 LIMIT 0",
        "XTRIM trim MAXLEN ~ 2",
      ),
      [":7", ":3", "$301-0", ":184", ":100"],
    );
    assert.deepEqual(idsIn(client.call("XRANGE trim - +")), ["300-0", "301-0"]);
  });

  await t.step("find their keys behind a group that is called STREAMS", () => {
    const keys = client.call("COMMAND GETKEYS XREADGROUP GROUP streams c NOACK STREAMS a b > >");
    assert.deepEqual(keys, ["*", "$a", "$b"]);
  });

  await t.step("change nothing if the reply would be too long", () => {
    const value = "v".repeat(900_000);
    fill(client, "long", 20, value);
    const tooLong = /^-ERR the reply would be over the limit/;
    assert.match(client.call("XREADGROUP GROUP g c STREAMS long >"), tooLong);
    const claim = `XCLAIM long g c 0 ${times(20, String).join(" ")} FORCE LASTID 9`;
    assert.match(client.call(claim), tooLong);
    assert.deepEqual(client.call("XINFO GROUPS long")[1].slice(3, 9), [
      ...["$consumers", ":0", "$pending", ":0", "$last-delivered-id", "$0-0"],
    ]);
    const pairs = times(20, () => ["field", value]).flat();
    assert.match(client.call("XADD", "long", "*", ...pairs), /^-ERR a stream's entry may hold/);
  });

  await t.step("refuse to deliver too many at once, and handle a long backlog", () => {
    const count = 70_000;
    fill(client, "many", count);
    assert.match(client.call("XREADGROUP GROUP g c STREAMS many >"), TOO_MUCH_WORK);
    assert.equal(client.call("XPENDING many g")[1], ":0");
    assert.deepEqual(
      idsIn(client.call("XREAD STREAMS many 0")[1][2]),
      times(count, (ms) => `${ms}-0`),
    );
    client.pipeline(...times(2, () => `XREADGROUP GROUP g c COUNT ${count / 2} STREAMS many >`));
    client.call("XCLAIM many g d 0 7 50000");
    assert.equal(client.call("XGROUP DELCONSUMER many g c"), `:${count - 2}`);
    assert.deepEqual(idsIn(client.call("XPENDING many g - + 9")), ["7-0", "50000-0"]);
  });

  await t.step("give an empty reply if they expire between a long read's slices", () => {
    const primary = cluster.nodes.get(cluster.primaryOf("many"));
    const { keepProgress } = Execution.prototype;
    const laterMs = primary.wallMs() + 200_000;
    client.call("EXPIRE many 100");
    Execution.prototype.keepProgress = function () {
      primary.wallMs = () => laterMs;
      return keepProgress.call(this);
    };
    try {
      assert.deepEqual(client.call("XRANGE many - +"), ["*"]);
    } finally {
      Execution.prototype.keepProgress = keepProgress;
    }
  });
});

Deno.test("a full node lets a stream be acknowledged, claimed, trimmed and cleaned up", () => {
  const keyspaces = { full: { ...TIERS.replicate, partitions: 1 } };
  const cluster = startCluster(keyspaces, { maxMemoryBytes: 8 * 2 ** 20 });
  const client = new SimClient(cluster, { keyspace: "full" });
  fill(client, "s", 5000);
  client.pipeline(...["c", "d"].map((name) => `XREADGROUP GROUP g ${name} COUNT 300 STREAMS s >`));
  new Ballast(cluster).fill(1);
  while (client.call("XADD s * field v")[0] !== "-");
  assert.match(client.call("XREADGROUP GROUP g c STREAMS s >"), /^-OOM/);
  for (
    const command of [
      "XREADGROUP GROUP g c COUNT 1 STREAMS s 0",
      "XREADGROUP GROUP g c COUNT 1 NOACK STREAMS s >",
      "XCLAIM s g d 0 1",
      "XAUTOCLAIM s g d 0 - COUNT 2",
      "XGROUP SETID s g 0",
      "XACK s g 5",
      "XDEL s 6",
      "XGROUP DELCONSUMER s g c",
      "XGROUP DESTROY s g",
      "XTRIM s MAXLEN 10",
    ]
  ) assert.doesNotMatch(String(client.call(command)), /^-/, command);
  assert.equal(client.call("XLEN s"), ":10");
});

Deno.test("a stream's groups go on after its primary is lost", () => {
  const cluster = startCluster({ coded: TIERS["all-encoding"] });
  const primary = cluster.primaryOf("s");
  const via = cluster.addresses.find((address) => address !== primary);
  const client = new SimClient(cluster, { keyspace: "coded", via });
  fill(client, "s", 2000);
  client.pipeline(...times(200, (name) => `XREADGROUP GROUP g c${name} COUNT 5 STREAMS s >`));
  cluster.kill(primary);
  const [read, claimed, acknowledged, deleted, summary] = client.pipeline(
    "XREADGROUP GROUP g new COUNT 2 STREAMS s >",
    "XAUTOCLAIM s g new 0 500 COUNT 2 JUSTID",
    "XACK s g 1 1001 1999",
    "XGROUP DELCONSUMER s g c7",
    "XPENDING s g",
  );
  assert.deepEqual(idsIn(read[1][2]), ["1001-0", "1002-0"]);
  assert.deepEqual(claimed, ["*", "$502-0", ["*", "$500-0", "$501-0"], ["*"]]);
  assert.deepEqual([acknowledged, deleted], [":2", ":5"]);
  assert.deepEqual(summary.slice(1, 4), [":995", "$2-0", "$1002-0"]);
  assert.deepEqual(summary[4].at(-1), ["*", "$new", "$3"]);
});
