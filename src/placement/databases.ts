/**
 * Keyspaces' numbers, which Redis clients SELECT. `default` has 0. The **databases**, 1 to 15, can be used
 * before they exist.
 */
import { type ClusterMap, findKeyspace, type Keyspace } from "./map.ts";

export const DATABASE_MAX = 15;

type Numbered = Pick<Keyspace, "name" | "number">;

export function isDatabase(number: number): boolean {
  return Number.isInteger(number) && number >= 1 && number <= DATABASE_MAX;
}

export function keyspaceNumbered<K extends Numbered>(
  map: { keyspaces: K[] },
  number: number,
): K | undefined {
  return map.keyspaces.find((keyspace) => keyspace.number === number);
}

/** The name that a database has, or would get now. */
export function databaseName(map: { keyspaces: Numbered[] }, number: number): string {
  const existing = keyspaceNumbered(map, number);
  if (existing !== undefined) return existing.name;
  let name = `db${number}`;
  while (findKeyspace(map, name) !== undefined) name += "_";
  return name;
}

export function isDatabaseName(name: string): boolean {
  return /^db\d+_*$/.test(name);
}

/**
 * For a keyspace that asks for no number: the lowest that is free, but above all that were dropped, since
 * clients may still select those. Being called `db3` is asking for 3.
 */
export function numberFor(map: ClusterMap, name: string): number {
  if (map.keyspaces.length === 0) return 0;
  const named = Number(/^db([1-9]\d?)$/.exec(name)?.[1]);
  if (isDatabase(named) && keyspaceNumbered(map, named) === undefined) return named;
  let number = 1 + (map.highestDroppedNumber ?? 0);
  while (keyspaceNumbered(map, number) !== undefined) number++;
  return number;
}
