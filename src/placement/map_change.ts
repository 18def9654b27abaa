/**
 * Maps that follow each other are mostly alike. In memory they share the objects that are equal, so
 * `===` tells what has changed, and a link carries only that. Nothing here names a field of a node, a
 * keyspace or a group, so those that a later release adds pass through.
 */
import { FormatError } from "../../protocol/bytes.ts";
import { isSameJson } from "../base/json.ts";
import type { ClusterMap, Group, Keyspace, NodeEntry } from "./map.ts";

/** Names a map. The digest is there if the epoch alone could be mistaken. */
export interface MapName {
  epoch: number;
  digest?: number;
}

/** A map, with stand-ins for what it has in common with the map `base`. */
export interface MapChange extends Omit<ClusterMap, "nodes" | "keyspaces"> {
  base: MapName;
  /** Null if they are the same. */
  nodes: NodeEntry[] | null;
  /** A number is the id of a keyspace that is the same. */
  keyspaces: (KeyspaceChange | number)[];
}

export interface KeyspaceChange extends Omit<Keyspace, "groups"> {
  /** A number counts groups that are the same as those in their places. */
  groups: (Group | number)[];
}

/** A map equal to `next`, which has the objects of `base` wherever they are equal. */
export function shareUnchanged(base: ClusterMap, next: ClusterMap): ClusterMap {
  const keyspaces = next.keyspaces.map((keyspace) => {
    const before = keyspaceWithId(base, keyspace.id);
    if (before === undefined || before === keyspace) return keyspace;
    const groups = keyspace.groups.map((group, index) => either(before.groups[index], group));
    const isAlike = groups.length === before.groups.length &&
      groups.every((group, index) => group === before.groups[index]);
    return isAlike
      ? either(before, { ...keyspace, groups: before.groups })
      : { ...keyspace, groups };
  });
  return { ...next, nodes: either(base.nodes, next.nodes), keyspaces };
}

/** It leaves out only the objects that the two maps share. */
export function changeBetween(base: ClusterMap, next: ClusterMap, digest?: number): MapChange {
  return {
    ...next,
    nodes: next.nodes === base.nodes ? null : next.nodes,
    keyspaces: next.keyspaces.map((keyspace) => {
      const before = keyspaceWithId(base, keyspace.id);
      if (before === keyspace) return keyspace.id;
      return { ...keyspace, groups: changedGroups(before?.groups ?? [], keyspace.groups) };
    }),
    base: { epoch: base.epoch, digest },
  };
}

/** Throws a FormatError if the change refers to anything that `base` lacks. */
export function applyChange(base: ClusterMap, { base: name, ...change }: MapChange): ClusterMap {
  if (name.epoch !== base.epoch) {
    throw new FormatError(`a change to map ${name.epoch} came after map ${base.epoch}`);
  }
  const ids = new Set<number>();
  const keyspaces = change.keyspaces.map((keyspace) => {
    const id = typeof keyspace === "number" ? keyspace : keyspace.id;
    if (ids.has(id)) throw new FormatError(`a change to the map lists keyspace ${id} twice`);
    ids.add(id);
    const before = keyspaceWithId(base, id);
    if (typeof keyspace !== "number") {
      return { ...keyspace, groups: restoredGroups(before?.groups ?? [], keyspace.groups) };
    }
    if (before === undefined) throw new FormatError(`map ${base.epoch} has no keyspace ${id}`);
    return before;
  });
  return { ...change, nodes: change.nodes ?? base.nodes, keyspaces };
}

function keyspaceWithId(map: ClusterMap, id: number): Keyspace | undefined {
  return map.keyspaces.find((keyspace) => keyspace.id === id);
}

function either<T>(before: T, after: T): T {
  return isSameJson(before, after) ? before : after;
}

function changedGroups(before: Group[], groups: Group[]): KeyspaceChange["groups"] {
  const items: KeyspaceChange["groups"] = [];
  groups.forEach((group, index) => {
    const last = items.at(-1);
    if (group !== before[index]) items.push(group);
    else if (typeof last === "number") items[items.length - 1] = last + 1;
    else items.push(1);
  });
  return items;
}

function restoredGroups(before: Group[], items: KeyspaceChange["groups"]): Group[] {
  const groups: Group[] = [];
  for (const item of items) {
    if (typeof item !== "number") groups.push(item);
    else if (groups.length + item > before.length) {
      throw new FormatError("a change to the map keeps groups that its base does not have");
    } else for (let left = item; left > 0; left--) groups.push(before[groups.length]);
  }
  return groups;
}
