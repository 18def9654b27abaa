/** A store's nodes as a rehearsal sees them. What it writes goes into copies, and the store stays as it is. */
import { copyBytes, ViewedBytes } from "../../../protocol/bytes.ts";
import { NODE_BYTES, type NodePlace } from "./node.ts";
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

  override locate(node: number, place: NodePlace): NodePlace {
    const copy = this.#copies.get(node);
    if (copy === undefined) return super.locate(node, place);
    place.node = node;
    place.isWritable = true;
    place.moveTo(this.#slabs[copy / SLAB_NODES | 0], copy % SLAB_NODES * NODE_BYTES);
    return place;
  }

  protected override makeWritable(place: NodePlace): void {
    const { node, bytes, base } = place;
    const isCopied = this.#copies.has(node);
    if (!isCopied) this.#addCopy(node);
    this.locate(node, place);
    if (!isCopied) copyBytes(place.bytes, place.base, bytes, base, base + NODE_BYTES);
  }

  protected override beginChange(): void {}

  allocate(): number {
    const node = FIRST_NEW_NODE + this.allocatedCount++;
    this.#addCopy(node);
    return node;
  }

  free(): void {}

  discard(): void {}

  adopt(): void {}

  setRoot(): void {}

  #addCopy(node: number): void {
    const copy = this.#copies.size;
    if (copy % SLAB_NODES === 0) this.#slabs.push(new ViewedBytes(SLAB_NODES * NODE_BYTES));
    this.#copies.set(node, copy);
  }
}
