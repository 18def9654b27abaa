/** Commands that a node answers by itself, in pipelines and transactions: their turns, and their keyspace. */
import assert from "node:assert/strict";
import { Access, ALL_RIGHTS, NO_RIGHTS } from "../../../src/frontend/access.ts";
import { SimClient, startCluster, TIERS } from "../../resp/sim_client.ts";
import { shaOf } from "../collections/scripts.ts";

const TENANT = {
  isKnown: true,
  isAdmin: false,
  keyspaces: ["a"],
  access: (name) => name === "a" ? Access.Write : Access.None,
};
const LOGINS = { admin: ALL_RIGHTS, ann: TENANT };
const gate = { anonymous: NO_RIGHTS, login: (secret) => LOGINS[String.fromCharCode(...secret)] };

/** The admin is in `b`, which the tenant may not read. */
function twoLogins() {
  const cluster = startCluster({ a: TIERS.replicate, b: TIERS.replicate });
  return [["b", "admin"], ["a", "ann"]].map((login) => {
    const client = new SimClient(cluster, { gate });
    assert.equal(client.call("AUTH", ...login), "+OK");
    return client;
  });
}

/** Has each call of the method take 5 ms. Returns how many calls each turn has made. */
function slowDown(cluster, owner, method): Map<number, number> {
  const process = cluster.nodes.get(cluster.addresses[0]);
  const [nowMs, run] = [process.nowMs.bind(process), owner[method].bind(owner)];
  const turns = new Map();
  let spentMs = 0;
  process.nowMs = () => nowMs() + spentMs;
  owner[method] = (...args) => {
    spentMs += 5;
    turns.set(cluster.world.nowMs, (turns.get(cluster.world.nowMs) ?? 0) + 1);
    return run(...args);
  };
  return turns;
}

const loads = Array.from({ length: 40 }, (_, index) => ["SCRIPT", "LOAD", `return ${index}`]);
for (
  const [form, commands] of [["pipeline", loads], ["transaction", ["MULTI", ...loads, "EXEC"]]]
) {
  Deno.test(`locals: a ${form} of slow ones takes several turns`, () => {
    const cluster = startCluster();
    const { cache } = cluster.nodes.get(cluster.addresses[0]).machine.scripts;
    const turns = slowDown(cluster, cache, "compile");
    const client = new SimClient(cluster);
    client.start("BLPOP none 0.01");
    cluster.run(1);
    const shas = client.pipeline(...commands).flat().slice(-loads.length);
    assert.deepEqual(shas, loads.map((words) => `$${shaOf(words[2])}`));
    assert(Math.max(...turns.values()) <= 5, `${[...turns.values()]}`);
  });
}

Deno.test("locals: a transaction's reply waits for a client that does not read", () => {
  const cluster = startCluster();
  const { broker } = cluster.nodes.get(cluster.addresses[0]).machine;
  const client = new SimClient(cluster);
  client.pipeline("MULTI", "PUBLISH c 1", "PUBLISH c 2", "PUBLISH c 3");
  const publish = broker.publish.bind(broker);
  let count = 0;
  broker.publish = (...args) => {
    if (++count === 1) client.pendingBytes = 2 ** 30;
    return publish(...args);
  };
  client.start("EXEC");
  cluster.run(100);
  assert.equal(count, 1);
  client.pendingBytes = 0;
  client.session.drained();
  assert.deepEqual(client.read(), [["*", ":0", ":0", ":0"]]);
});

Deno.test("locals: a transaction that kills its own connection is answered whole", () => {
  const client = new SimClient(startCluster());
  const replies = client.pipeline("MULTI", "CLIENT KILL SKIPME no", "PING", "EXEC");
  assert.deepEqual([replies.at(-1), client.ended], [["*", ":1", "+PONG"], true]);
});

Deno.test("locals: a transaction that is spoilt keeps nothing of its later commands", () => {
  const cluster = startCluster();
  const client = new SimClient(cluster);
  client.pipeline("MULTI", "PING", "nosuch", "PING", "PING");
  assert.match(new SimClient(cluster).call("CLIENT LIST"), / multi=1 /);
});

Deno.test("locals: MONITOR shows each command of a transaction by its own keyspace", () => {
  const [admin, tenant] = twoLogins();
  tenant.call("MONITOR");
  admin.pipeline("MULTI", "SET k secret", "SELECT a", "SET k public", "EXEC");
  const shown = tenant.read().join();
  assert.match(shown, /public/);
  assert.doesNotMatch(shown, /secret/);
});

Deno.test("locals: a queued SELECT does not move the commands before it to its keyspace", () => {
  const [admin, tenant] = twoLogins();
  admin.call("CONFIG SET slowlog-log-slower-than 0");
  tenant.pipeline("HELLO 3", "SUBSCRIBE c");
  const script = [
    "EVAL",
    "redis.call('SET', 'k', 1) redis.call('PUBLISH', 'c', 'secret')",
    "1",
    "k",
  ];
  admin.pipeline(script, "MULTI", "SELECT a");
  assert.doesNotMatch(tenant.pipeline("SLOWLOG GET -1").join(), /secret/);
});

Deno.test("locals: a script's messages count as its work, for each subscriber and pattern", () => {
  const cluster = startCluster();
  const client = new SimClient(cluster);
  const publish = (channel, count) =>
    client.call(
      "EVAL",
      `redis.call('SET', 'k', 1) for i = 1, ${count} do redis.call('PUBLISH', '${channel}', i) end`,
      "1",
      "k",
    );
  new SimClient(cluster).call("PSUBSCRIBE", `x*${"y".repeat(1000)}`);
  assert.match(publish("c".repeat(4000), 100), /used up its \d+ steps.*what it wrote before stays/);
  const subscribers = Array.from({ length: 100 }, () => new SimClient(cluster));
  for (const subscriber of subscribers) {
    subscriber.call("SUBSCRIBE c");
    subscriber.write = () => {};
  }
  assert.match(publish("c", 10_000), /used up its \d+ steps/);
});
