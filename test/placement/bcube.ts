/** The nodes of a complete BCube, for tests. Switch `s` of level `l` is the network 10.l.s.0/24. */
import type { CubeShape } from "../../src/placement/cube.ts";
import type { CubePlace, NodeEntry } from "../../src/placement/map.ts";

export function placesOf({ ports, levels }: CubeShape): CubePlace[] {
  return Array.from({ length: ports ** levels }, (_, index) => {
    const coordinates = Array.from(
      { length: levels },
      (_, level) => Math.floor(index / ports ** level) % ports,
    );
    const addresses = coordinates.map((digit, level) => {
      const hub = coordinates.toSpliced(level, 1).reduceRight((sum, one) => sum * ports + one);
      return `10.${level}.${hub}.${digit + 1}:7253`;
    });
    return { coordinates, addresses };
  });
}

export function nodesOf(shape: CubeShape): (NodeEntry & { cube: CubePlace })[] {
  return placesOf(shape).map((cube, index) => ({
    id: index + 1,
    address: cube.addresses[0],
    cube,
    incarnation: String(index),
    zone: "",
    pid: index,
    maxMemoryBytes: 2 ** 30,
    respPort: 0,
    state: "up",
    draining: false,
  }));
}
