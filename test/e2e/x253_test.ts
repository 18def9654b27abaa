import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { Cluster } from "../../bench/cluster.ts";
import { Status } from "../../protocol/operation.ts";
import { ErrorCode, Opcode } from "../../protocol/x253.ts";
import { lacks, runTool } from "../support/peers.ts";
import {
  ask,
  exchange,
  get,
  keys,
  message,
  openDatagrams,
  parse,
  put,
  readKeyRange,
  readServerList,
  summary,
  use,
} from "../support/x253.ts";

Deno.test("X253 on real nodes", async (t) => {
  await using cluster = await Cluster.start({
    nodes: 3,
    keyspaces: { coded: { tier: "all-encoding", data: 2, tolerate: 1, partitions: 12 } },
  });
  const ports = cluster.nodes.map((node) => node.port);
  const [port] = ports;

  await t.step({
    name: "the specification's examples give what it says",
    ignore: lacks("which", "nc", "xxd"),
    async fn() {
      const page = readFileSync(new URL("../../protocol/README.md", import.meta.url), "utf8");
      const examples = [...page.matchAll(/^\$ (.*)\n(.*)/gm)];
      assert.ok(examples.length >= 5);
      for (const [, line, expected] of examples) {
        const { output } = await runTool("bash", ["-c", line.replace(" 1600", ` ${port}`)]);
        assert.equal(output.trim(), expected, line);
      }
    },
  });

  await t.step("any node serves a pipeline in order, and a keyspace holds after Use", async () => {
    const names = Array.from({ length: 300 }, (_, index) => `key ${index}`);
    const pipeline = names.flatMap((
      name,
      id,
    ) => [put(id, [name, "old"]), get(id, name), put(id, [name, name])]);
    assert.deepEqual(await ask(ports[1], use(999, "coded"), ...pipeline), [
      "999 ack",
      ...names.flatMap((_, id) => [`${id} ack`, `${id} old`, `${id} ack`]),
    ]);
    assert.deepEqual(await ask(ports[2], get(1, names[0]), use(2, "coded"), get(3, ...names)), [
      "1 null",
      "2 ack",
      `3 ${names}`,
    ]);
  });

  await t.step("empty keys, values and batches", async () => {
    assert.deepEqual(
      await ask(
        port,
        put(1, ["", ""]),
        get(2, ""),
        put(3),
        get(4),
        keys(Opcode.Delete, 5, "", "absent"),
        get(6, ""),
      ),
      ["1 ack", "2 ", "3 ack", "4 ", "5 ack", "6 null"],
    );
  });

  await t.step("what follows a refused Use goes to no other keyspace", async () => {
    const refused = `error ${Status.NoKeyspace}`;
    assert.deepEqual(await ask(port, use(1, "typo"), put(2, ["stray", "v"])), [
      `1 ${refused}`,
      `2 ${refused}`,
    ]);
    assert.deepEqual(await ask(port, get(1, "stray")), ["1 null"]);
  });

  await t.step("the nodes' key ranges cover every slot once", async () => {
    const covered = new Uint8Array(16_384);
    for (const each of ports) {
      for (let from = "";;) {
        const frames = parse(
          await exchange(each, use(0, "coded"), message(Opcode.SendKeyRange, 1, from)),
        );
        const range = readKeyRange(frames[1].body);
        if (range === null) break;
        for (let slot = range.first; slot <= range.last; slot++) covered[slot]++;
        from = `${range.last + 1}`;
      }
    }
    assert.deepEqual(new Set(covered), new Set([1]));
  });

  await t.step("a coordinator maps keys to servers, and holds none", async () => {
    const asked = [keys(Opcode.SendKeyServerMapping, 1, "a", "b"), get(2, "a")];
    const [list, refusal] = parse(await exchange(cluster.coordinator.port, ...asked), 2);
    assert.deepEqual(readServerList(list.body), ["127.0.0.1", "127.0.0.1"]);
    assert.equal(refusal.code, ErrorCode.NotANode);
  });

  await t.step("statistics", async () => {
    const [{ body }] = parse(await exchange(ports[1], Uint8Array.of(Opcode.SendStats, 0, 1)));
    const stats = JSON.parse(body.text32());
    assert.equal(stats.address, cluster.servers[1]);
    assert.ok(stats.writes >= 600 && stats.forwarded > 0);
  });

  await t.step("bad input gets an Error after the replies before it", async () => {
    const cases = [
      [[0xee, 0, 9], ErrorCode.UnknownOpcode],
      [[Opcode.Get, 0, 9, 0, 1, 0, 0], ErrorCode.Truncated],
      [[Opcode.Put, 0, 9, 0, 1, 0, 0, 0, 0, 0x7f, 0, 0, 0], Status.TooLarge],
      [[Opcode.Get, 0, 9, 0, 1, 0, 1, 0, 0], Status.TooLarge],
      [[Opcode.Operate, 0, 9, 0xff, 0, 0, 0], Status.TooLarge],
    ];
    for (const [bytes, code] of cases) {
      assert.deepEqual(await ask(port, put(1, ["a", "1"]), Uint8Array.from(bytes)), [
        "1 ack",
        `9 error ${code}`,
      ]);
    }
  });

  await t.step("a refused frame of known length leaves the stream usable", async () => {
    const unknown = Uint8Array.of(0x9f, 0, 1, 0, 0, 0, 2, 7, 7);
    const linkOnly = Uint8Array.of(Opcode.DeadNeighbor, 0, 2, 0, 0, 0, 1);
    assert.deepEqual(await ask(port, unknown, linkOnly, get(3, "a")), [
      `1 error ${ErrorCode.UnknownOpcode}`,
      `2 error ${ErrorCode.LinkOnly}`,
      "3 1",
    ]);
  });

  await t.step("a repeated datagram is answered again and applied once", async () => {
    using udp = openDatagrams(port);
    const send = async (...frames) => summary(parse(await udp.exchange(...frames)));
    const first = [use(1, "coded"), put(2, ["udp", "first"]), get(3, "udp")];
    assert.deepEqual(await send(...first), ["1 ack", "2 ack", "3 first"]);
    assert.deepEqual(await send(use(4, "coded"), put(5, ["udp", "second"])), ["4 ack", "5 ack"]);
    assert.deepEqual(await send(...first), ["1 ack", "2 ack", "3 first"]);
    assert.deepEqual(await send(use(6, "coded"), get(7, "udp"), get(8, "udp")), [
      "6 ack",
      "7 second",
      "8 second",
    ]);
    assert.deepEqual(await send(get(9, "udp")), ["9 null"]);
  });

  await t.step("a reply too long for a datagram says to use TCP", async () => {
    using udp = openDatagrams(port);
    await ask(port, put(1, ["long", new Uint8Array(70_000)]));
    const [tooLong, next] = parse(await udp.exchange(get(1, "long"), get(2, "a")));
    assert.match(tooLong.message, /use TCP/);
    assert.deepEqual(summary([tooLong, next]), [`1 error ${ErrorCode.UseTcp}`, "2 1"]);
  });
});
