/** What Redis cannot show of large sorted sets: scans in steps, the limit on work, and a promoted backup. */
import assert from "node:assert/strict";
import { SimClient, startCluster, TIERS } from "./sim_client.ts";

const scoreOf = (id: number) => id * 7919 % 10_007;

function addWords(key: string, from: number, to: number) {
  const pairs = Array.from({ length: to - from }, (_, at) => [scoreOf(from + at), `${from + at}`]);
  return ["ZADD", key, ...pairs.flat()];
}

Deno.test("ZSCAN in small steps finds each lasting member and its score while the set changes", () => {
  const client = new SimClient(startCluster());
  client.call(...addWords("z", 0, 2000));
  const found = new Map();
  let steps = 0;
  for (let cursor = "0"; steps === 0 || cursor !== "0"; steps++) {
    const [, next, [, ...items]] = client.call("ZSCAN", "z", cursor, "COUNT", 50);
    for (let at = 0; at < items.length; at += 2) found.set(items[at], items[at + 1]);
    cursor = next.slice(1);
    client.pipeline(addWords("z", 3000 + 10 * steps, 3010 + 10 * steps), `ZREM z ${1000 + steps}`);
  }
  assert(steps > 30);
  for (let id = 0; id < 1000; id++) assert.equal(found.get(`$${id}`), `$${scoreOf(id)}`);
});

Deno.test("a sorted set too large to copy refuses that, and still counts, pages and trims", () => {
  const client = new SimClient(startCluster({ k: { tier: "replicate", tolerate: 0 } }), {
    keyspace: "k",
  });
  for (let from = 0; from < 340_000; from += 20_000) {
    assert.equal(client.call(...addWords("{t}z", from, from + 20_000)), ":20000");
  }
  client.call("SET {t}out kept");
  for (
    const command of [
      addWords("{t}z", 400_000, 450_000),
      ...["ZUNIONSTORE {t}out 1 {t}z", "ZRANGESTORE {t}out {t}z 0 -1", "SORT {t}z STORE {t}out"],
      ...["ZREMRANGEBYRANK {t}z 0 169999", "ZPOPMIN {t}z 170000"],
    ]
  ) assert.match(client.call(command), /^-ERR not applied: the command reads or changes too many/);
  assert.deepEqual(client.pipeline("GET {t}out", "ZCOUNT {t}z -inf inf"), ["$kept", ":340000"]);
  const [, member, score] = client.call("ZRANGEBYSCORE {t}z 0 inf WITHSCORES LIMIT 339999 5");
  assert.deepEqual(
    client.pipeline(
      "ZREMRANGEBYRANK {t}z 0 -1001",
      `ZSCORE {t}z ${member.slice(1)}`,
      "ZRANK {t}z 0",
    ),
    [":339000", score, "$-1"],
  );
  assert.deepEqual(client.pipeline("ZREMRANGEBYSCORE {t}z 0 inf", "EXISTS {t}z"), [":1000", ":0"]);
});

Deno.test("commands on sorted sets that are not yet decoded answer as they do without a failure", () => {
  const commands = [
    ...["ZINCRBY {t}z 5000 17", "ZREM {t}z 1 2 3", "ZPOPMAX {t}z 300", "ZLEXCOUNT {t}z - +"],
    ...["ZREMRANGEBYRANK {t}z 50 -200", "ZINTERSTORE {t}out 2 {t}z {t}z", "ZRANK {t}z 2500"],
    "GEOSEARCHSTORE {t}out {t}z FROMMEMBER 7 BYRADIUS 1 km COUNT 200",
    "SORT {t}z BY {t}h*->f LIMIT 2950 100 GET # GET {t}h*->f STORE {t}list",
  ];
  const readBack = ["ZRANGE {t}z 0 -1 WITHSCORES", "ZRANGE {t}out 0 -1", "LRANGE {t}list 0 -1"];
  const hashes = Array.from({ length: 40 }, (_, id) => `HSET {t}h${id} f ${scoreOf(id)}`);
  for (const command of commands) {
    const [healthy, failed] = [false, true].map((fails) => {
      const cluster = startCluster({ k: { ...TIERS["all-encoding"], partitions: 2 } });
      const primary = cluster.primaryOf("{t}z", "k");
      const via = cluster.addresses.find((address) => address !== primary);
      const client = new SimClient(cluster, { via, keyspace: "k" });
      client.pipeline(addWords("{t}z", 0, 3000), ...hashes);
      if (fails) cluster.kill(primary);
      return client.pipeline(command, ...readBack);
    });
    assert.notEqual(healthy[0][0], "-", command);
    assert.deepEqual(failed, healthy, command);
  }
});
