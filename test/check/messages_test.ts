import assert from "node:assert/strict";
import { findMessageFault } from "./messages.ts";

const span = (sentMs, answeredMs) => ({ sentMs, answeredMs });
const sent = (publisher, serial, sentMs, receivers = 1) => (
  { publisher, serial, channel: "c", receivers, ...span(sentMs, sentMs + 1) }
);

function faultOf(all, received, { toMs = 100, subscribedMs = 1 } = {}) {
  const under = {
    matches: (channel) => channel === "c",
    start: span(0, subscribedMs),
    end: span(Infinity, Infinity),
  };
  const inboxes = [received.map((message) => ({ message, under }))];
  return findMessageFault({
    sent: all,
    subscriptions: [under],
    inboxes,
    calm: [{ fromMs: 0, toMs }],
  });
}

Deno.test("the check of messages finds each kind of fault, and allows what a failure may do", () => {
  const [a, b, other] = [sent("p", 1, 10), sent("p", 2, 10), sent("q", 1, 20)];
  assert.equal(faultOf([a, b, other], [a, b, other]), null);
  assert.match(faultOf([a, b], [b, a], { toMs: 0 }), /out of order/);
  assert.match(faultOf([a], [a, a], { toMs: 0 }), /twice/);
  assert.match(faultOf([], [{ ...a, channel: "d" }]), /unasked/);
  assert.match(faultOf([a, b], [b]), /lost/);
  assert.match(faultOf([a, other], [other, a]), /overtaken/);
  const miscounted = sent("p", 1, 10, 2);
  assert.match(faultOf([miscounted], [miscounted]), /counted 2/);
  assert.equal(faultOf([a, b], [b], { toMs: 5 }), null);
  assert.equal(faultOf([a], [], { subscribedMs: 15 }), null);
});
