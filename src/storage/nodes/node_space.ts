/**
 * A leader's space in the node arena: which nodes are free, and what points to each of the others.
 *
 * None of that is stored. A node is in use if a record's root leads to it, so freeing writes nothing,
 * and a new leader's survey finds again whatever the last one had yet to free. Trees change while the
 * survey walks them. It misses nothing, because a node that gets a new parent is marked there and then.
 */
import type { MemoryAccount } from "../memory/account.ts";
import type { Arena } from "../memory/arena.ts";
import { ChunkSet } from "../memory/chunk_set.ts";
import { extendTable, NO_INTEGERS, resizeTable } from "../memory/tables.ts";
import {
  CHUNK_NODES,
  LENGTH_AT,
  LEVEL_AT,
  LINKS_AT,
  NO_NODE,
  NODE_BYTES,
  STRIDE_AT,
} from "./node.ts";

// What the table says of a node. A positive number is its parent plus one.
const UNSURVEYED = 0;
const FREE = -1;
/** Nothing points to it: it is new, or is the root of a discarded tree. */
const LOOSE = -2;
/** This, less the hash of the key whose record points to it. */
const ROOT = -3;

/** Marking or freeing a node costs about as much as checking so many. */
const SWEPT_PER_VISIT = 16;

/** What a tree needs of its store's space. */
export interface NodeAllocator {
  allocate(): number;
  /** Frees one node, whose children have gone elsewhere. */
  free(node: number): void;
  /** Frees a node and all below it, in time. */
  discard(node: number): void;
  adopt(parent: number, child: number): void;
  /** A record points to it now, and its tree has gained so many bytes. */
  setRoot(root: number, keyHash: number, addedBytes: number): void;
}

export class NodeSpace implements NodeAllocator {
  /** Of the entries in the trees that records point to. Exact after the survey. */
  payloadBytes = 0;
  readonly #free: ChunkSet;
  #parents = NO_INTEGERS;
  /** Discarded nodes, whose children are still to be freed too. */
  readonly #garbage: number[] = [];
  /** Nodes that the survey has marked, and whose children it has not. */
  readonly #unvisited: number[] = [];
  /** Nodes below this may be missing, or be among the unvisited. 0 once all are marked. */
  #floor: number;
  /** The survey has yet to free the unmarked nodes below this. */
  #nodesLeft: number;
  readonly #arena: Arena;
  readonly #account: MemoryAccount;

  constructor(arena: Arena, account: MemoryAccount) {
    this.#arena = arena;
    this.#account = account;
    this.#free = new ChunkSet(account, { keepsTable: true });
    this.#floor = this.#nodesLeft = this.nodeCount;
    this.#parents = extendTable(this.#parents, this.nodeCount, account);
  }

  get nodeCount(): number {
    return this.#arena.chunkCount * CHUNK_NODES;
  }

  get freeCount(): number {
    return this.#free.count;
  }

  get hasGarbage(): boolean {
    return this.#garbage.length > 0;
  }

  isFree(node: number): boolean {
    return this.#parents[node] === FREE;
  }

  /** `NO_NODE` for a root. */
  parentOf(node: number): number {
    return Math.max(NO_NODE, this.#parents[node] - 1);
  }

  keyHashOf(root: number): number {
    return ROOT - this.#parents[root];
  }

  /** Tells the survey of a stored root, before anything changes its tree. It may be told again. */
  claim(root: number, keyHash: number, byteCount: number): void {
    this.setRoot(root, keyHash, this.#parents[root] === UNSURVEYED ? byteCount : 0);
  }

  setRoot(root: number, keyHash: number, addedBytes: number): void {
    this.payloadBytes += addedBytes;
    if (root !== NO_NODE) this.#mark(root, ROOT - keyHash);
  }

  adopt(parent: number, child: number): void {
    this.#mark(child, parent + 1);
  }

  allocate(): number {
    while (this.#free.count === 0 && this.hasGarbage && this.#floor === 0) this.collect(1);
    if (this.#free.count === 0) this.#grow(1);
    const node = this.#free.next(0);
    this.#free.delete(node);
    this.#parents[node] = LOOSE;
    return node;
  }

  free(node: number): void {
    this.#parents[node] = FREE;
    if (node >= this.#floor) this.#free.add(node);
  }

  discard(node: number): void {
    this.#mark(node, LOOSE);
    this.#garbage.push(node);
  }

  /** Frees about so many discarded nodes. It reads only branches. */
  collect(nodeCount: number): void {
    for (let node; nodeCount > 0 && (node = this.#garbage.pop()) !== undefined;) {
      nodeCount -= this.#forEachChild(node, this.#freeChild);
      this.free(node);
    }
  }

  /** Visits about so many nodes, once every root is claimed, and says whether that was all. */
  survey(nodeCount: number): boolean {
    for (let node; nodeCount > 0 && (node = this.#unvisited.pop()) !== undefined;) {
      nodeCount -= this.isFree(node) ? 1 : this.#forEachChild(node, this.#markChild);
    }
    if (this.#unvisited.length > 0) return false;
    this.#floor = 0;
    for (let left = nodeCount * SWEPT_PER_VISIT; left > 0 && this.#nodesLeft > 0; left--) {
      const node = --this.#nodesLeft;
      if (this.#parents[node] === UNSURVEYED || this.isFree(node)) this.free(node);
    }
    return this.#nodesLeft === 0;
  }

  /** A node's bytes have been copied to one that was just allocated. */
  moved(from: number, to: number): void {
    this.#parents[to] = this.#parents[from];
    this.#forEachChild(to, this.#markChild);
    this.free(from);
  }

  /** Adds free chunks to the end, and writes them, so that every copy really holds them. */
  extend(chunkCount: number): void {
    this.#grow(chunkCount);
    this.#arena.writeZeros(this.#arena.chunkCount - chunkCount, chunkCount);
  }

  /** Wipes and gives up the chunks from this one on, whose nodes must all be free. */
  trim(chunkCount: number): void {
    const arena = this.#arena;
    this.#free.delete(chunkCount * CHUNK_NODES, this.nodeCount);
    arena.wipeAndShorten(chunkCount);
    if (this.#parents.length < 2 * this.nodeCount) return;
    this.#parents = resizeTable(this.#parents, this.nodeCount, this.#account);
    if (chunkCount === 0) this.#free.clear();
  }

  release(): void {
    this.#parents = resizeTable(this.#parents, 0, this.#account);
    this.#free.clear();
  }

  #mark(node: number, state: number): void {
    if (this.#parents[node] === UNSURVEYED) this.#unvisited.push(node);
    this.#parents[node] = state;
  }

  #markChild(parent: number, child: number, isLeaf: boolean): void {
    if (isLeaf) this.#parents[child] = parent + 1;
    else this.adopt(parent, child);
  }

  #freeChild(_: number, child: number, isLeaf: boolean): void {
    if (isLeaf) this.free(child);
    else this.#garbage.push(child);
  }

  /** Returns how many nodes it has dealt with. */
  #forEachChild(
    node: number,
    visit: (this: NodeSpace, parent: number, child: number, isLeaf: boolean) => void,
  ): number {
    const { memory } = this.#arena;
    const { view } = memory.bytesOf(node * NODE_BYTES);
    const base = memory.offsetOf(node * NODE_BYTES);
    const level = view.getUint8(base + LEVEL_AT);
    const length = level === 0 ? 0 : view.getUint16(base + LENGTH_AT);
    const stride = view.getUint8(base + STRIDE_AT);
    for (let link = 0; link < length; link++) {
      visit.call(this, node, view.getInt32(base + LINKS_AT + link * stride), level === 1);
    }
    return 1 + length;
  }

  #grow(chunkCount: number): void {
    const first = this.nodeCount;
    this.#arena.setLength(this.#arena.chunkCount + chunkCount);
    this.#parents = extendTable(this.#parents, this.nodeCount, this.#account);
    this.#parents.fill(FREE, first, this.nodeCount);
    this.#free.add(first, this.nodeCount);
  }
}
