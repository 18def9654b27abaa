/**
 * Keyspaces' numbers, which Redis clients SELECT. `default` has 0. The **databases**, 1 to 15, can be used
 * before they exist. Other keyspaces count from 16, so that none takes an application's number unasked.
 */
import { type ClusterMap, findKeyspace, type Keyspace } from "./map.ts";

export const DATABASE_MAX = 15;

export function isDatabase(number: number): boolean {
  return Number.isInteger(number) && number >= 1 && number <= DATABASE_MAX;
}

export function keyspaceNumbered(map: ClusterMap, number: number): Keyspace | undefined {
  return map.keyspaces.find((keyspace) => keyspace.number === number);
}

/** The name that a database has, or would get now. */
export function databaseName(map: ClusterMap, number: number): string {
  const existing = keyspaceNumbered(map, number);
  if (existing !== undefined) return existing.name;
  let name = `db${number}`;
  while (findKeyspace(map, name) !== undefined) name += "_";
  return name;
}

export function isDatabaseName(name: string): boolean {
  return /^db\d+_*$/.test(name);
}

/** For a keyspace that asks for no number. Being called `db3` is asking for 3. */
export function numberFor(map: ClusterMap, name: string): number {
  if (map.keyspaces.length === 0) return 0;
  const named = Number(/^db([1-9]\d?)$/.exec(name)?.[1]);
  if (isDatabase(named) && keyspaceNumbered(map, named) === undefined) return named;
  const numbers = map.keyspaces.map(({ number }) => number);
  return 1 + Math.max(DATABASE_MAX, map.highestDroppedNumber ?? 0, ...numbers);
}
