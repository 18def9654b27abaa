import assert from "node:assert/strict";
import { SLOW } from "../../support/quick.ts";
import { BUGS } from "./bugs.ts";
import { mutate, plant } from "./plant.ts";

const SAMPLE = [
  "a primary answers only under a lease",
  "a retry takes effect once",
  "chunks are combined only at equal positions",
];

Deno.test("every planted bug still fits the source", () => {
  for (const bug of BUGS) mutate(bug);
  assert.throws(() => mutate({ ...BUGS[0], text: "no such text" }), /0 times/);
});

for (const rule of SAMPLE) {
  Deno.test(`a scenario fails without the rule that ${rule}`, SLOW, () => {
    assert.notEqual(plant(BUGS.find((bug) => bug.rule === rule)!), null);
  });
}

Deno.test("a change that breaks nothing is not counted as caught", SLOW, () => {
  assert.equal(plant({ ...BUGS[0], replacement: BUGS[0].text }), null);
});
