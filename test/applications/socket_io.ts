/** Two Socket.IO servers, joined by the Redis adapter, with a browser's client on each. */
import assert from "node:assert/strict";
import { once } from "node:events";
import { createServer } from "node:http";
import { createAdapter, createShardedAdapter } from "@socket.io/redis-adapter";
import { Server } from "socket.io";
import { io } from "socket.io-client";
import { until } from "../../bench/cluster.ts";
import { openIoredis, openNodeRedis } from "../redis_clients/libraries.ts";

const PATIENCE_MS = 90_000;

async function startSite(name: string, open, adapterOf) {
  const [publisher, subscriber] = [await open(), await open()];
  const http = createServer().listen(0, "127.0.0.1");
  await once(http, "listening");
  const server = new Server(http, { adapter: adapterOf(publisher, subscriber) });
  server.on("connection", (socket) => socket.join(name));
  server.on("name", (answer) => answer(name));
  const client = io(`http://127.0.0.1:${http.address().port}`, { transports: ["websocket"] });
  const received = [];
  client.on("news", (news) => received.push(news)).on("name", (answer) => answer(name));
  await until("a client", () => client.connected);
  return {
    server,
    client,
    received,
    async [Symbol.asyncDispose]() {
      client.close();
      await server.close();
      // The adapter leaves its channels without waiting for the answers.
      for (const connection of [subscriber, publisher]) {
        await connection.ping();
        connection[Symbol.dispose]();
      }
    },
  };
}

async function useAdapter(open, adapterOf): Promise<void> {
  await using east = await startSite("east", () => open(0), adapterOf);
  await using west = await startSite("west", () => open(1), adapterOf);
  // It counts servers with PUBSUB NUMSUB, to know how many answers to wait for.
  const { adapter } = east.server.of("/");
  await until("both servers", async () => await adapter.serverCount() === 2);
  const sockets = await east.server.fetchSockets();
  assert.deepEqual(sockets.map(({ id }) => id).sort(), [east.client.id, west.client.id].sort());

  const news = Array.from({ length: 100 }, (_, number) => ({ number }));
  east.server.to("west").emit("news", new Uint8Array([0, 255, 13, 10]));
  for (const item of news) east.server.emit("news", item);
  await until("the news", () => east.received.length >= 100 && west.received.length >= 101);
  assert.deepEqual(east.received, news);
  assert.deepEqual([...west.received[0]], [0, 255, 13, 10]);
  assert.deepEqual(west.received.slice(1), news);

  const names = await west.server.timeout(PATIENCE_MS).emitWithAck("name");
  assert.deepEqual(names.sort(), ["east", "west"]);
  assert.deepEqual(await east.server.serverSideEmitWithAck("name"), ["west"]);
  east.server.in("west").disconnectSockets();
  await until("the other server's client to be sent away", () => !west.client.connected);
  assert(east.client.connected);
}

/** The two servers use the first port and the second, which may be the same. */
export async function useSocketIo(...ports: [number, number]): Promise<void> {
  await useAdapter((site) => openIoredis("plain", ports[site]), createAdapter);
  await useAdapter((site) => openNodeRedis("plain", ports[site]), createAdapter);
  await useAdapter(
    (site) => openNodeRedis("plain", ports[site]),
    (publisher, subscriber) =>
      createShardedAdapter(publisher, subscriber, { subscriptionMode: "static" }),
  );
}
