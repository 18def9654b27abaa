/** Of the binary protocol, what the comparison with memcached leaves out: faults, failures and limits. */
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { Cluster } from "../sim/cluster.ts";
import { integer, packet, responsesOf } from "./packets.ts";
import { SimClient } from "./sim_client.ts";

const NOOP = packet({ opcode: 0x0a });
const set = (key: string, value: string, exptime = 0) =>
  packet({ opcode: 0x01, extras: integer(exptime, 8), key, value });
const get = (key: string, opcode = 0x00) => packet({ opcode, key });
const briefly = (text: string) =>
  responsesOf(text).map(({ status, value }) => `${status} ${value}`.trim());

Deno.test("a cas token is the same in all three dialects", () => {
  const cluster = new Cluster({ nodes: 1 });
  const [binary, text] = [new SimClient(cluster), new SimClient(cluster)];
  const [{ cas }] = responsesOf(binary.ask(set("k", "1")));
  assert.equal(
    text.ask("gets k\r\nmg k c\r\n"),
    `VALUE k 0 1 ${cas}\r\n1\r\nEND\r\nHD c${cas}\r\n`,
  );
});

Deno.test("a binary exptime is unsigned, and counts for a new counter and a flush", () => {
  const cluster = new Cluster({ nodes: 1 });
  const client = new SimClient(cluster);
  const counter = packet({ opcode: 0x05, key: "n", extras: integer(7n * 2n ** 32n + 5n, 20) });
  client.ask(set("far", "1", 2 ** 32 - 1) + set("near", "2", 5) + counter);
  const left = () =>
    briefly(client.ask(["far", "near", "n"].map((key) => get(key, 0x09)).join("")));
  assert.deepEqual(left(), ["0 1", "0 2", "0 7"]);
  cluster.run(6000);
  client.ask(packet({ opcode: 0x18, extras: integer(5, 4) }));
  assert.deepEqual(left(), ["0 1"]);
  cluster.run(6000);
  assert.deepEqual(left(), []);
});

Deno.test("a binary key that cannot be read is an error, and the last word of a quiet batch", () => {
  const cluster = new Cluster({ nodes: 3 });
  cluster.createKeyspace("bare", { tier: "replicate", tolerate: 0, partitions: 8 });
  cluster.waitHealthy();
  const client = new SimClient(cluster, { keyspace: "bare" });
  const keys = Array.from({ length: 99 }, (_, index) => `key${index}`);
  const [lost, kept] = [1, 0].map((index) =>
    keys.find((key) => cluster.primaryOf(key) === cluster.addresses[index])!
  );
  client.ask(set(kept, "1"));
  cluster.kill(cluster.addresses[1]);
  cluster.run(10_000);
  const failure = "134 not applied: the key's partition is unavailable; see `weft status`";
  assert.deepEqual(briefly(client.ask(get(lost) + set(lost, "1") + NOOP)), [failure, failure, "0"]);
  assert(!client.ended);
  const batch = [kept, lost, kept].map((key) => get(key, 0x0d)).join("") + NOOP;
  assert.deepEqual(briefly(client.ask(batch)), ["0 1", failure]);
  assert(client.ended);
});

Deno.test("a binary connection ends only after its earlier requests are answered", () => {
  const cluster = new Cluster({ nodes: 3 });
  cluster.waitHealthy();
  for (
    const [ending, replies] of [
      [packet({ opcode: 0x07 }) + NOOP, ["0"]],
      [packet({ opcode: 0x17 }) + NOOP, []],
      [`version\r\n${NOOP}`, ["4 Invalid arguments"]],
      [get("") + NOOP, ["4 Invalid arguments"]],
      [packet({ opcode: 0, key: "key", bodyLength: 2 }) + NOOP, ["129 Unknown command"]],
      [packet({ opcode: 0x0e, key: "k", bodyLength: 2 ** 32 - 1 }) + NOOP, ["3 Too large."]],
      [set("k", "value").slice(0, -1), ["4 the request was cut short"]],
      ["\x80", ["4 the request was cut short"]],
    ] as const
  ) {
    const client = new SimClient(cluster);
    client.session.received(Buffer.from(set("k", "v") + ending, "latin1"));
    client.session.halfClosed();
    assert.deepEqual(briefly(client.read()), ["0", ...replies]);
    assert(client.ended);
  }
});

Deno.test("stat gives the figures of stats, and an empty packet after them", () => {
  const client = new SimClient(new Cluster({ nodes: 1 }));
  for (const key of ["", "settings", "slabs", "items"]) {
    const lines = responsesOf(client.ask(packet({ opcode: 0x10, key })))
      .map(({ key }) => key === "" ? "END" : key);
    const text = client.another().ask(`stats ${key}\r\n`);
    assert.deepEqual(lines, text.match(/(?<=STAT )\w+|END/g));
  }
});
