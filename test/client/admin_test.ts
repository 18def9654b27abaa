/** What the client says of a failure does not depend on the words of a message. */
import assert from "node:assert/strict";
import { once } from "node:events";
import { createServer } from "node:net";
import { Writer } from "../../protocol/bytes.ts";
import { ErrorCode, writeError } from "../../protocol/x253.ts";
import { Admin } from "../../src/client/admin.ts";
import { MockCluster } from "./mock_cluster.ts";

async function outcomesOf(failures) {
  await using cluster = await MockCluster.start();
  const outcomes = [];
  for (const failure of failures) {
    cluster.admin = () => ({ ok: false, blame: "cluster", ...failure });
    const sent = new Admin(cluster.servers[0]).send("drop-keyspace", { name: "a" });
    outcomes.push(await sent.catch((error) => error.outcome));
  }
  return outcomes;
}

Deno.test("an administration request has the outcome that the server gives", async () => {
  const failures = [
    { outcome: "not-applied", message: "no node is up" },
    { outcome: "unknown", message: "not applied here, but perhaps elsewhere" },
    { outcome: "from a later release", message: "not applied yet" },
  ];
  assert.deepEqual(await outcomesOf(failures), ["not-applied", "unknown", "unknown"]);
});

Deno.test("an earlier release gives the outcome in words", async () => {
  const failures = [
    { message: "not applied: this coordinator stands by" },
    { message: "outcome unknown: the coordinator went away" },
    { blame: "usage", message: "there is no such keyspace" },
  ];
  assert.deepEqual(await outcomesOf(failures), ["not-applied", "unknown", "not-applied"]);
});

Deno.test("TLS is suggested when a server hangs up, and not when it says why", async () => {
  const refusal = new Writer();
  writeError(refusal, 0, ErrorCode.Busy, "the port is closed to you");
  for (
    const [answer, message] of [
      [new Uint8Array(0), /connection closed; does it need TLS\?\)$/],
      [refusal.bytes.subarray(0, refusal.length), /the port is closed to you\)$/],
    ]
  ) {
    const server = createServer((socket) => socket.once("data", () => socket.end(answer)));
    await once(server.listen(0, "127.0.0.1"), "listening");
    const sent = new Admin(`127.0.0.1:${server.address().port}`).send("status", {});
    await assert.rejects(sent, { message }).finally(() => once(server.close(), "close"));
  }
});
