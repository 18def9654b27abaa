/** A real Redis whose keys change, or whose connection ends, between two of the import's commands. */
import assert from "node:assert/strict";
import { once } from "node:events";
import { connect, createServer } from "node:net";
import { parseRedisUrl, readRedis } from "../../src/transfer/mod.ts";
import { lacks, startRedis, Wire } from "../support/peers.ts";

const HOUR_MS = 3_600_000;

/** Passes commands on one at a time, each after `before`, which may return true to hang up. */
async function startRelay(port, before) {
  const server = createServer(async (socket) => {
    const upstream = connect(port, "127.0.0.1").on("error", () => {});
    upstream.pipe(socket.setNoDelay(true).on("error", () => {}));
    let text = "";
    try {
      for await (const bytes of socket) {
        text += bytes;
        for (let command; (command = firstCommand(text)) !== null;) {
          if (await before(command.words)) return;
          upstream.write(text.slice(0, command.length));
          text = text.slice(command.length);
          await once(upstream, "data");
        }
      }
    } finally {
      upstream.destroy();
    }
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  return { port: server.address().port, [Symbol.dispose]: () => void server.close() };
}

/** No word here has a line break in it. */
function firstCommand(text) {
  const lines = text.split("\r\n");
  const lineCount = 1 + 2 * Number(lines[0].slice(1));
  if (lines.length <= lineCount) return null;
  const own = lines.slice(0, lineCount);
  return {
    words: own.filter((_, at) => at > 0 && at % 2 === 0),
    length: own.join("\r\n").length + 2,
  };
}

/** Each key as its value and its hours to live, and each fault or note as its text. */
async function copy(port) {
  const said = [];
  const options = { url: parseRedisUrl(`redis://127.0.0.1:${port}`), tls: {} };
  const context = { nowMs: () => performance.now(), note: (text) => said.push(text) };
  for await (const entries of readRedis(options, context)) {
    for (const { message, value, items: [field] = [], expiresAtMs } of entries) {
      const hours = expiresAtMs && Math.round((expiresAtMs - performance.now()) / HOUR_MS);
      said.push(message ?? `${value ?? field} ${hours}`);
    }
  }
  return said.join();
}

/** What makes each state of the key, and what a copy of that state says. */
const STATES = [
  { commands: [["SET", "k", "lasting"]], said: /^lasting 0$/ },
  { commands: [["SET", "k", "brief", "PX", HOUR_MS]], said: /^brief 1$/ },
  { commands: [["SET", "k", "long", "PX", 9 * HOUR_MS]], said: /^long 9$/ },
  { commands: [["PEXPIRE", "k", 0]], said: /^$/ },
  { commands: [["DEL", "k"], ["HSET", "k", "a", "b"]], said: /^a,b 0$/ },
];

Deno.test("a Redis in use", { ignore: lacks("redis-server", "--version") }, async (t) => {
  await using redis = await startRedis();
  using wire = await Wire.open(redis.port);

  await t.step("gives a key in one of its states, whenever it changes", async () => {
    for (const [first, second] of STATES.flatMap((one) => STATES.map((other) => [one, other]))) {
      if (first === second) continue;
      for (let changeAt = 0; changeAt < 6; changeAt++) {
        await wire.pipeline(first.commands);
        let seen = 0;
        using relay = await startRelay(redis.port, async (words) => {
          if (words.includes("k") && seen++ === changeAt) await wire.pipeline(second.commands);
        });
        const said = await copy(relay.port);
        assert(first.said.test(said) || second.said.test(said), `${said} at command ${changeAt}`);
      }
    }
  });

  await t.step("names a key whose expiry never holds still", async () => {
    let hours = 0;
    await wire.call("SET", "k", "v");
    using relay = await startRelay(redis.port, async ([name]) => {
      if (name === "get") await wire.call("PEXPIRE", "k", ++hours * HOUR_MS);
    });
    assert.match(await copy(relay.port), /^the expiry of "k" changed during each of 10 reads$/);
  });

  await t.step("fails the copy if the connection is lost, wherever that happens", async () => {
    await wire.pipeline([["SET", "k", "v"], ["HSET", "cart", "a", "b"]]);
    for (const last of ["info", "pttl", "scan", "strlen", "get", "type", "memory", "hscan"]) {
      using relay = await startRelay(redis.port, ([name]) => name === last);
      await assert.rejects(copy(relay.port), /Redis at 127.0.0.1:\d+: the connection was lost/);
    }
  });
});
