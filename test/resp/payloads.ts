/** Payloads of RESTORE with any contents, also such as no server would give. Text has a character for each byte. */
import { Buffer } from "node:buffer";
import { latin1Of, Writer } from "../../protocol/bytes.ts";
import * as rdb from "../../src/rdb/mod.ts";

const bytes = (text: string) => Buffer.from(text, "latin1");

function payloadOf(write: (out: Writer) => void): string {
  const out = new Writer();
  write(out);
  rdb.endPayload(out, 0);
  return latin1Of(out.bytes, 0, out.length);
}

/** Gives a type and a value their version and a right checksum. */
export function sealed(body: string): string {
  return payloadOf((out) => out.raw(bytes(body)));
}

export function stringOf(value: string): string {
  return payloadOf((out) => {
    out.u8(rdb.WRITTEN_TYPES.string);
    rdb.writeRdbString(out, bytes(value));
  });
}

function collectionOf(type: number, items: (string | (string | number)[])[]): string {
  return payloadOf((out) => {
    out.u8(type);
    rdb.writeRdbLength(out, items.length);
    for (const word of items.flat()) {
      if (typeof word === "number") rdb.writeRdbScore(out, word);
      else rdb.writeRdbString(out, bytes(word));
    }
  });
}

export const listOf = (items: string[]) => collectionOf(rdb.WRITTEN_TYPES.list, items);
export const setOf = (members: string[]) => collectionOf(rdb.WRITTEN_TYPES.set, members);
export const hashOf = (pairs: string[][]) => collectionOf(rdb.WRITTEN_TYPES.hash, pairs);
export const sortedSetOf = (pairs: [string, number][]) =>
  collectionOf(rdb.WRITTEN_TYPES.zset, pairs);

export interface GroupContents {
  name: string;
  lastId?: bigint;
  readCount?: bigint;
  /** By default, those that have pending entries. */
  consumers?: string[];
  pending?: [id: bigint, consumer: string][];
}

/** An entry is its id, and then its fields and values. */
export function streamOf(
  entries: [bigint, ...string[]][],
  {
    lastId = entries.at(-1)?.[0] ?? 0n,
    addedCount = BigInt(entries.length),
    groups = [] as GroupContents[],
  } = {},
): string {
  return payloadOf((out) => {
    const packed = new Writer();
    const nodes = new rdb.StreamNodeWriter(packed);
    for (const [id, ...words] of entries) nodes.add(id, words.map(bytes));
    nodes.endNode();
    out.u8(rdb.WRITTEN_TYPES.stream);
    rdb.writeRdbLength(out, nodes.nodeCount);
    out.takeFrom(packed);
    const { length } = entries;
    const firstId = entries[0]?.[0] ?? 0n;
    rdb.writeStreamTotals(out, { length, lastId, firstId, deletedIdMax: 0n, addedCount });
    rdb.writeRdbLength(out, groups.length);
    for (const group of groups) writeGroup(out, group);
  });
}

function writeGroup(out: Writer, group: GroupContents): void {
  const { name, lastId = 0n, readCount = -1n, pending = [] } = group;
  const { consumers = [...new Set(pending.map(([, consumer]) => consumer))] } = group;
  rdb.writeGroupHead(out, bytes(name), lastId, readCount);
  rdb.writeRdbLength(out, pending.length);
  for (const [id] of pending) rdb.writePendingEntry(out, id, 1, 1n);
  rdb.writeRdbLength(out, consumers.length);
  for (const consumer of consumers) {
    const owned = pending.filter(([, owner]) => owner === consumer);
    rdb.writeConsumerHead(out, bytes(consumer), 1);
    rdb.writeRdbLength(out, owned.length);
    for (const [id] of owned) rdb.writeRawId(out, id);
  }
}
