import assert from "node:assert/strict";
import {
  backupRing,
  checkCubePlace,
  headroomRatio,
  recoveryRing,
  ringSizes,
  shapeOf,
} from "../../src/placement/cube.ts";
import { nodesOf, placesOf } from "./bcube.ts";

Deno.test("BCube(16,2) has the rings that the paper gives", () => {
  assert.deepEqual(ringSizes({ ports: 16, levels: 3 }), {
    primaryRing: 4096,
    recoveryRing: 45,
    backupRing: 30,
    backupNodes: 675,
  });
});

Deno.test("rings counted node by node have the sizes of Theorem 1", () => {
  for (const [ports, levels] of [[2, 2], [3, 2], [8, 2], [4, 4], [16, 3]]) {
    const nodes = nodesOf({ ports, levels });
    const sizes = ringSizes(shapeOf(nodes.map(({ cube }) => cube)));
    assert.equal(nodes.length, sizes.primaryRing);
    for (const primary of [nodes[0], nodes[nodes.length >> 1], nodes.at(-1)]) {
      const rings = recoveryRing(primary, nodes).map((node) => backupRing(primary, node, nodes));
      assert.equal(rings.length, sizes.recoveryRing);
      for (const ring of rings) assert.equal(ring.length, sizes.backupRing);
      assert.equal(new Set(rings.flat()).size, sizes.backupNodes);
    }
  }
});

Deno.test("headroom follows Theorem 2", () => {
  const shape = { ports: 16, levels: 3 };
  assert.deepEqual(
    [0, 6, 14, 46, 50].map((failures) => headroomRatio(shape, failures)),
    [1, 1.15, 1.4375, Infinity, Infinity],
  );
});

Deno.test("every place of a cube is possible beside the rest", () => {
  const places = placesOf({ ports: 3, levels: 3 });
  places.forEach((place, at) => assert.equal(checkCubePlace(place, places.toSpliced(at, 1)), null));
});

Deno.test("an impossible place is refused with its reason", () => {
  const others = [{ coordinates: [0, 0], addresses: ["x:1", "y:1"] }];
  const two = ["a:1", "b:1"];
  for (
    const [coordinates, addresses, reason] of [
      [[1, 2], undefined, /given together/],
      [[1], ["a:1"], /2 to 8 coordinates.*has 1/],
      [Array(9).fill(1), two, /2 to 8 coordinates.*has 9/],
      ...[-1, 0.5, NaN, 256, "1"].map((digit) => [[1, digit], two, /whole number from 0 to 255/]),
      [[1, 2], ["a:1"], /needs 2 addresses/],
      [[1, 2], ["a:1", ""], /needs 2 addresses/],
      [[1, 2], ["a:1", "a:1"], /names a:1 twice/],
      [[1, 2, 0], [...two, "c:1"], /3 levels, and the cluster's cube has 2/],
      [[0, 0], two, /place of the node at x:1/],
      [[1, 2], ["a:1", "y:1"], /y:1 belongs to the node at --cube 0,0/],
    ]
  ) assert.match(checkCubePlace({ coordinates, addresses }, others), reason);
});
