/**
 * Frees discarded trees, and then shrinks the node arena if much of it is free: the nodes of its last
 * chunks move to the lowest free places.
 */
import { ViewedBytes } from "../../../protocol/bytes.ts";
import { invariant } from "../../base/invariant.ts";
import { CHUNK_NODES, LINKS_AT, NO_NODE, NODE_BYTES, STRIDE_AT } from "../nodes/node.ts";
import type { Leader } from "./leader.ts";
import { forEachTree } from "./parts.ts";
import type { RecordCursor } from "./record_cursor.ts";

const WASTE_SHARE_MAX = 1 / 8;
/** A queue frees and takes a few nodes all the time. */
const SPARE_NODES = 2 * CHUNK_NODES;
const FREED_NODES_MAX = 8192;
const TRIM_CHUNKS_MAX = 32;

const carried = new ViewedBytes(NODE_BYTES);

export class NodeCompactor {
  isSqueezing = false;
  #isCompacting = false;
  readonly #leader: Leader;

  constructor(leader: Leader) {
    this.#leader = leader;
  }

  get isDue(): boolean {
    const { hasGarbage, freeCount, nodeCount } = this.#leader.nodes;
    return hasGarbage || this.isSqueezing || this.#isCompacting ||
      freeCount > nodeCount * WASTE_SHARE_MAX + SPARE_NODES ||
      freeCount > 0 && freeCount === nodeCount;
  }

  step(record: RecordCursor): void {
    const { nodes, records: { nodeArena } } = this.#leader;
    // Discarded nodes have no parents to be told of a move.
    nodes.collect(FREED_NODES_MAX);
    if (nodes.hasGarbage || !this.isDue) return;
    const lostChunks = Math.min(TRIM_CHUNKS_MAX, Math.floor(nodes.freeCount / CHUNK_NODES));
    const keptChunks = nodeArena.chunkCount - lostChunks;
    for (let node = keptChunks * CHUNK_NODES; node < nodes.nodeCount; node++) {
      if (!nodes.isFree(node)) this.#move(record, node, nodes.allocate());
    }
    nodes.trim(keptChunks);
    this.#isCompacting = nodes.freeCount >= CHUNK_NODES;
    this.isSqueezing &&= this.#isCompacting;
  }

  #move(record: RecordCursor, from: number, to: number): void {
    const { nodes, records: { nodeArena } } = this.#leader;
    nodeArena.memory.read(from * NODE_BYTES, NODE_BYTES, carried, 0);
    nodeArena.write(to * NODE_BYTES, NODE_BYTES, carried, 0);
    const parent = nodes.parentOf(from);
    if (parent === NO_NODE) this.#repointRecord(record, from, to);
    else this.#repointBranch(parent, from, to);
    nodes.moved(from, to);
  }

  #repointBranch(branch: number, from: number, to: number): void {
    const { nodeArena } = this.#leader.records;
    nodeArena.memory.read(branch * NODE_BYTES, NODE_BYTES, carried, 0);
    let at = LINKS_AT;
    while (carried.view.getInt32(at) !== from) at += carried[STRIDE_AT];
    carried.view.setInt32(at, to);
    nodeArena.write(branch * NODE_BYTES + at, 4, carried, at);
  }

  #repointRecord(record: RecordCursor, from: number, to: number): void {
    let linkAt = -1;
    const isFound = record.seekByHash(this.#leader.nodes.keyHashOf(from), () => {
      forEachTree(record, (root, _, offset) => linkAt = root === from ? offset : linkAt);
      return linkAt >= 0;
    });
    invariant(isFound, "a record points to each root");
    carried.view.setInt32(0, to);
    record.overwrite(linkAt, 4, carried, 0);
  }
}
