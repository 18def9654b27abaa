import assert from "node:assert/strict";
import { FULL_SHARE } from "../../protocol/memory.ts";
import { headroomProblems } from "../../src/status/headroom.ts";
import { nodesOf } from "../placement/bcube.ts";

const CUBE = nodesOf({ ports: 3, levels: 2 });
const PLAIN = CUBE.map((node) => ({ ...node, cube: undefined }));

/** Every node could hold `ratio` times what it does. */
function warnings(nodes, ratio, backups = "disk") {
  const memoryBytes = nodes[0].maxMemoryBytes * FULL_SHARE / ratio;
  const report = { memoryBytes, usage: [{ keyspace: 1, storedBytes: memoryBytes }] };
  return headroomProblems({ nodes, keyspaces: [{ id: 1, backups, tolerate: 2 }] }, () => report)
    .map(({ cause }) => cause);
}

Deno.test("the other nodes together need room for one node's data", () => {
  assert.deepEqual(warnings(PLAIN, 1.13), []);
  assert.match(warnings(PLAIN, 1.12)[0], /lack the memory to recover 10.0.0.1:7253/);
  assert.deepEqual(warnings(PLAIN, 1.01, "memory"), []);
});

Deno.test("a cube needs the room of Theorem 2", () => {
  assert.deepEqual(warnings(CUBE, 1.67), []);
  assert.match(warnings(CUBE, 1.66)[0], /room for 1.67 times its data .* through 2 failures/);
});
