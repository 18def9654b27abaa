/** A store's nodes as a rehearsal sees them. What it writes goes into copies, and the store stays as it is. */
import { copyBytes, ViewedBytes } from "../../../protocol/bytes.ts";
import { NODE_BYTES } from "./node.ts";
import type { NodeAllocator } from "./node_space.ts";
import { Nodes } from "./nodes.ts";

/** Above the number of any real node. */
const FIRST_NEW_NODE = 2 ** 30;
const SLAB_NODES = 64;

export class ShadowNodes extends Nodes implements NodeAllocator {
  /** No fewer than the same writes would take of the store's free nodes. */
  allocatedCount = 0;
  /** Each copy's number, in the order in which they were made. */
  readonly #copies = new Map<number, number>();
  readonly #slabs: ViewedBytes[] = [];

  override lacks(node: number): boolean {
    return !this.#copies.has(node) && super.lacks(node);
  }

  override locate(node: number): number {
    const copy = this.#copies.get(node);
    if (copy === undefined) return super.locate(node);
    this.view = (this.bytes = this.#slabs[copy / SLAB_NODES | 0]).view;
    return copy % SLAB_NODES * NODE_BYTES;
  }

  override edit(node: number): number {
    if (this.#copies.has(node)) return this.locate(node);
    const from = super.locate(node);
    const { bytes } = this;
    const base = this.#addCopy(node);
    copyBytes(this.bytes, base, bytes, from, from + NODE_BYTES);
    return base;
  }

  allocate(): number {
    const node = FIRST_NEW_NODE + this.allocatedCount++;
    this.#addCopy(node);
    return node;
  }

  free(): void {}

  discard(): void {}

  adopt(): void {}

  setRoot(): void {}

  #addCopy(node: number): number {
    const copy = this.#copies.size;
    if (copy % SLAB_NODES === 0) this.#slabs.push(new ViewedBytes(SLAB_NODES * NODE_BYTES));
    this.#copies.set(node, copy);
    return this.locate(node);
  }
}
