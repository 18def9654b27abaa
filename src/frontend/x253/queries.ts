/** The frames that ask where keys live, answered from the map. */
import { isIPv4 } from "node:net";
import type { Reader, Writer } from "../../../protocol/bytes.ts";
import {
  beginFrame,
  ErrorCode,
  type KeyRange,
  Opcode,
  writeHeader,
} from "../../../protocol/x253.ts";
import {
  type ClusterMap,
  findNode,
  type Keyspace,
  partitionCount,
  primaryOf,
} from "../../placement/map.ts";
import { firstSlotOf, partitionOfSlot, SLOT_COUNT, slotOf } from "../../placement/slots.ts";
import { RefusedRequest } from "./context.ts";

const encodedMaps = new WeakMap<ClusterMap, Uint8Array>();

/** Empty unless the map is newer than `knownEpoch`. Hash seeds stay with the nodes. */
export function writeMap(
  out: Writer,
  id: number,
  map: ClusterMap | null,
  knownEpoch: number,
): void {
  const lengthAt = beginFrame(out, Opcode.Map, id);
  if (map !== null && map.epoch > knownEpoch && map.keyspaces.length > 0) {
    const bytes = encodedMaps.get(map) ??
      new TextEncoder().encode(JSON.stringify(withoutSeeds(map)));
    encodedMaps.set(map, bytes);
    out.raw(bytes);
  }
  out.endLength(lengthAt);
}

function withoutSeeds(map: ClusterMap): ClusterMap {
  const keyspaces = map.keyspaces.map((keyspace) => ({
    ...keyspace,
    groups: keyspace.groups.map((group) => (
      { ...group, primaries: group.primaries.map((primary) => ({ ...primary, seed: 0 })) }
    )),
  }));
  return { ...map, keyspaces };
}

/** The next run of slots that `node` leads, from the slot in `text`. */
export function nextKeyRange(keyspace: Keyspace, node: number, text: string): KeyRange | null {
  if (!/^\d*$/.test(text)) {
    throw new RefusedRequest(
      ErrorCode.Malformed,
      `${JSON.stringify(text)} is not a slot in decimal`,
    );
  }
  const from = Number(text);
  if (from >= SLOT_COUNT) return null;
  const count = partitionCount(keyspace);
  let start = partitionOfSlot(from, count);
  while (start < count && primaryOf(keyspace, start).node !== node) start++;
  let end = start;
  while (end < count && primaryOf(keyspace, end).node === node) end++;
  if (start === count) return null;
  return { first: Math.max(from, firstSlotOf(start, count)), last: firstSlotOf(end, count) - 1 };
}

export function writeServerList(
  out: Writer,
  id: number,
  keys: Reader,
  map: ClusterMap,
  keyspace: Keyspace,
): void {
  const known = new Map<number, Uint8Array>();
  writeHeader(out, Opcode.ServerList, id);
  for (let left = keys.u16(); left > 0; left--) {
    const slot = slotOf(keys.bytes, keys.skip(keys.u32()), keys.at);
    const { node } = primaryOf(keyspace, partitionOfSlot(slot, partitionCount(keyspace)));
    const ip = known.get(node) ?? ipv4Of(findNode(map, node)?.address ?? "");
    known.set(node, ip);
    out.raw(ip);
  }
}

function ipv4Of(address: string): Uint8Array {
  const host = address.slice(0, address.lastIndexOf(":"));
  if (isIPv4(host)) return Uint8Array.from(host.split("."), Number);
  throw new RefusedRequest(ErrorCode.Refused, `node ${address} has no IPv4 address; use Send-Map`);
}
