/** Blocked clients on real sockets: what closing, killing and stopping do to them. */
import assert from "node:assert/strict";
import { Cluster, until } from "../../bench/cluster.ts";
import { connect } from "../../src/client/mod.ts";
import { encodeCommand, Wire } from "../support/peers.ts";

Deno.test("a blocked client", async (t) => {
  await using cluster = await Cluster.start({ nodes: 1, embedded: true, ports: ["--resp-port"] });
  const [node] = cluster.nodes;
  using stack = new DisposableStack();
  const open = async () => stack.use(await Wire.open(node.portOf("--resp-port")));
  const admin = await open();
  const awaitBlocked = (count: number) =>
    until(
      `${count} blocked clients`,
      async () => `${await admin.call("INFO", "clients")}`.includes(`blocked_clients:${count}\r`),
    );
  const block = async () => {
    const wire = await open();
    const id = (await wire.call("CLIENT", "ID")).slice(1);
    wire.send(encodeCommand(["BLPOP", "k", 0]));
    await awaitBlocked(1);
    return { wire, id };
  };
  const checkNothingIsTaken = async () => {
    await awaitBlocked(0);
    await admin.call("RPUSH", "k", "v");
    assert.equal(await admin.call("LPOP", "k"), "$v");
  };

  await t.step("is served before its next request, and counts as one command", async () => {
    await admin.pipeline([["RPUSH", "other", "v"], ["CONFIG", "RESETSTAT"]]);
    const { wire } = await block();
    wire.send(encodeCommand(["PING"]));
    await admin.call("RPUSH", "k", "v");
    assert.deepEqual([await wire.readReply(), await wire.readReply()], [
      ["*", "$k", "$v"],
      "+PONG",
    ]);
    assert.match(`${await admin.call("INFO", "commandstats")}`, /cmdstat_blpop:calls=1,/);
  });

  await t.step("takes nothing once its socket is closed", async () => {
    (await block()).wire.close();
    await checkNothingIsTaken();
  });

  await t.step("can be unblocked and killed", async () => {
    for (const [how, reply] of [["TIMEOUT", /^\*-1$/], ["ERROR", /^-UNBLOCKED/]] as const) {
      const { wire, id } = await block();
      assert.equal(await admin.call("CLIENT", "UNBLOCK", id, how), ":1");
      assert.match(`${await wire.readReply()}`, reply);
      assert.equal(await admin.call("CLIENT", "UNBLOCK", id), ":0");
      await checkNothingIsTaken();
    }
    const { wire, id } = await block();
    assert.deepEqual(await admin.pipeline([["CLIENT", "KILL", "ID", id], ["RPUSH", "k", "v"]]), [
      ":1",
      ":1",
    ]);
    assert.equal(await wire.readToEnd(), "");
    assert.equal(await admin.call("LPOP", "k"), "$v");
  });

  await t.step("cannot be one of the library", async () => {
    await using client = await connect({ servers: cluster.servers });
    await assert.rejects(client.call("BLPOP", "k", 1), /a Call cannot block/);
    await assert.rejects(
      client.call("XREAD", "BLOCK", 1, "STREAMS", "k", "$"),
      /a Call cannot block/,
    );
  });

  await t.step("does not hold up its node's stop", async () => {
    const { wire } = await block();
    const startMs = performance.now();
    assert.equal(await node.stop("SIGTERM"), 0);
    assert.equal(await wire.readToEnd(), "");
    assert(
      performance.now() - startMs < 10_000,
      "the stop has waited for the client as for a request",
    );
  });
});
