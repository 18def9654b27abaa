import assert from "node:assert/strict";
import { Random } from "../sim/random.ts";
import { Deliveries } from "./deliveries.ts";

Deno.test("the check of deliveries finds an element that is lost, repeated or made up", () => {
  const deliveries = new Deliveries(new Random(1));
  const pop = { words: ["XREADGROUP"], keys: ["log"], count: 1, timeoutMs: 0 };
  for (let count = 0; count < 3; count++) deliveries.pushed(deliveries.nextPush("log"), ["$1-0"]);
  deliveries.pushed(deliveries.nextPush("log"), ["-TRYAGAIN"]);
  deliveries.answered(pop, ["*", "$log", "$e0..."]);
  assert.throws(() => deliveries.answered(pop, ["*", "$log", "$e0"]), /popped twice/);
  assert.throws(() => deliveries.answered(pop, ["*", "$log", "$e3"]), /never pushed/);
  deliveries.unanswered(pop);
  assert.throws(() => deliveries.checkNoneLost(), /e1,e2 are lost/);
  deliveries.answered(pop, ["*", "$log", "$e2"]);
  deliveries.checkNoneLost();
});
