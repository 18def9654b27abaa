/** The data of a refused request is never read as commands, in any protocol, however it is cut. */
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import fc from "fast-check";
import { Kind, Status } from "../../protocol/operation.ts";
import { Opcode } from "../../protocol/x253.ts";
import { NO_RIGHTS, OPEN_GATE } from "../../src/frontend/access.ts";
import { openMemcachedSession } from "../../src/frontend/memcached/mod.ts";
import { openRespSession } from "../../src/frontend/resp/mod.ts";
import { DatagramServer, X253Session } from "../../src/frontend/x253/mod.ts";
import { publicMapOf } from "../../src/placement/public_map.ts";
import { packet } from "../memcached/packets.ts";
import { DEFAULT_LIMITS } from "../support/limits.ts";
import { submitting } from "../support/service.ts";
import { encodeCommand } from "../support/peers.ts";
import { auth, get, keys, put } from "../support/x253.ts";

const VALUE_BYTES_MAX = 100;
const FRAME_BYTES_MAX = 300;
const textOf = (bytes) => Buffer.from(bytes).toString("latin1");
const bytesOf = (text) => new Uint8Array(Buffer.from(text, "latin1"));

/** A node that holds nothing, and notes the keys that it is asked to read or delete. */
function fakeNode({ needsLogin }) {
  const [due, asked] = [[], []];
  const groups = [{ primaries: [{ node: 1 }] }];
  const map = { epoch: 1, nodes: [], keyspaces: [{ id: 2, name: "default", data: 1, groups }] };
  const service = {
    map,
    publicMap: publicMapOf(map),
    readClocks() {},
    ...submitting((op) => {
      const { kind, key, keyStart, keyEnd } = op.request;
      if (kind !== Kind.Put) asked.push(textOf(key.subarray(keyStart, keyEnd)));
      op.result.reset(kind === Kind.Put ? Status.TooLarge : Status.NotFound);
      op.owner.complete(op);
    }),
  };
  const context = {
    service,
    directory: service,
    memcachedKeyspace: "default",
    limits: { ...DEFAULT_LIMITS, valueBytesMax: VALUE_BYTES_MAX, frameBytesMax: FRAME_BYTES_MAX },
    gate: needsLogin ? { ...OPEN_GATE, anonymous: NO_RIGHTS } : OPEN_GATE,
    wallMs: () => 1,
    requestFlush: (session) => due.push(session),
  };
  const settle = () => {
    while (due.length > 0) due.shift().flush();
  };
  return { context, asked, settle };
}

function converse(open, pieces, options) {
  const { context, asked, settle } = fakeNode(options);
  const outcome = { asked, output: "", isClosed: false };
  const session = open({
    write: (bytes) => outcome.output += textOf(bytes),
    pendingBytes: 0,
    pauseReading() {},
    resumeReading() {},
    end: () => outcome.isClosed = true,
  }, context);
  for (const piece of pieces) {
    session.received(bytesOf(piece));
    settle();
  }
  return outcome;
}

/**
 * Each refusal makes a request from its data, which hides `attack`. After those in `skipped` the
 * request `next` must run, and after those in `closing` the connection must end.
 */
function check(open, { attack, next, error, skipped, closing, needsLogin = false }) {
  const data = fc.array(fc.constantFrom(attack, "\r\n", "\n", "x", " "), { maxLength: 3 })
    .map((pieces) => `${pieces.join("")}${attack}`);
  assert.deepEqual(converse(open, [attack], {}).asked, ["victim"], "the attack is a command");
  for (const refusal of [...skipped, ...closing]) {
    const isClosed = closing.includes(refusal);
    const property = fc.property(data, (data) => {
      const text = refusal(data) + next;
      const splits = Array.from(text, (_, at) => [text.slice(0, at), text.slice(at)]);
      for (const pieces of [[...text], ...splits]) {
        const { output, ...outcome } = converse(open, pieces, { needsLogin });
        const shown = JSON.stringify({ text, output, ...outcome });
        assert.deepEqual(outcome, { asked: isClosed ? [] : ["next"], isClosed }, shown);
        if (isClosed || !text.includes("noreply")) assert.match(output, error, shown);
      }
    });
    fc.assert(property, { seed: 13, numRuns: 8 });
  }
}

const withData = (line) => (data) => `${line.replace("#", data.length)}\r\n${data}\r\n`;
const padded = (data, length) => data.padStart(length, "\n");
const http = (head) => (data) => `${head}\r\n\r\n${data}`;
const HTTP_REQUESTS = [
  http("POST / HTTP/1.1\r\nHost: a"),
  http("PUT /a HTTP/1.0"),
  http("GET / HTTP/1.1\r\nHost:a"),
  http("DELETE /a HTTP/1.1"),
];
const x253Put = (data) => textOf(put(1, ["k", bytesOf(data)]));
const respSet = (data) => encodeCommand(["SET", "k", data]);
const binarySet = (data) => `\x80\x01\x00\x01${"\x00".repeat(20)}k\n${data}`;

Deno.test("memcached never runs refused data", () => {
  check(openMemcachedSession, {
    attack: "delete victim\r\n",
    next: "get next\r\n",
    error: /ERROR/,
    skipped: [
      ...[
        ...["ms note # Tx", "ms note # z", "ms no # b q F1 Oa", "MS note #", "SET k 0 0 #"],
        ...[`ms ${"k".repeat(251)} #`, "ms note # MX", `ms note #${" k".repeat(20)}`],
        ...[`add ${"k".repeat(251)} 0 0 #`, "replace k x 0 #", "append k 0 x # noreply"],
        ...["prepend k 4294967296 0 #", "cas k 0 0 # x", "cas k -1 0 # 1 noreply"],
      ].map(withData),
      (data) => withData("set k 0 0 #")(padded(data, VALUE_BYTES_MAX + 1)),
      (data) => withData("ms k # q")(padded(data, VALUE_BYTES_MAX + 1)),
    ],
    closing: [
      ...[
        ...["ms", "ms note", "ms note T0 S#", "ms note -#", "ms my note #", "ms note 0 #"],
        ...["set", "set k", "set k 0 #", "set  0 0 # noreply", "set my key 0 0 #", "sett k 0 0 #"],
        ...["set k 0 0 # noreply x", "set k 0 0 -#", "set k 0 0 #x", "set k 0 0 99999999999"],
        ...["cas k 0 0 #", "cas k 0 0 # noreply"],
      ].map(withData),
      (data) => `set k 0 0 1\r\nabc${data}\r\n`,
      (data) => `set k x 0 1\r\nabc${data}\r\n`,
      (data) => `ms k 1\r\nabc${data}\r\n`,
      (data) => `version\r\n${binarySet(data)}`,
      ...[respSet, x253Put, ...HTTP_REQUESTS],
    ],
  });
});

Deno.test("binary memcached never runs refused data", () => {
  const set = (value, fields = {}) =>
    packet({ opcode: 1, extras: "\0".repeat(8), key: "k", value, ...fields });
  check(openMemcachedSession, {
    attack: packet({ opcode: 4, key: "victim" }),
    next: packet({ opcode: 0, key: "next" }),
    // Its status is not 0.
    error: /^\x81.{6}[^\0]/s,
    skipped: [
      (data) => set(data, { opcode: 0x7f }),
      (data) => set(padded(data, VALUE_BYTES_MAX + 1)),
    ],
    closing: [
      (data) => set(data, { extras: "" }),
      (data) => set(data, { key: "" }),
      (data) => set(data, { key: "k".repeat(251) }),
      (data) => set(data, { bodyLength: 8 }),
      (data) => packet({ opcode: 0, key: "k", value: data }),
      binarySet,
    ],
  });
});

Deno.test("a memcached line that is too long ends the connection before its data", () => {
  const line = `set ${"k".repeat(2 ** 20)} 0 0 15\r\n`;
  for (const pieces of [[line + "delete victim\r\n\r\n"], [line, "delete victim\r\n\r\n"]]) {
    assert.deepEqual(converse(openMemcachedSession, pieces, {}), {
      asked: [],
      output: "CLIENT_ERROR line too long\r\n",
      isClosed: true,
    });
  }
});

Deno.test("RESP never runs refused data", () => {
  const common = { attack: "DEL victim\r\n", error: /^-/ };
  const set = "$3\r\nSET\r\n$1\r\nk\r\n";
  check(openRespSession, {
    ...common,
    next: "GET next\r\n",
    skipped: [
      (data) => encodeCommand(["BOGUS", "k", data]),
      (data) => encodeCommand(["SET", "k", data, "bogus"]),
      (data) => encodeCommand(["GET", "k", data]),
      (data) => respSet(padded(data, VALUE_BYTES_MAX + 1)),
    ],
    closing: [
      ...["*2", "*0", "*-1", "*x", "*99999999", "*03", "%3"].map((head) =>
        withData(`${head}\r\n${set}$#`)
      ),
      ...["$-1", "$x", "$0#", ":#"].map((head) => withData(`*3\r\n${set}${head}`)),
      ...['SET k "a', "set k 0 0 #", "ms k # T0"].map(withData),
      (data) => `*3\r\n${set}$1\r\nabc${data}\r\n`,
      (data) => respSet(padded(data, FRAME_BYTES_MAX)),
      (data) => `SET k ${"v".repeat(FRAME_BYTES_MAX)}${data}`,
      ...[binarySet, x253Put, ...HTTP_REQUESTS, http("PROPFIND / HTTP/1.1\r\nHost:a")],
    ],
  });
  check(openRespSession, {
    ...common,
    needsLogin: true,
    next: "AUTH secret\r\nGET next\r\n",
    skipped: [(data) => respSet(`\r\nAUTH secret\r\n${data}`)],
    closing: [withData(`*3\r\n${set}$20000\r\nAUTH secret`)],
  });
});

const X253 = (() => {
  const framed = (opcode) => (data) =>
    `${String.fromCharCode(opcode)}\0\x01\0\0\0${String.fromCharCode(data.length)}${data}`;
  return {
    attack: textOf(keys(Opcode.Delete, 9, "victim")),
    next: textOf(get(2, "next")),
    error: /\x82/,
    skipped: [x253Put, ...[0x1f, 0x9a, Opcode.ReplicatedPut, Opcode.Operate].map(framed)],
    closing: [
      (data) => x253Put(padded(data, VALUE_BYTES_MAX + 1)),
      (data) => `\x01\0\x01\0\x01\0\x01\0\0${data}`,
      (data) => `\x12\0\x01\0\x01\0\0${data}`,
      (data) => `\xee\0\x01${data}`,
      ...[binarySet, respSet, withData("set k 0 0 #"), ...HTTP_REQUESTS],
    ],
  };
})();

Deno.test("X253 never runs refused data", () => {
  const open = (connection, context) => new X253Session(connection, context);
  const login = textOf(auth(3, "secret"));
  check(open, X253);
  check(open, {
    ...X253,
    needsLogin: true,
    next: login + X253.next,
    skipped: [(data) => x253Put(login + data)],
    closing: [(data) => `\x12\0\x01\0\0\x20\0${login}${data}`],
  });
});

Deno.test("a datagram that is refused or cut short runs none of its data", () => {
  for (const refusal of [...X253.skipped, ...X253.closing]) {
    const text = refusal(X253.attack.repeat(2)) + X253.next;
    for (let length = 1; length <= text.length; length++) {
      const { context, asked, settle } = fakeNode({});
      const sender = { address: "a:1", isProven: true, answer() {} };
      new DatagramServer(context).received(bytesOf(text.slice(0, length)), sender);
      settle();
      const goesOn = length === text.length && X253.skipped.includes(refusal);
      assert.deepEqual(asked, goesOn ? ["next"] : []);
    }
  }
});
