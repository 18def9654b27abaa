import assert from "node:assert/strict";
import { once } from "node:events";
import { connect as connectTcp } from "node:net";
import { buffer } from "node:stream/consumers";
import { Cluster, until } from "../../bench/cluster.ts";
import { ErrorCode, Opcode } from "../../protocol/x253.ts";
import { connect } from "../../src/client/mod.ts";
import { ask, bytesOf, exchange, get, join, parse, put, summary, use } from "../support/x253.ts";

const MiB = 1024 * 1024;
const BUDGET_BYTES = 8 * MiB;
/** One may stay with the overdraft, and a full window of results, while nobody waits for room. */
const LAST_HOARDER_BYTES = 16 * MiB;

async function open(port) {
  const socket = connectTcp(port, "127.0.0.1").on("error", () => {});
  await once(socket, "connect");
  return socket;
}

async function statsOf(port) {
  return JSON.parse(
    parse(await exchange(port, Uint8Array.of(Opcode.SendStats, 0, 1)))[0].body.text32(),
  );
}

Deno.test("greedy clients under a memory cap harm nobody else", async (t) => {
  await using cluster = await Cluster.start({
    nodes: 2,
    nodeArgs: () => ["--max-memory", "128MiB", "--memcached-keyspace", "cache"],
    ports: ["--resp-port", "--memcached-port"],
    keyspaces: { cache: { tier: "replicate", tolerate: 1, evict: "lru", partitions: 8 } },
  });
  const [node] = cluster.nodes;
  await using db = await connect({ servers: cluster.servers, keyspace: "cache" });
  // About half of them are led by the other node, and so are forwarded.
  const names = Array.from({ length: 32 }, (_, index) => `large:${index}`);
  for (const name of names) await db.put(name, new Uint8Array(MiB).fill(7));
  const repeated = (text) => bytesOf(names.map(text).join("").repeat(30));
  const half = new Uint8Array(6 * MiB);
  const [respPort, memcachedPort] = [node.portOf("--resp-port"), node.portOf("--memcached-port")];
  const abuses = {
    "X253 reads never read": [
      node.port,
      join(use(0, "cache"), ...Array(30).fill(names.map((name) => get(1, name))).flat()),
    ],
    "X253 batches never read": [
      node.port,
      join(use(0, "cache"), ...Array(30).fill(get(1, ...names))),
    ],
    "Redis reads never read": [
      respPort,
      join(bytesOf("SELECT cache\r\n"), repeated((name) => `GET ${name}\r\n`)),
    ],
    "memcached reads never read": [memcachedPort, repeated((name) => `get ${name}\r\n`)],
    "half an X253 frame": [
      node.port,
      put(1, ["k", new Uint8Array(12 * MiB)]).subarray(0, half.length),
    ],
    "half a Redis command": [
      respPort,
      join(bytesOf(`*3\r\n$3\r\nSET\r\n$1\r\nk\r\n$${12 * MiB}\r\n`), half),
    ],
  };
  for (const [name, [port, bytes]] of Object.entries(abuses)) {
    await t.step(name, async () => {
      const before = (await statsOf(node.port)).connections.dropped;
      const sockets = await Promise.all(Array.from({ length: 8 }, () => open(port)));
      try {
        for (const socket of sockets) socket.pause().write(bytes);
        // Those that do not read may all fit the budget. Those that send never do.
        await until("the hoarders to fill the budget, or to be dropped", async () => {
          const { dropped, heldBytes } = (await statsOf(node.port)).connections;
          await db.put("small", name);
          assert.equal(await db.getText("small"), name);
          if (heldBytes > BUDGET_BYTES + LAST_HOARDER_BYTES) return false;
          return dropped > before || (name.endsWith("never read") && heldBytes > BUDGET_BYTES / 2);
        });
      } finally {
        for (const socket of sockets) socket.destroy();
      }
      await until(
        "their memory to be given back",
        async () => (await statsOf(node.port)).connections.heldBytes < MiB,
      );
      for (const each of cluster.nodes) assert.equal((await statsOf(each.port)).evictedKeys, 0);
    });
  }

  await t.step("a value larger than the total still passes", async () => {
    await db.put("huge", new Uint8Array(20 * MiB));
    assert.equal(
      parse(await exchange(node.port, use(0, "cache"), get(1, "huge")))[1].values[0].length,
      20 * MiB,
    );
  });
});

Deno.test("limits on time and connections", async (t) => {
  const nodeArgs = () => ["--frame-timeout", "1s", "--max-connections", "3"];
  await using cluster = await Cluster.start({ nodes: 1, embedded: true, nodeArgs });
  const [{ port }] = cluster.nodes;

  await t.step("a frame that is not finished in time ends its connection", async () => {
    const socket = await open(port);
    socket.write(get(5, "key").subarray(0, 8));
    assert.deepEqual(summary(parse(await buffer(socket))), [`5 error ${ErrorCode.TimedOut}`]);
  });

  await t.step("one connection too many is told so", async () => {
    const sockets = [];
    try {
      await until("three connections", async () => {
        const socket = await open(port);
        socket.write(get(1, "k"));
        const [[opcode]] = await once(socket, "data");
        if (opcode === Opcode.Values) sockets.push(socket);
        else socket.destroy();
        return sockets.length === 3;
      });
      assert.deepEqual(await ask(port, get(1, "k")), [`0 error ${ErrorCode.Busy}`]);
    } finally {
      for (const socket of sockets) socket.destroy();
    }
    await until("room again", async () => (await ask(port, get(1, "k")))[0] === "1 null");
  });
});
