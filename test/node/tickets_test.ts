import assert from "node:assert/strict";
import { Operation } from "../../src/commands/mod.ts";
import { Tickets } from "../../src/node/tickets.ts";
import { Random } from "../storage/group.ts";

Deno.test("a ticket finds its operation until it is revoked, and never finds another", () => {
  const random = new Random(1);
  const tickets = new Tickets();
  const issued = new Map();
  const waiting = [];
  const spare = Array.from({ length: 10_000 }, () => new Operation());
  const check = () => {
    for (const [ticket, op] of issued) assert.equal(tickets.find(ticket), op);
  };
  // The table grows past its first size, with old tickets still in it, and then empties.
  for (const waitingMax of [50, 9000, 0, 50]) {
    for (let step = 0; step < 30_000; step++) {
      const op = spare.pop();
      const ticket = tickets.issue(op);
      assert.ok(ticket > 0 && !issued.has(ticket));
      issued.set(ticket, op);
      waiting.push(op);
      while (waiting.length > waitingMax) {
        const [answered] = waiting.splice(random.below(waiting.length), 1);
        issued.set(answered.routing.ticket, null);
        tickets.revoke(answered);
        tickets.revoke(answered);
        spare.push(answered);
      }
      tickets.tidy();
    }
    check();
  }
  assert.equal(tickets.find(0), null);
  assert.equal(tickets.find(2 ** 32 - 1), null);
});
