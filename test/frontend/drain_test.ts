import assert from "node:assert/strict";
import { drainNode } from "../../src/frontend/drain.ts";

const AWAY = { ok: false, blame: "cluster", message: "no coordinator" };
const UNKNOWN = { ok: false, blame: "usage", message: "no such node" };
const holding = (roles) => ({ ok: true, result: { roles, stuck: false, tolerance: [] } });

/** The outcome's message, once it has used up exactly these replies. */
function drain(replies, retriesMax) {
  const admin = (_request, answer) => answer(replies.shift());
  const service = { options: { identity: { address: "a:1" } }, admin };
  let outcome;
  drainNode(service, { after: (_ms, then) => then() }, (found) => outcome = found, { retriesMax });
  assert.deepEqual(replies, []);
  return outcome.message;
}

Deno.test("a drain outlasts a coordinator that is briefly away, however often", () => {
  assert.equal(drain([AWAY, AWAY, holding(3), AWAY, AWAY, holding(0)], 2), "");
});

Deno.test("a drain gives up on a coordinator that stays away, or that refuses it", () => {
  assert.equal(drain([holding(3), AWAY, AWAY, AWAY], 2), "no coordinator");
  assert.equal(drain([UNKNOWN], 2), "no such node");
  assert.equal(drain([AWAY]), "no coordinator");
});
