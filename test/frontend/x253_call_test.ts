/** The Call frame, and Gets of collections, on a simulated cluster. */
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { Reader } from "../../protocol/bytes.ts";
import { Flag, Kind, Request, Status } from "../../protocol/operation.ts";
import { writeRequest } from "../../protocol/operation_codec.ts";
import { Phase } from "../../protocol/phase.ts";
import { beginBatch, ErrorCode, Opcode } from "../../protocol/x253.ts";
import { AS_TEXT, readReply, ReplyError } from "../../protocol/x253_call.ts";
import { Access, COMMANDS } from "../../src/commands/mod.ts";
import { wordsOf } from "../../src/commands/rows/key_split.ts";
import { startCluster, TIERS } from "../resp/sim_client.ts";
import { encodeCommand } from "../support/peers.ts";
import { SLOW } from "../support/quick.ts";
import { bytesOf, call, compose, get, join, parse, summary, use } from "../support/x253.ts";
import { SimHost } from "./sim_host.ts";

const KEYS = Array.from({ length: 40 }, (_, index) => `k${index}`);
const WRONG_TYPE = /^WRONGTYPE/;

function open(cluster, { protocol = "x253", ...options } = {}) {
  const wire = new SimHost(cluster, options).connect(protocol).read();
  let readBytes = 0;
  const exchange = (request, isWhole = (_output) => true) => {
    wire.send(request);
    const output = () => wire.output.subarray(readBytes);
    cluster.runUntil(() => output().length > 0 && wire.pendingBytes === 0 && isWhole(output()));
    const bytes = output();
    readBytes += bytes.length;
    return bytes;
  };
  /** The RESP of a Reply, or an Error frame. */
  const raw = (command, identity?) => {
    const [frame] = parse(exchange(call(1, command, identity)));
    if (frame.opcode === Opcode.Error) return frame;
    return Buffer.from(frame.body.bytes.subarray(frame.body.at + 4, frame.body.end));
  };
  const ask = (command, identity?) => readReply(new Reader(raw(command, identity)), AS_TEXT);
  return { exchange, raw, ask };
}

Deno.test("every row of the table is answered as the Redis port answers it", SLOW, () => {
  const cluster = startCluster({ calls: TIERS["all-encoding"] });
  const x253 = open(cluster);
  const redis = open(cluster, { protocol: "resp" });
  x253.exchange(use(1, "calls"));
  redis.exchange(encodeCommand(["HELLO", 3]));
  const compare = (words) => {
    const actual = x253.raw(words).toString("latin1");
    // Replies may tell the time, which has moved on.
    const shape = (text) => text.replace(/\d{3,}/g, "N");
    const expected = redis.exchange(encodeCommand(words)).toString("latin1");
    assert.equal(shape(actual), shape(expected), words.join(" "));
  };
  for (const { name, arity, blocks } of COMMANDS.all) {
    if (name === "memory" || blocks !== null && name.startsWith("b")) continue;
    for (const setup of ["SET 1 5", "HSET 1 1 2", "RPUSH 1 1", "SADD 1 1"]) {
      for (const words of [["DEL", "1"], setup.split(" ")]) compare(words);
      for (const extra of arity < 0 ? [0, 1] : [0]) {
        compare([name, ...Array(Math.abs(arity) - 1 + extra).fill("1")]);
      }
    }
    compare([name]);
  }
  const pairs = KEYS.flatMap((key) => [key, `value of ${key}`]);
  for (
    const words of [
      ["MSET", ...pairs],
      ["MSET", ...pairs, "odd"],
      ["MGET", "none", "1", ...KEYS],
      ["MSETNX", ...pairs],
      ["MSETNX", "{a}1", "x", "{a}2", "y"],
      ["MSETNX", "{a}3", "x", "{a}2", "y"],
      ["SUNION", ...KEYS],
      ["EXISTS", "k1", ...KEYS],
      ["DEL", "k1", ...KEYS],
      ["SET", "k", "v", "EX", "soon"],
      ["NOSUCH", "k"],
    ]
  ) compare(words);
});

Deno.test("no frame passes the first use of collections, which waits for the feature level", () => {
  const frames = join(call(1, "RPUSH queue a"), call(2, "DEL queue"));
  const replies = parse(
    open(startCluster()).exchange(frames, (bytes) => parse(bytes).length === 2),
  );
  assert.deepEqual(replies.map(({ body }) => (body.u32(), readReply(body, AS_TEXT))), [1, 1]);
});

Deno.test("a retry takes effect once, at another node and after a failover", () => {
  const cluster = startCluster();
  const first = open(cluster);
  first.ask(["MSET", ...KEYS.flatMap((key) => [key, key])]);
  first.ask("RPUSH queue a b c d");
  const across = ["LMOVE queue other RIGHT LEFT", "RENAME k1 k2", "MSETNX k1 1 x 1 y 1 z 1"];
  const commands = ["LPOP queue 2", "INCR n", ...across, ["DEL", ...KEYS.slice(3)]];
  const stamp = Math.floor(cluster.nodes.get(cluster.addresses[0]).wallMs()) * 1000;
  const runAll = (client, flags) =>
    commands.map((command, at) => client.ask(command, { flags, origin: 7, stamp: stamp + at }));
  const replies = [["a", "b"], 1, "d", "OK", 1, KEYS.length - 3];
  assert.deepEqual(runAll(first, 0), replies);

  const victim = cluster.primaryOf("queue");
  cluster.kill(victim);
  const second = open(cluster, { via: cluster.addresses.find((one) => one !== victim) });
  assert.deepEqual(runAll(second, Flag.Retry), replies);
  assert.deepEqual([second.ask("LRANGE queue 0 -1"), second.ask("GET n")], [["c"], "1"]);
});

Deno.test("a client cannot send what only nodes may", () => {
  const client = open(startCluster());
  client.ask("HSET h f v");
  const phase = Object.assign(new Request().reset(Kind.Phase), { count: Phase.Release, steps: [] });
  const dump = new Request().reset(Kind.Call).setKey(bytesOf("h"));
  dump.words = wordsOf(["dump-page", "h", "0"]);
  dump.flags = Flag.Planned;
  for (const request of [phase, dump]) {
    const reply = client.exchange(compose((out) => {
      const lengthAt = beginBatch(out, Opcode.Operate, 1, 0, 1);
      writeRequest(out, request);
      out.endLength(lengthAt);
    }));
    assert.equal(reply.at(-2), Status.Invalid);
  }
});

Deno.test("what a Call cannot do is refused with its cause", () => {
  const cluster = startCluster();
  const client = open(cluster, { limits: { frameBytesMax: 1 << 20 } });
  for (const command of ["MULTI", "SELECT 1", "SCAN 0"]) {
    assert.throws(() => client.ask(command), /only the Redis port has it/);
  }
  assert.throws(() => client.ask(["DEL", ...Array(8193).fill("k")]), /at most 8192 keys/);
  assert.equal(client.raw([]).code, ErrorCode.Malformed);
  for (const identity of [{ stamp: 0.5 }, { origin: 1, stamp: 2 ** 53 - 1 }]) {
    assert.equal(client.raw("SET k v", identity).code, ErrorCode.Malformed);
  }
  assert.equal(client.raw(["HSET", "k".repeat(65_536), "f", "v"]).code, Status.TooLarge);

  const large = "x".repeat(300_000);
  for (const key of KEYS.slice(0, 4)) client.ask(["SET", key, large]);
  assert.deepEqual(client.ask("MGET k0 none k1 k2"), [large, null, large, large]);
  assert.equal(client.raw("MGET k0 k1 k2 k3").code, ErrorCode.ReplyTooLarge);

  const rights = { isKnown: true, isAdmin: false, access: () => Access.Read };
  const reader = open(cluster, { gate: { anonymous: rights } });
  assert.equal(reader.ask("EXISTS k0"), 1);
  for (const command of ["HSET h f v", "DEL k0 k1", "GETEX k0"]) {
    assert.equal(reader.raw(command).code, ErrorCode.Denied);
  }
});

Deno.test("a write that only some partitions could take has an unknown outcome", () => {
  const cluster = startCluster({ frail: { tier: "replicate", tolerate: 0 } });
  const client = open(cluster);
  client.exchange(use(1, "frail"));
  const lost = KEYS.find((key) => cluster.primaryOf(key, "frail") !== cluster.addresses[0]);
  cluster.kill(cluster.primaryOf(lost, "frail"));
  cluster.run(3000);
  assert.equal(client.raw(["HSET", lost, "f", "v"]).code, Status.Unavailable);
  assert.equal(client.raw(["MGET", ...KEYS]).code, Status.Unavailable);
  assert.equal(client.raw(["DEL", ...KEYS]).code, Status.Unknown);
});

Deno.test("what is for strings gives a type error on a collection", () => {
  const cluster = startCluster();
  const client = open(cluster);
  client.ask("HSET h f v");
  client.ask("SET s 1");
  const areThree = (bytes) => parse(bytes).length === 3;
  const frames = parse(client.exchange(join(get(1, "h"), get(2, "s", "h"), get(3, "s")), areThree));
  assert.deepEqual(summary(frames), ["1 error 23", "2 error 23", "3 1"]);
  assert.match(frames[0].message, /holds a collection, not a string/);
  for (const command of ["GET h", "INCR h", "APPEND h x", "STRLEN h"]) {
    assert.throws(() => client.ask(command), (error) => {
      return error instanceof ReplyError && WRONG_TYPE.test(error.message);
    });
  }

  const memcached = open(cluster, { protocol: "memcached" });
  const refusal =
    "SERVER_ERROR not applied: wrong type: the key holds a collection, not a string\r\n";
  const say = (line) =>
    `${memcached.exchange(`${line}\r\n`, (text) => !text.toString().endsWith("1\r\n"))}`;
  for (
    const line of [
      ...["get h", "gets h", "gat 10 h", "gats 10 h", "incr h 1", "decr h 1"],
      ...["append h 0 0 1\r\nx", "prepend h 0 0 1\r\nx"],
    ]
  ) assert.equal(say(line), refusal, line);
  assert.equal(say("get h s"), `VALUE s 0 1\r\n1\r\n${refusal}`);
  assert.equal(say("add h 0 0 1\r\nx"), "NOT_STORED\r\n");
  assert.equal(say("cas h 0 0 1 1\r\nx"), "EXISTS\r\n");
  assert.deepEqual([client.ask("HGETALL h"), client.ask("TTL h")], [new Map([["f", "v"]]), -1]);
});
