/** Reads a store's trees from their bytes, without the code that wrote them, and checks every rule of the layout. */
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { CHUNK_BYTES, NODE_BYTES, type Store } from "../../src/storage/mod.ts";
import { forEachTree } from "../../src/storage/records/parts.ts";

class TreeReader {
  /** Whole entries, and last the one that is being read. */
  entries: Buffer[][] = [];
  isInside = false;
  /** Each separator, with the number of entries that begin before it. */
  bounds: [Buffer, number][] = [];

  constructor(readonly arena: Buffer, readonly seen: Set<number>) {}

  read(number: number, level?: number): number[] {
    assert(!this.seen.has(number), "a node has one parent");
    this.seen.add(number);
    const node = this.arena.subarray(number * NODE_BYTES, (number + 1) * NODE_BYTES);
    assert.equal(node[0], level ?? node[0], "all leaves are at one depth");
    const length = node.readUInt16BE(2);
    assert(length > (level === undefined && node[0] > 0 ? 1 : 0), "no node is empty or idle");
    return node[0] === 0 ? this.#leaf(node, length) : this.#branch(node, length);
  }

  #leaf(node: Buffer, length: number) {
    const before = this.entries.length;
    assert.equal((node[1] & 1) === 1, this.isInside, "a leaf goes on where the last one ended");
    assert(node.readUInt16BE(4) <= NODE_BYTES - 3 * length, "the heap ends before the slots");
    let byteCount = 0;
    for (let index = 0; index < length; index++) {
      const slot = node.readUIntBE(NODE_BYTES - 3 * (index + 1), 3);
      if (index > 0 || !this.isInside) this.entries.push([]);
      this.entries.at(-1)!.push(node.subarray(slot >> 12, (slot >> 12) + (slot & 0xfff)));
      byteCount += slot & 0xfff;
    }
    assert.equal(node.readUInt16BE(6), byteCount);
    this.isInside = (node[1] & 2) === 2;
    return [this.entries.length - before, byteCount];
  }

  #branch(node: Buffer, length: number): number[] {
    const sums = [0, 0];
    for (let index = 0; index < length; index++) {
      const link = node.subarray(4 + index * node[1], 4 + (index + 1) * node[1]);
      if (index > 0) this.bounds.push([link.subarray(12), this.entries.length]);
      const counts = this.read(link.readInt32BE(0), node[0] - 1);
      assert.deepEqual([link.readUInt32BE(4), link.readUInt32BE(8)], counts, "a link counts right");
      counts.forEach((count, at) => sums[at] += count);
    }
    return sums;
  }
}

function checkSeparators(entries: Buffer[], bounds: [Buffer, number][]) {
  for (const [separator, rank] of bounds) {
    const order = (entry: Buffer) => Buffer.concat([entry], separator.length).compare(separator);
    assert(rank === 0 || order(entries[rank - 1]) <= 0, "no entry before a separator is above it");
    assert(rank === entries.length || order(entries[rank]) >= 0, "none after it is below");
  }
}

function nodeBytesOf({ nodeArena }: Store): Buffer {
  const bytes = Buffer.alloc(nodeArena.chunkCount * CHUNK_BYTES);
  nodeArena.read(0, nodeArena.chunkCount, bytes, 0);
  return bytes;
}

/** Returns how many nodes the records lead to, and the bytes of their entries. */
export function checkTrees(store: Store, arena = nodeBytesOf(store)) {
  const seen = new Set<number>();
  const record = store.newCursor();
  let entryBytes = 0;
  store.scan(record, 0, Infinity, () =>
    forEachTree(record, (root, byteCount) => {
      const reader = new TreeReader(arena, seen);
      assert.equal(reader.read(root)[1], byteCount);
      assert(!reader.isInside, "the last entry ends");
      checkSeparators(reader.entries.map((pieces) => Buffer.concat(pieces)), reader.bounds);
      entryBytes += byteCount;
    }));
  return { nodeCount: seen.size, entryBytes };
}
