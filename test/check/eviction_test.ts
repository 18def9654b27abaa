import assert from "node:assert/strict";
import { withEvictions } from "./eviction.ts";
import { checkHistory } from "./linearizability.ts";

/** Calls one after another, such as `put a` and `get` for a miss. */
function history(...calls: string[]) {
  return calls.map((call, at) => {
    const [kind, value = null] = call.split(" ");
    return { key: "k", kind, value, startMs: 2 * at, endMs: 2 * at + 1, outcome: "ok" };
  });
}

Deno.test("a cache may lose a key, but not bring it back or answer with an old value", () => {
  const evicted = history("put a", "get a", "get", "put b", "get b", "get");
  assert.notEqual(checkHistory(evicted), null);
  assert.equal(checkHistory(withEvictions(evicted)), null);
  for (const wrong of [history("put a", "get", "get a"), history("put a", "put b", "get a")]) {
    assert.match(checkHistory(withEvictions(wrong)), /not linearizable/);
  }
});
