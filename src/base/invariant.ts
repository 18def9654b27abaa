/** A node whose state is not what the protocol ensures must stop, or it would spread the damage. */
export function invariant(holds: boolean, what: string): asserts holds {
  if (!holds) throw new Error(`broken invariant: ${what}`);
}
