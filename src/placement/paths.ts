/** The ways from one node to another. Outside a BCube there is one, and every node is one hop away. */
import type { NodeIdentity } from "./map.ts";

type PathEnd = Pick<NodeIdentity, "cube">;

/** The number of switches on a shortest path. */
export function hopsBetween({ cube: a }: PathEnd, { cube: b }: PathEnd): number {
  if (a === undefined || b === undefined) return 1;
  return a.coordinates.filter((digit, level) => digit !== b.coordinates[level]).length;
}

/** The addresses of `to`, first those on levels where the two differ: a neighbour's shared switch. */
export function pathsTo(
  from: PathEnd | null,
  to: Pick<NodeIdentity, "address" | "cube">,
): string[] {
  if (to.cube === undefined) return [to.address];
  const { addresses, coordinates } = to.cube;
  const differs = (level: number) => from?.cube?.coordinates[level] !== coordinates[level];
  return [
    ...addresses.filter((_, level) => differs(level)),
    ...addresses.filter((_, level) => !differs(level)),
  ];
}
