/**
 * Puts the changes to nodes into the open update.
 *
 * A command's first changes go in one by one. One that goes on, such as a push of many elements, would
 * write the same counts and slots again and again, and every backup would apply each. So from then on a
 * node's old bytes are kept, and only what differs in the end goes into the update.
 */
import { copyBytes, NO_BYTES, ViewedBytes } from "../../../protocol/bytes.ts";
import type { Memory } from "../memory/memory.ts";
import type { OpenUpdate } from "../memory/open_update.ts";
import { Field, NO_ROW, type Rows } from "../memory/rows.ts";
import { WRITE } from "../memory/update.ts";
import { NODE_ARENA } from "../tiers/mod.ts";
import { NODE_BYTES, NodePlace } from "./node.ts";

const SINGLE_CHANGES_MAX = 32;
const KEPT_NODES_MAX = 128;
/** Two changes that lie closer than this are cheaper as one. */
const GAP_BYTES_MIN = 24;

export class NodeChanges {
  row = NO_ROW;
  #count = 0;
  /** The range that is being edited, and where the update carries it. */
  #edited: ViewedBytes = NO_BYTES;
  #editStart = 0;
  #editEnd = 0;
  #changeAt = -1;
  /** The nodes whose old bytes are kept, in that order. */
  readonly #kept = new Map<number, NodePlace>();
  #oldBytes: ViewedBytes = NO_BYTES;
  readonly #rows: Rows;
  readonly #update: OpenUpdate;

  constructor({ rows, update }: Memory) {
    this.#rows = rows;
    this.#update = update;
  }

  /** Before a range changes. Call `end` after that. */
  begin(place: NodePlace, offset: number, length: number): void {
    if (++this.#count > SINGLE_CHANGES_MAX) return this.#keep(place);
    this.#append(place, offset, length, place.bytes, place.base);
  }

  end(): void {
    if (this.#changeAt >= 0) this.#fill();
  }

  /** The command has ended. */
  finish(): void {
    if (this.#count > SINGLE_CHANGES_MAX) this.#appendDifferences();
    this.#count = 0;
  }

  #keep({ node, bytes, base }: NodePlace): void {
    const kept = this.#kept;
    if (kept.has(node)) return;
    if (kept.size === KEPT_NODES_MAX) this.#appendDifferences();
    if (this.#oldBytes === NO_BYTES) this.#oldBytes = new ViewedBytes(KEPT_NODES_MAX * NODE_BYTES);
    copyBytes(this.#oldBytes, kept.size * NODE_BYTES, bytes, base, base + NODE_BYTES);
    const place = new NodePlace();
    place.node = node;
    place.moveTo(bytes, base);
    kept.set(node, place);
  }

  #appendDifferences(): void {
    const old = this.#oldBytes;
    let oldBase = 0;
    for (const place of this.#kept.values()) {
      const { view, base } = place;
      let start = 0;
      let end = 0;
      for (let at = 0; at <= NODE_BYTES; at += 4) {
        const isPastEnd = at === NODE_BYTES;
        if (
          !isPastEnd && view.getInt32(base + at, true) === old.view.getInt32(oldBase + at, true)
        ) {
          continue;
        }
        if (end > 0 && (isPastEnd || at - end >= GAP_BYTES_MIN)) {
          this.#append(place, start, end - start, old, oldBase);
          this.#fill();
          end = 0;
        }
        if (end === 0) start = at;
        end = at + 4;
      }
      oldBase += NODE_BYTES;
    }
    this.#kept.clear();
  }

  /** A coded change begins as the node's old bytes, which `old` has from `oldBase` on. */
  #append(
    place: NodePlace,
    offset: number,
    length: number,
    old: ViewedBytes,
    oldBase: number,
  ): void {
    const update = this.#update;
    const address = place.node * NODE_BYTES + offset;
    this.#edited = place.bytes;
    this.#editEnd = (this.#editStart = place.base + offset) + length;
    const at = this.#changeAt = update.append(this.row, NODE_ARENA, WRITE, address, length);
    const start = oldBase + offset;
    if (this.#isCoded()) copyBytes(update.out!.bytes, at, old, start, start + length);
  }

  #fill(): void {
    const { bytes, view } = this.#update.out!;
    const edited = this.#edited;
    const end = this.#editEnd;
    let from = this.#editStart;
    let at = this.#changeAt;
    this.#changeAt = -1;
    if (!this.#isCoded()) return copyBytes(bytes, at, edited, from, end);
    for (; from + 4 <= end; from += 4, at += 4) {
      view.setInt32(at, view.getInt32(at, true) ^ edited.view.getInt32(from, true), true);
    }
    while (from < end) bytes[at++] ^= edited[from++];
  }

  #isCoded(): boolean {
    return this.#rows.hasBit(this.row, Field.CodedArenas, NODE_ARENA);
  }
}
