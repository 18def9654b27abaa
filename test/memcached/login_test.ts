/** Logging in to the memcached port, and what each credential may then do. */
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { BINARY_OPCODES } from "../../protocol/memcached_binary.ts";
import { loadSecurity, readSecrets } from "../../src/cli/server/security.ts";
import { ALL_RIGHTS } from "../../src/frontend/access.ts";
import { createGate } from "../../src/io/credentials.ts";
import { Cluster } from "../sim/cluster.ts";
import { makeCertificates } from "../support/certificates.ts";
import { lacks } from "../support/peers.ts";
import { packet, responsesOf } from "./packets.ts";
import { SimClient } from "./sim_client.ts";

const WRITER = "a writer's secret";
const gate = createGate("admin", [
  { secret: WRITER, read: [], write: ["default"] },
  { secret: "reader", read: ["default"], write: [] },
  { secret: "outsider", read: [], write: ["other"] },
]);

const set = (value: string, key = "k") => `set ${key} 0 0 ${value.length}\r\n${value}\r\n`;
const sasl = (value: string, key = "PLAIN", opcode = 0x21) => packet({ opcode, key, value });
const binarySet = (value: string) => packet({ opcode: 1, extras: "\0".repeat(8), key: "k", value });
const statusesOf = (text: string) => responsesOf(text).map(({ status }) => status);

function start() {
  const cluster = new Cluster({ nodes: 1 });
  cluster.put("k", "1");
  return { cluster, connect: () => new SimClient(cluster, { gate }) };
}

/** A well-formed request of each binary command on keys, and a flush, in plain and quiet form. */
function binaryRequests(...names: string[]): string[] {
  const extras = { gat: 4, gatk: 4, touch: 4, set: 8, add: 8, replace: 8, incr: 20, decr: 20 };
  return names.flatMap((name) =>
    BINARY_OPCODES[name].map((opcode) =>
      packet({ opcode, extras: "\0".repeat(extras[name] ?? 0), key: name === "flush" ? "" : "k" })
    )
  );
}

const BINARY_WRITES = [
  ...binaryRequests("gat", "gatk", "touch", "set", "add", "replace", "append", "prepend"),
  ...binaryRequests("delete", "incr", "decr", "flush"),
  packet({ opcode: 0x10, key: "reset" }),
];
const TEXT_WRITES = [
  ...["add", "replace", "append", "prepend"].map((name) => `${name} k 0 0 1\r\n2`),
  ...["cas k 0 0 1 1\r\n2", "incr k 1", "decr k 1", "touch k -1", "gat -1 k j", "gats -1 k"],
  ...["delete k", "flush_all", "stats reset", "ms k 1 q\r\n2", "md k", "md k I", "ma k"],
  ...["mg k T-1", "mg j N0", "mg k R9"],
];

Deno.test("nothing is served before a login", () => {
  const { cluster, connect } = start();
  const text = connect();
  for (const line of [...TEXT_WRITES, "get k", "mg k v", "me k", "stats", "delete k noreply"]) {
    assert.equal(text.ask(`${line}\r\n`), "CLIENT_ERROR unauthenticated\r\n");
  }
  for (const request of [...BINARY_WRITES, ...binaryRequests("get", "getk", "stat")]) {
    const client = connect();
    assert.deepEqual([statusesOf(client.ask(request + request)), client.ended], [[0x20], true]);
  }
  assert.equal(cluster.get("k"), "1");
});

Deno.test("a login by set or by SASL lifts the limits on strangers, and stores nothing", () => {
  const { cluster, connect } = start();
  const large = "v".repeat(10_000);
  assert.equal(
    connect().ask(
      `${set(`anyone ${WRITER}`, "auth")}${set(large)}get auth${" j".repeat(9000)}\r\n`,
    ),
    "STORED\r\nSTORED\r\nEND\r\n",
  );
  const requests = packet({ opcode: 0x20 }) + sasl(`\0anyone\0${WRITER}`) + binarySet(`${large}!`);
  assert.deepEqual(
    responsesOf(connect().ask(requests)).map(({ status, value }) => [status, value]),
    [[0, "PLAIN"], [0, "Authenticated"], [0, ""]],
  );
  assert.equal(cluster.get("k"), `${large}!`);
});

Deno.test("a login that fails ends the connection", () => {
  const { cluster, connect } = start();
  for (const token of ["name wrong", "name outsider", "name ", "admin"]) {
    const client = connect();
    assert.match(
      client.ask(set(token) + set("name admin") + set("2")),
      /^CLIENT_ERROR .*auth.*\r\n$/,
    );
    assert(client.ended);
  }
  const attempts = ["\0name\0wrong", "\0name\0outsider", "admin", "\0admin", ""].map((v) =>
    sasl(v)
  );
  for (
    const attempt of [...attempts, sasl("\0\0admin", "CRAM-MD5"), sasl("\0\0admin", "PLAIN", 0x22)]
  ) {
    const client = connect();
    assert.deepEqual(statusesOf(client.ask(attempt + sasl("\0\0admin") + binarySet("2"))), [0x20]);
    assert(client.ended);
  }
  assert.equal(cluster.get("k"), "1");
});

Deno.test("a stranger cannot make a node hold much", () => {
  const { connect } = start();
  for (const head of ["set k 0 0 1000000\r\n", "get ", binarySet("v".repeat(1e6)).slice(0, 33)]) {
    const { session } = connect();
    session.received(Buffer.from(head + "v".repeat(5000), "latin1"));
    assert.equal(session.unfinishedBytes, 0);
  }
});

Deno.test("a login that may only read changes nothing, and wins nothing", () => {
  const { cluster, connect } = start();
  const [writer, text, binary] = [connect(), connect(), connect()];
  writer.ask(`${set(`name ${WRITER}`)}md k I\r\n`);
  assert.equal(text.ask(`${set("name reader")}mg k v\r\n`), "STORED\r\nVA 1 X\r\n1\r\n");
  for (const line of [...TEXT_WRITES, set("2").trimEnd()]) {
    assert.equal(text.ask(`${line}\r\n`), "CLIENT_ERROR this login may only read\r\n");
  }
  assert.deepEqual(
    statusesOf(binary.ask(sasl("\0\0reader") + BINARY_WRITES.join("") + binaryRequests("get")[0])),
    [0, ...BINARY_WRITES.map(() => 0x20), 0],
  );
  assert.equal(writer.ask("mg k v t\r\nmg j\r\n"), "VA 1 t-1 X W\r\n1\r\nEN\r\n");
  assert.equal(cluster.get("k"), "1");
});

Deno.test("on a port that asks for no login, a first set is a set", () => {
  const { cluster } = start();
  const open = { gate: { ...gate, anonymous: ALL_RIGHTS } };
  assert.equal(new SimClient(cluster, open).ask(set("name reader")), "STORED\r\n");
  assert.equal(cluster.get("k"), "name reader");
  const replies = new SimClient(cluster, open).ask(
    binarySet("2") + sasl("\0\0reader") + binarySet("3"),
  );
  assert.deepEqual([statusesOf(replies), cluster.get("k")], [[0, 0, 0x20], "2"]);
});

Deno.test("a client certificate stands in for a login, and TLS alone does not", {
  ignore: lacks("openssl", "version"),
}, () => {
  const folder = mkdtempSync(join(tmpdir(), "weft-login-"));
  using _cleanUp = { [Symbol.dispose]: () => rmSync(folder, { recursive: true }) };
  const { ca: tlsCa, cert: tlsCert, key: tlsKey } = makeCertificates(folder, "ours");
  const areOpen = (tlsClientCerts: boolean) => {
    const { gate, memcachedGate } = loadSecurity(readSecrets(
      { tlsCa, tlsCert, tlsKey, tlsClientCerts },
      { WEFT_ADMIN_SECRET: WRITER },
      { isExposed: true, isAlone: true },
    ));
    return [gate.anonymous.isKnown, memcachedGate.anonymous.isKnown];
  };
  assert.deepEqual([areOpen(false), areOpen(true)], [[false, false], [false, true]]);
});
