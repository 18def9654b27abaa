/** One row in the command table is a whole command. The rows are those of `test/sim/rows.ts`. */
import assert from "node:assert/strict";
import { Kind, Request, Result, Status } from "../../protocol/operation.ts";
import { readResult, writeRequest } from "../../protocol/operation_codec.ts";
import { beginBatch, Opcode } from "../../protocol/x253.ts";
import { call, COMMANDS } from "../../src/commands/mod.ts";
import { Access, NO_RIGHTS } from "../../src/frontend/access.ts";
import { SimHost } from "../frontend/sim_host.ts";
import { itemsOf, setCall } from "../sim/rows.ts";
import { bytesOf, compose, parse } from "../support/x253.ts";
import { SimClient, startCluster } from "./sim_client.ts";

Deno.test("a command that is one row", async (t) => {
  const cluster = startCluster();
  const primary = cluster.primaryOf("a");
  const other = cluster.addresses.find((via) => via !== primary);
  const client = new SimClient(cluster, { via: other });

  await t.step("answers in RESP2 and RESP3, on its primary and through another node", () => {
    for (const via of [primary, other]) {
      for (const [version, nil] of [[2, "$-1"], [3, "_"]]) {
        const one = new SimClient(cluster, { via });
        one.pipeline(`HELLO ${version}`, "DEL a");
        assert.deepEqual(
          one.pipeline("BUMP a 2", "bump a 3", "PEEK a {a}none", "GET a"),
          [":2", ":5", ["*", "$5", nil], "$5"],
        );
      }
    }
  });

  await t.step("gives its own errors, and changes nothing then", () => {
    assert.deepEqual(client.pipeline("SET a text", "BUMP a 1", "BUMP a x", "GET a"), [
      "+OK",
      "-ERR that is no counter",
      "-ERR value is not an integer or out of range",
      "$text",
    ]);
  });

  await t.step("runs inside MULTI", () => {
    const replies = client.pipeline("MULTI", "SET a 1", "BUMP a 2", "PEEK a", "BUMP a 4", "EXEC");
    assert.deepEqual(replies.at(-1), ["*", "+OK", ":3", ["*", "$3"], ":7"]);
  });

  await t.step("is described by COMMAND", () => {
    const [, bump, peek] = client.call("COMMAND INFO bump peek");
    assert.deepEqual(bump.slice(1, 7), ["$bump", ":3", ["*", "+write"], ":1", ":1", ":1"]);
    assert.deepEqual(peek.slice(1, 7), ["$peek", ":-2", ["*", "+readonly"], ":1", ":-1", ":1"]);
    assert.deepEqual(client.call("COMMAND GETKEYS peek a b"), ["*", "$a", "$b"]);
    assert.deepEqual(client.call("COMMAND GETKEYS bump a 1"), ["*", "$a"]);
  });

  await t.step("has its arity checked", () => {
    for (const command of ["BUMP a", "BUMP a 1 2", "PEEK"]) {
      assert.match(client.call(command), /^-ERR wrong number of arguments for '(bump|peek)'/);
    }
  });

  await t.step("is refused to a reader if it writes", () => {
    const reader = { isKnown: true, isAdmin: false, access: () => Access.Read };
    const one = new SimClient(cluster, { gate: { anonymous: NO_RIGHTS, login: () => reader } });
    const [, bump, peek] = one.pipeline("AUTH reader", "BUMP a 1", "PEEK a");
    assert.match(bump, /^-NOPERM/);
    assert.deepEqual(peek, ["*", "$7"]);
  });

  await t.step("is redirected, and runs on keys in several partitions", () => {
    const redirected = new SimClient(cluster, { via: other, respRedirect: true });
    assert.match(redirected.call("BUMP a 1"), /^-MOVED 15495 /);
    assert.deepEqual(client.pipeline("BUMP b 2", "PEEK a b")[1], ["*", "$7", "$2"]);
  });

  await t.step("is refused over X253 if it is malformed", () => {
    const on = (key) => new Request().reset(Kind.Call).setKey(bytesOf(key));
    const requests = [
      on("a"),
      setCall(on("a")),
      setCall(on("a"), "nonesuch", "a"),
      setCall(on("a"), "del", "a"),
      setCall(on("a"), "bump", "a"),
      setCall(on("a"), "bump", "a", "1", "2"),
      setCall(on("{a}other"), "bump", "a", "1"),
      setCall(on("a"), "peek", "a", "b"),
      setCall(on("a"), "peek", "a"),
    ];
    const frame = compose((out) => {
      const lengthAt = beginBatch(out, Opcode.Operate, 1, 0, requests.length);
      for (const request of requests) writeRequest(out, request);
      out.endLength(lengthAt);
    });
    for (const via of [primary, other]) {
      const wire = new SimHost(cluster, { via }).connect("x253").send(frame).read();
      cluster.run(100);
      const [{ body }] = parse(wire.output);
      assert.deepEqual([body.u32(), body.u16()], [cluster.map.epoch, requests.length]);
      const results = requests.map((request) => readResult(body, new Result(), request));
      assert.deepEqual(itemsOf(results.pop()), ["7"]);
      assert.deepEqual(results.map(({ status }) => status), results.map(() => Status.Invalid));
    }
  });

  await t.step("may be one of hundreds", () => {
    const before = Number(client.call("COMMAND COUNT").slice(1));
    const numbers = Array.from({ length: 300 }, (_, number) => number);
    for (const number of numbers) {
      const run = (_execution, _words, out) => out.integer(number);
      COMMANDS.add(call({ name: `row${number}`, arity: 2, run }));
    }
    assert.equal(client.call("COMMAND COUNT"), `:${before + 300}`);
    assert.deepEqual(
      client.pipeline(...numbers.map((number) => `ROW${number} a`), "GET a"),
      [...numbers.map((number) => `:${number}`), "$7"],
    );
  });
});
