/** Whole-keyspace commands, and what Redis cluster clients see. */
import assert from "node:assert/strict";
import { RESP_PORT, SimClient, startCluster, TIERS } from "./sim_client.ts";

const keysFrom = (prefix, count) => Array.from({ length: count }, (_, index) => prefix + index);
const fill = (client, keys) => client.call("MSET", ...keys.flatMap((key) => [key, "v"]));
const textsOf = (list) => list.slice(1).map((item) => item.slice(1));

/** `next` gives the client for each call. */
function scanAll(next, ...options) {
  const found = [];
  let cursor = "0";
  do {
    const [, given, keys] = next().call("SCAN", cursor, ...options);
    found.push(...textsOf(keys));
    cursor = given.slice(1);
  } while (cursor !== "0");
  return found;
}

for (const [tier, options] of Object.entries(TIERS)) {
  Deno.test(`${tier}: SCAN finds every lasting key across growth, a new node and a failover`, () => {
    const cluster = startCluster({ k: { ...options, partitions: 4 } });
    const victim = cluster.primaryOf("a");
    const clients = cluster.addresses.filter((via) => via !== victim)
      .map((via) => new SimClient(cluster, { via, keyspace: "k" }));
    const lasting = keysFrom("lasting", 1000);
    fill(clients[0], lasting);
    let calls = 0;
    const found = new Set(scanAll(
      () => {
        if (++calls < 15) fill(clients[0], keysFrom(`new${calls}.`, 400));
        if (calls === 10) cluster.kill(victim);
        if (calls === 25) cluster.addNode();
        if (calls === 30) cluster.waitHealthy();
        return clients[calls % clients.length];
      },
      "COUNT",
      100,
    ));
    assert(calls > 40);
    assert.deepEqual(lasting.filter((key) => !found.has(key)), []);
  });
}

Deno.test("SCAN over many small partitions keeps near its COUNT, and misses nothing", () => {
  const client = new SimClient(startCluster({}, { defaultPartitions: 64 }));
  const keys = keysFrom("k", 300);
  assert.deepEqual(client.call("SCAN 0"), ["*", "$0", ["*"]]);
  fill(client, keys);
  assert(client.call("SCAN 0")[2].length < 40);
  for (const count of [1, 10, 100, 5000]) {
    assert.deepEqual(scanAll(() => client, "COUNT", count).sort(), keys.toSorted());
  }
  assert.deepEqual(scanAll(() => client, "MATCH", "k?").sort(), keysFrom("k", 10));
  assert.deepEqual(scanAll(() => client, "TYPE", "hash"), []);
  assert.deepEqual(client.call("SCAN 18446744073709551615"), ["*", "$0", ["*"]]);
});

Deno.test("KEYS and FLUSHDB take many turns, and FLUSHDB outlives its connection", () => {
  const cluster = startCluster({}, { defaultPartitions: 2 });
  let turns = 0;
  const client = new SimClient(cluster, {
    requestFlush: (session) => cluster.world.after(0.01, () => (turns++, session.flush())),
  });
  const keys = keysFrom("k".repeat(200), 8000);
  fill(client, keys);
  turns = 0;
  const [before, listed, after] = client.pipeline("DBSIZE", "KEYS *", "PING");
  assert(turns >= 6);
  assert.deepEqual([before, after], [":8000", "+PONG"]);
  assert.deepEqual(textsOf(listed).sort(), keys.sort());
  client.pendingBytes = 100_000;
  client.start("KEYS *");
  cluster.run(1000);
  assert(client.session.heldBytes > 1e6);
  client.pendingBytes = 0;
  client.session.drained();
  assert.equal(client.read()[0].length, listed.length);
  assert.equal(client.session.heldBytes, 0);
  const small = new SimClient(cluster, { limits: { frameBytesMax: 100_000 } });
  assert.match(small.call("KEYS *"), /^-ERR the reply would be over .* use SCAN/);

  client.start("FLUSHDB");
  cluster.run(0.05);
  assert(client.session.busy);
  client.session.closed();
  cluster.run(1000);
  assert.equal(small.call("DBSIZE"), ":0");
});

Deno.test("cluster clients", async (t) => {
  const cluster = startCluster({ k: { tier: "replicate", tolerate: 1, partitions: 16 } });
  const open = (via) => new SimClient(cluster, { via, respRedirect: true, keyspace: "k" });
  const clients = new Map(cluster.addresses.map((via) => [via, open(via)]));
  const respAddress = (address) => address.replace(/\d+$/, RESP_PORT);
  const keys = keysFrom("key", 100);
  const primary = cluster.primaryOf("a");
  const [backup] = cluster.backupsOf("a");
  const stranger = cluster.addresses.find((via) => via !== primary && via !== backup);
  const moved = `-MOVED 15495 ${respAddress(primary)}`;

  const checkSlots = (client) => {
    const ranges = client.call("CLUSTER SLOTS").slice(1).map((
      [, first, last, [, host, port]],
    ) => [Number(first.slice(1)), Number(last.slice(1)), host.slice(1) + port]);
    assert.deepEqual(
      [...ranges.map(([first]) => first), 16384],
      [0, ...ranges.map(([, last]) => last + 1)],
    );
    return (key) => {
      const slot = Number(client.call("CLUSTER", "KEYSLOT", key).slice(1));
      return ranges.find(([, last]) => slot <= last)[2];
    };
  };

  await t.step("SLOTS, SHARDS and NODES cover every slot, and lead to primaries", () => {
    const client = clients.get(stranger);
    const addressOf = checkSlots(client);
    for (const key of keys) assert.equal(addressOf(key), respAddress(cluster.primaryOf(key)));
    const rows = client.call("CLUSTER NODES").slice(1).trim().split("\n").map((x) => x.split(" "));
    const myself = rows.filter((row) => row[2] === "myself,master");
    assert.deepEqual(myself.map((row) => `$${row[0]}`), [client.call("CLUSTER MYID")]);
    assert.deepEqual(
      client.call("CLUSTER SHARDS").slice(1).map((shard) => textsOf(shard[2])),
      rows.map((row) => row.slice(8).flatMap((range) => range.split("-"))),
    );
    assert.match(client.call("CLUSTER INFO"), /cluster_state:ok\r\n.*cluster_size:4\r\n/s);
    assert.match(client.call("INFO cluster"), /cluster_enabled:1/);
    assert.equal(client.call("WAIT 3 0"), ":1");
  });

  await t.step("MOVED names the primary, and nothing is applied", () => {
    const client = clients.get(backup);
    for (const command of ["SET a 1", "GET a", "MSET a 1 b 1", "WATCH a"]) {
      assert.equal(client.call(command), moved);
    }
    const [, queued, executed] = client.pipeline("MULTI", "SET a 1", "EXEC");
    assert.equal(queued, moved);
    assert.match(executed, /^-EXECABORT/);
    assert.deepEqual(clients.get(primary).call("MGET a b"), ["*", "$-1", "$-1"]);
  });

  await t.step("READONLY lets a backup answer reads by itself", () => {
    clients.get(primary).call("SET a 1");
    const { forwarded } = cluster.node(backup).stats();
    assert.deepEqual(
      clients.get(backup).pipeline("READONLY", "GET a", "MGET a a", "DEL a", "READWRITE", "GET a"),
      ["+OK", "$1", ["*", "$1", "$1"], moved, "+OK", moved],
    );
    assert.equal(cluster.node(backup).stats().forwarded, forwarded);
    assert.deepEqual(open(stranger).pipeline("READONLY", "GET a"), ["+OK", moved]);
  });

  await t.step("each node lists only its own keys", () => {
    fill(new SimClient(cluster, { keyspace: "k" }), keys);
    for (const [via, client] of clients) {
      const own = ["a", ...keys].filter((key) => cluster.primaryOf(key) === via).sort();
      assert.deepEqual(scanAll(() => client).sort(), own);
      assert.deepEqual(textsOf(client.call("KEYS *")).sort(), own);
      assert.equal(client.call("DBSIZE"), `:${own.length}`);
    }
  });

  await t.step("redirects follow a failover", () => {
    cluster.kill(primary);
    cluster.runUntil(() => cluster.primaryOf("a") !== primary);
    cluster.waitHealthy();
    const heir = cluster.primaryOf("a");
    const other = clients.get(heir === stranger ? backup : stranger);
    assert.equal(other.call("GET a"), `-MOVED 15495 ${respAddress(heir)}`);
    assert.equal(checkSlots(other)("a"), respAddress(heir));
    assert.equal(clients.get(heir).call("GET a"), "$1");
  });

  await t.step("a primary without a RESP port has a stand-in", () => {
    const configure = ({ identity }) => identity.respPort = identity.pid === 2 ? RESP_PORT : 0;
    const mixed = startCluster({}, { configure });
    const client = new SimClient(mixed, { via: mixed.addresses[1], respRedirect: true });
    for (const reply of client.pipeline(...keys.map((key) => `INCR ${key}`))) {
      assert.equal(reply, ":1");
    }
    assert.equal(checkSlots(client)("a"), respAddress(mixed.addresses[1]));
    assert.equal(client.call("DBSIZE"), ":100");
  });
});
