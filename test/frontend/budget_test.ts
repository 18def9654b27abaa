/** `--max-in-flight`: what clients hold is bounded, and a client is dropped only for being slow. */
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { Kind, Request, Result } from "../../protocol/operation.ts";
import { writeRequest, writeResult } from "../../protocol/operation_codec.ts";
import { beginBatch, ErrorCode, Opcode } from "../../protocol/x253.ts";
import { Cluster } from "../sim/cluster.ts";
import { encodeCommand } from "../support/peers.ts";
import { SLOW } from "../support/quick.ts";
import { bytesOf, compose, get, join, parse, put, summary, use } from "../support/x253.ts";
import { SimHost } from "./sim_host.ts";

const [KiB, MiB] = [2 ** 10, 2 ** 20];
const VALUE_BYTES = 192 * KiB;
const LIMITS = { totalBytesMax: 2 * MiB, frameBytesMax: 12 * MiB };
const KEY_COUNT = 40;
const CLIENT_COUNT = 12;
/** What a connection may hold without asking. */
const OWN_BYTES = 128 * KiB;
/** What forwarded results may overfill a window by. */
const WINDOW_SLACK_BYTES = 4 * MiB;

const valueOf = (key) => key.padEnd(VALUE_BYTES, key);
const bulk = (text) => `$${text.length}\r\n${text}\r\n`;
const bulks = (keys) => keys.map((key) => bulk(valueOf(key))).join("");
const array = (keys) => `*${keys.length}\r\n${bulks(keys)}`;
const repeat = (keys, count) => Array.from({ length: count }, (_, at) => keys[at % keys.length]);
const getOf = (key) => new Request().reset(Kind.Get).setKey(bytesOf(key));

function values(keys) {
  return compose((out) => {
    out.raw(Uint8Array.of(Opcode.Values, 0, 1));
    out.u16(keys.length);
    for (const key of keys) out.text32(valueOf(key));
  });
}

function batch(opcode, head, keys, write) {
  return compose((out) => {
    const lengthAt = beginBatch(out, opcode, 1, head, keys.length);
    for (const key of keys) write(out, key);
    out.endLength(lengthAt);
  });
}

function results(keys, epoch) {
  return batch(Opcode.Results, epoch, keys, (out, key) => {
    const result = new Result();
    result.setValue(bytesOf(valueOf(key)), 0, VALUE_BYTES, true);
    writeResult(out, result, getOf(key));
  });
}

/** Each way to read many values: its protocol, its request, its reply, and whether it is paced. */
const READS = {
  "an X253 Get": ["x253", (keys) => get(1, ...keys), values, true],
  "pipelined X253 Gets": [
    "x253",
    (keys) => join(...keys.map((key) => get(1, key))),
    (keys) => join(...keys.map((key) => values([key]))),
    true,
  ],
  "an Operate frame": [
    "x253",
    (keys) => batch(Opcode.Operate, 0, keys, (out, key) => writeRequest(out, getOf(key))),
    results,
    false,
  ],
  "an MGET": ["resp", (keys) => encodeCommand(["MGET", ...keys]), array, true],
  "an atomic MGET": [
    "resp",
    (keys) => encodeCommand(["MGET", ...keys.map(() => keys[0])]),
    (keys) => array(keys.map(() => keys[0])),
    false,
  ],
  "a transaction": [
    "resp",
    (keys) => `MULTI\r\n${`GET ${keys[0]}\r\n`.repeat(keys.length)}EXEC\r\n`,
    (keys) => `+OK\r\n${"+QUEUED\r\n".repeat(keys.length)}${array(keys.map(() => keys[0]))}`,
    false,
  ],
  "pipelined GETs": ["resp", (keys) => keys.map((key) => `GET ${key}\r\n`).join(""), bulks, true],
  "GETs that follow many misses": [
    "resp",
    (keys) => [...repeat(["none"], 64), ...keys].map((key) => `GET ${key}\r\n`).join(""),
    (keys) => "$-1\r\n".repeat(64) + bulks(keys),
    false,
  ],
  "a memcached get": [
    "memcached",
    (keys) => `get ${keys.join(" ")}\r\n`,
    (keys) =>
      `${
        keys.map((key) => `VALUE ${key} 0 ${VALUE_BYTES}\r\n${valueOf(key)}\r\n`).join("")
      }END\r\n`,
    true,
  ],
};

/** Two stored keys in different partitions of the first node, and two of the other nodes. */
function start() {
  const cluster = new Cluster({ nodes: 3, defaultPartitions: 8 });
  cluster.waitHealthy();
  const names = Array.from({ length: 200 }, (_, index) => `k${index}`);
  const pick = (isLocal) => {
    const keys = names.filter((key) =>
      (cluster.primaryOf(key) === cluster.addresses[0]) === isLocal
    );
    return [keys[0], keys.find((key) => cluster.groupOf(key) !== cluster.groupOf(keys[0]))];
  };
  const places = { local: pick(true), forwarded: pick(false) };
  for (const key of Object.values(places).flat()) cluster.put(key, valueOf(key));
  return {
    cluster,
    places,
    open: (limits) => new SimHost(cluster, { limits: { ...LIMITS, ...limits } }),
  };
}

function crowd(host, protocol, request) {
  return Array.from({ length: CLIENT_COUNT }, () => host.connect(protocol).send(request));
}

function expectReply(cluster, wire, reply) {
  const expected = Buffer.from(reply, "latin1");
  cluster.runUntil(() => wire.readBytes >= expected.length || wire.isDropped, "the reply comes");
  assert(!wire.isDropped, "the client was dropped");
  assert(wire.output.equals(expected), `a wrong reply: ${wire.output.subarray(0, 100)}`);
}

function expectWithin(host, overdraftBytes) {
  const boundBytes = LIMITS.totalBytesMax + overdraftBytes + CLIENT_COUNT * OWN_BYTES;
  assert(host.peakBytes <= boundBytes, `${host.peakBytes} bytes were held, over ${boundBytes}`);
}

function expectRelease(cluster, host, wires) {
  for (const wire of wires) wire.leave();
  cluster.runUntil(() => host.heldBytes === 0, "all is given back");
}

Deno.test(
  "long replies stay within the budget, and reach the clients that read",
  SLOW,
  async (t) => {
    const { cluster, places, open } = start();
    for (const [name, [protocol, requestOf, replyOf, isPaced]] of Object.entries(READS)) {
      for (const [place, pair] of Object.entries(places)) {
        await t.step(`${name}, ${place}`, () => {
          const keys = repeat(pair, KEY_COUNT);
          const [request, reply] = [requestOf(keys), replyOf(keys, cluster.map.epoch)];
          const host = open();
          const wires = crowd(host, protocol, request);
          for (const wire of wires.slice(-3)) wire.read();
          cluster.run(100);
          const small = host.connect("resp").send(`EXISTS ${places.local[0]}\r\n`).read();
          cluster.run(1);
          assert.equal(`${small.output}`, ":1\r\n", "a small request does not wait");
          for (const wire of wires.slice(-3)) expectReply(cluster, wire, reply);
          assert(host.peakBytes > MiB, "the replies were counted");
          expectWithin(host, isPaced ? WINDOW_SLACK_BYTES : reply.length);
          expectRelease(cluster, host, [...wires, small]);
        });
      }
    }
  },
);

Deno.test("a reply over the frame limit is refused before it is composed", () => {
  const { cluster, places, open } = start();
  const keys = repeat(Object.values(places).flat(), 2000);
  const host = open();
  const x253 = crowd(host, "x253", join(get(1, ...keys), get(2, "a", "b")));
  const resp = crowd(host, "resp", `${encodeCommand(["MGET", ...keys])}MGET a b\r\n`);
  cluster.runUntil(() => !host.clients.areBusy && resp.every((wire) => wire.pendingBytes > 0));
  for (const wire of [...x253, ...resp]) wire.read();
  cluster.run(10);
  for (const { output } of x253) {
    assert.deepEqual(summary(parse(output)), [`1 error ${ErrorCode.ReplyTooLarge}`, "2 null,null"]);
  }
  for (const { output } of resp) assert.match(`${output}`, /^-ERR the reply would .*\r\n\*2\r\n/);
  expectWithin(host, 2 * MiB);
});

Deno.test("a key that fails is an error before a long reply starts, and ends the connection after", () => {
  const { cluster, open } = start();
  cluster.createKeyspace("bare", { tier: "replicate", tolerate: 0, partitions: 8 });
  cluster.waitHealthy();
  const [kept, lost] = cluster.addresses.map((address) =>
    Array.from({ length: 99 }, (_, at) => `k${at}`).find((key) =>
      cluster.primaryOf(key) === address
    )
  );
  for (const key of [kept, lost]) cluster.put(key, valueOf(key));
  const keys = [...repeat([kept], KEY_COUNT), lost];
  const ask = () => {
    const host = open({ totalBytesMax: 64 * MiB, windowBytes: MiB });
    return [
      host.connect("resp").send(`SELECT bare\r\nMGET ${keys.join(" ")}\r\nSET ${kept} late\r\n`),
      host.connect("x253").send(join(use(0, "bare"), get(1, ...keys), put(2, [kept, "late"]))),
    ];
  };
  const begun = ask();
  cluster.run(100);
  cluster.kill(cluster.addresses[1]);
  for (const wire of begun) wire.read();
  cluster.runUntil(() => begun.every((wire) => wire.isEnded && wire.pendingBytes === 0));
  assert.equal(`${begun[0].output}`, `+OK\r\n*${keys.length}\r\n${bulks(keys.slice(0, -1))}`);
  assert.throws(() => parse(begun[1].output), /cut short/);
  assert.equal(cluster.get(kept), valueOf(kept), "no later request has run");

  const [resp, x253] = ask().map((wire) => wire.read());
  cluster.run(11_000);
  assert.match(`${resp.output}`, /^\+OK\r\n-TRYAGAIN .*\r\n\+OK\r\n$/);
  assert.deepEqual(summary(parse(x253.output)), ["0 ack", "1 error 16", "2 ack"]);
});

Deno.test("a read that finds no room does not see its connection's later write", () => {
  const { cluster, places, open } = start();
  // After misses the session expects small values, and submits the write before a read is answered.
  for (const [[key], misses] of Object.values(places).flatMap((pair) => [[pair, 0], [pair, 64]])) {
    const host = open({ totalBytesMax: MiB });
    const hoarders = crowd(host, "resp", `GET ${key}\r\n`.repeat(KEY_COUNT));
    cluster.run(500);
    const own = `{${key}}own`;
    cluster.put(own, valueOf(own));
    const reads = `${"GET none\r\n".repeat(misses)}GET ${own}\r\nGET ${own}\r\n`;
    const wire = host.connect("resp").send(`${reads}SET ${own} new\r\nGET ${own}\r\n`).read();
    expectReply(
      cluster,
      wire,
      `${"$-1\r\n".repeat(misses)}${bulks([own, own])}+OK\r\n${bulk("new")}`,
    );
    expectRelease(cluster, host, [wire, ...hoarders]);
  }
});

Deno.test("results that wait for a commit are bounded across a node's partitions", () => {
  const { cluster } = start();
  cluster.createKeyspace("wide", { tier: "replicate", tolerate: 2, partitions: 24 });
  cluster.waitHealthy();
  const [via, backup] = cluster.addresses;
  const led = Array.from({ length: 200 }, (_, at) => `k${at}`).filter((key) =>
    cluster.primaryOf(key) === via
  );
  const keys = [...new Map(led.map((key) => [cluster.groupOf(key), key])).values()];
  for (const key of keys) cluster.put(key, valueOf(key));
  const release = cluster.hold(backup, via);
  for (const key of keys) cluster.startPut(`{${key}}uncommitted`, "", { via });
  const reads = repeat(keys, 60 * keys.length).map((key, at) =>
    at % 3 > 0
      ? cluster.startGet(key, { via })
      : cluster.start(Kind.Transaction, key, (request) => request.steps = [getOf(key)], { via })
  );
  cluster.run(50);
  const readCount = reads.filter(({ result }) => (result.steps?.[0] ?? result).hasValue).length;
  assert(
    readCount > 0 && readCount * VALUE_BYTES <= 8 * MiB + keys.length * VALUE_BYTES,
    `${readCount} results wait`,
  );
  release();
  for (const read of reads) assert.equal(cluster.finish(read).byteCount, VALUE_BYTES);
});

Deno.test("KEYS and SCAN count against the budget", () => {
  const { cluster, open } = start();
  for (let index = 0; index < 1500; index++) cluster.startPut(`${index}`.padEnd(4000, "k"), "");
  cluster.run(1000);
  for (const request of ["KEYS *\r\n", "SCAN 0 COUNT 10000\r\n"]) {
    const host = open();
    const wires = crowd(host, "resp", request);
    const reader = host.connect("resp").send(`${request}QUIT\r\n`).read();
    cluster.runUntil(() => reader.isEnded && reader.pendingBytes === 0);
    assert(reader.readBytes > MiB);
    // The size of a job's round of slices is known only once it has run.
    expectWithin(host, reader.readBytes + CLIENT_COUNT * 1.25 * MiB);
    expectRelease(cluster, host, [reader, ...wires]);
  }
});

Deno.test("datagrams that ask for too much are told to use TCP, within the budget", () => {
  const { cluster, places, open } = start();
  const host = open();
  const answers = [];
  for (let port = 0; port < 100; port++) {
    const request = get(1, ...repeat(Object.values(places).flat().reverse(), 2000));
    host.sendDatagram(`client:${port}`, request, (bytes) => answers.push(...summary(parse(bytes))));
  }
  cluster.runUntil(() => answers.length === 100);
  assert.deepEqual([...new Set(answers)], [`1 error ${ErrorCode.UseTcp}`]);
  expectWithin(host, 2 * MiB);
  assert.equal(host.heldBytes, 0);
});

const LARGE = "v".repeat(6 * MiB);
const WRITES = {
  x253: (key) => [put(1, [key, LARGE]), "\x81\x00\x01"],
  resp: (key) => [encodeCommand(["SET", key, LARGE]), "+OK\r\n"],
  memcached: (key) => [`set ${key} 0 0 ${LARGE.length}\r\n${LARGE}\r\n`, "STORED\r\n"],
};

Deno.test("waiting for the cluster, or for room, is not slowness", SLOW, () => {
  const { cluster, places: { local: [key] }, open } = start();
  // Without a coordinator nobody takes the backup's place, so the writes wait for it.
  cluster.pause(cluster.coordinators.addresses[0]);
  for (const protocol of Object.keys(WRITES)) {
    const [backup] = cluster.backupsOf(key);
    const [request, reply] = WRITES[protocol](key);
    const host = open({ frameTimeoutMs: 2000 });
    cluster.pause(backup);
    const wires = [0, 1, 2].map(() => host.connect(protocol).send(request).read());
    cluster.run(7000);
    assert(wires.every((wire) => wire.readBytes === 0));
    cluster.resume(backup);
    for (const wire of wires) expectReply(cluster, wire, reply);
    expectWithin(host, request.length);
    expectRelease(cluster, host, wires);
  }
});

Deno.test("clients that stop inside a request make way, and steady readers stay", SLOW, () => {
  const { cluster, places: { local: [key] }, open } = start();
  const host = open();
  const [request, reply] = WRITES.resp(key);
  const stopped = crowd(host, "resp", request.slice(0, 3 * MiB));
  cluster.run(100);
  const writer = host.connect("resp").send(request).read();
  expectReply(cluster, writer, reply);
  assert(stopped.some((wire) => wire.isDropped));
  expectWithin(host, request.length);
  expectRelease(cluster, host, [writer, ...stopped]);

  const readers = [0, 1].map(() => host.connect("resp").send(`GET ${key}\r\n`).read(500));
  for (const wire of readers) expectReply(cluster, wire, bulk(LARGE));
});

Deno.test("a read in an Operate frame does not see a later write either", () => {
  const { cluster, places: { forwarded: [key] }, open } = start();
  const keys = Array.from({ length: 30 }, (_, at) => `{${key}}${at}`);
  for (const one of keys) cluster.put(one, valueOf(one));
  const deleteOf = (one) => new Request().reset(Kind.Delete).setKey(bytesOf(one));
  const ops = [
    ...repeat(["none"], 64).map(getOf),
    ...keys.flatMap((one) => [getOf(one), deleteOf(one)]),
  ];
  // Another client has the overdraft, so that results find no room.
  const host = open({ totalBytesMax: 4 * MiB, windowBytes: 64 * MiB });
  host.connect("resp").send(WRITES.resp("hoard")[0].slice(0, -2));
  cluster.run(200);
  const wire = host.connect("x253").send(batch(Opcode.Operate, 0, ops, writeRequest)).read();
  cluster.runUntil(() => wire.readBytes > keys.length * VALUE_BYTES, "every value comes", 5000);
  for (const one of keys) assert(wire.output.includes(valueOf(one)), one);
});

Deno.test("a long, steady transfer holds up no smaller one, and a larger one not for ever", () => {
  const { cluster, places: { local: [key, other] }, open } = start();
  const medium = "m".repeat(MiB);
  cluster.put(key, LARGE);
  cluster.put(other, medium);
  const host = open({ frameTimeoutMs: 10_000 });
  const steady = host.connect("resp").send(`GET ${key}\r\n`).read(400);
  cluster.run(100);
  const [request, reply] = WRITES.resp("waiting");
  const waiting = host.connect("resp").send(request).read();
  cluster.run(3000);

  const asker = host.connect("resp").send(`GET ${other}\r\n`).read();
  cluster.run(100);
  assert.equal(asker.readBytes, bulk(medium).length);
  assert.deepEqual([steady.isDropped, waiting.readBytes], [false, 0]);
  cluster.run(8000);
  assert.deepEqual([steady.isDropped, `${waiting.output}`], [true, reply]);
});

Deno.test("nobody is dropped unless that frees memory which others need", () => {
  const { cluster, places: { local: [key] }, open } = start();
  cluster.put(key, LARGE);
  const host = open();
  const idle = host.connect("resp").send(`MULTI\r\nSET k ${"v".repeat(20 * KiB)}\r\n`).read();
  const pausing = host.connect("resp").send(`GET ${key}\r\n`);
  cluster.run(20_000);
  expectReply(cluster, pausing.read(), bulk(LARGE));
  const readers = [0, 1].map(() => host.connect("resp").send(`GET ${key}\r\n`).read(500));
  for (const wire of readers) expectReply(cluster, wire, bulk(LARGE));
  assert(!idle.isDropped);
});

Deno.test("a lone client that never reads is dropped after the frame timeout", () => {
  const { cluster, places: { local: [key] }, open } = start();
  cluster.put(key, LARGE);
  const host = open({ frameTimeoutMs: 10_000 });
  const wire = host.connect("resp").send(`GET ${key}\r\n`);
  cluster.run(12_000);
  assert.deepEqual([wire.isDropped, host.heldBytes], [true, 0]);
});
