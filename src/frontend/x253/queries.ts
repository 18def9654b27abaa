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
import { type ClusterMap, findNode, primaryOf } from "../../placement/map.ts";
import {
  partitionServing,
  type PublicKeyspace,
  servingIndexOf,
  type ServingPartition,
  servingPartitions,
} from "../../placement/public_map.ts";
import { SLOT_COUNT, slotOf } from "../../placement/slots.ts";
import { RefusedRequest } from "./context.ts";
import { virtualMapOf } from "./virtual_map.ts";

const encodedMaps = new WeakMap<ClusterMap, Uint8Array>();

/** Empty unless the map is newer than `knownEpoch`. */
export function writeMap(
  out: Writer,
  id: number,
  map: ClusterMap | null,
  knownEpoch: number,
): void {
  const lengthAt = beginFrame(out, Opcode.Map, id);
  if (map !== null && map.epoch > knownEpoch && map.keyspaces.length > 0) {
    const bytes = encodedMaps.get(map) ??
      new TextEncoder().encode(JSON.stringify(virtualMapOf(map)));
    encodedMaps.set(map, bytes);
    out.raw(bytes);
  }
  out.endLength(lengthAt);
}

/** The next run of slots that `node` leads, from the slot in `text`. */
export function nextKeyRange(
  keyspace: PublicKeyspace,
  node: number,
  text: string,
): KeyRange | null {
  if (!/^\d*$/.test(text)) {
    throw new RefusedRequest(
      ErrorCode.Malformed,
      `${JSON.stringify(text)} is not a slot in decimal`,
    );
  }
  const from = Number(text);
  if (from >= SLOT_COUNT) return null;
  const serving = servingPartitions(keyspace);
  let start = servingIndexOf(keyspace, from);
  while (start < serving.length && leaderOf(serving[start]) !== node) start++;
  let end = start;
  while (end < serving.length && leaderOf(serving[end]) === node) end++;
  if (start === end) return null;
  return { first: Math.max(from, serving[start].first), last: serving[end - 1].end - 1 };
}

function leaderOf({ layout, partition }: ServingPartition): number {
  return primaryOf(layout, partition).node;
}

export function writeServerList(
  out: Writer,
  id: number,
  keys: Reader,
  map: ClusterMap,
  keyspace: PublicKeyspace,
): void {
  const known = new Map<number, Uint8Array>();
  writeHeader(out, Opcode.ServerList, id);
  for (let left = keys.u16(); left > 0; left--) {
    const slot = slotOf(keys.bytes, keys.skip(keys.u32()), keys.at);
    const node = leaderOf(partitionServing(keyspace, slot));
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
