import assert from "node:assert/strict";
import type { Reply } from "./collection_model.ts";
import { CollectionStates } from "./collection_states.ts";

/** Each step is a command with its reply, or without one if its outcome is unknown. */
function fits(steps: [string, Reply?][], { isCache = false } = {}): boolean {
  const states = new CollectionStates(["k"], isCache);
  try {
    for (const [line, reply] of [["rpush k a b c", 3] as const, ...steps]) {
      if (reply === undefined) states.unanswered([line.split(" ")]);
      else states.answered([line.split(" ")], [reply]);
    }
    return true;
  } catch (error) {
    assert.match((error as Error).message, /^no state/);
    return false;
  }
}

const ALL = "lrange k 0 -1";

Deno.test("an element is popped once, and none is lost", () => {
  assert.ok(fits([["lpop k 1", ["a"]], ["lpop k 1", ["b"]]]));
  assert.ok(!fits([["lpop k 1", ["a"]], ["lpop k 1", ["a"]]]));
  assert.ok(!fits([["lpop k 1", ["a"]], [ALL, ["c"]]]));
  assert.ok(!fits([["rpush k d", 4], [ALL, ["a", "b", "c"]]]));
});

Deno.test("a write of unknown outcome happens late or never, but once and for good", () => {
  const [before, after] = [["a", "b", "c"], ["b", "c"]];
  assert.ok(fits([["lpop k 1"], [ALL, before], [ALL, after], [ALL, after]]));
  assert.ok(!fits([["lpop k 1"], [ALL, after], [ALL, before]]));
  assert.ok(!fits([["lpop k 1"], [ALL, after], [ALL, ["c"]]]));
});

Deno.test("only a key that expires or is cached may vanish, and then whole and for good", () => {
  assert.ok(!fits([[ALL, []]]));
  assert.ok(fits([["pexpire k 5", 1], [ALL, []]]));
  assert.ok(fits([["rpush k d", 1]], { isCache: true }));
  assert.ok(!fits([[ALL, ["a", "b"]]], { isCache: true }));
  assert.ok(!fits([[ALL, []], [ALL, ["a", "b", "c"]]], { isCache: true }));
});
