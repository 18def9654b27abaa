/** One key's collection, while a command works on it. Its parts change a copy of the value, which `save` stores. */
import { NO_BYTES } from "../../../protocol/bytes.ts";
import { ValueType } from "../../../protocol/operation.ts";
import { SLOT_BYTES } from "../nodes/node.ts";
import type { NodeAllocator } from "../nodes/node_space.ts";
import type { Nodes } from "../nodes/nodes.ts";
import { PART_LAYOUTS } from "../records/parts.ts";
import type { RecordCursor } from "../records/record_cursor.ts";
import type { CollectionTracker } from "../records/tracking.ts";
import { Sequence, type SequenceOwner } from "./sequence.ts";
import { Table } from "./table.ts";
import { Cost, STEP_BYTES, type Work } from "./work.ts";
import { WorkingCopy } from "./working_copy.ts";

/** What a collection needs of the request that has opened it. */
export interface CollectionHost {
  readonly nodes: Nodes;
  readonly work: Work;
  /** Opens the update, before a collection's first change, and gives it its `tracker`. */
  beginChange(collection: Collection): NodeAllocator;
}

export class Collection implements SequenceOwner {
  type: number = ValueType.List;
  /** Its key was there when it was opened. If not, it is empty, and a change creates it. */
  exists = false;
  isChanged = false;
  key: Uint8Array = NO_BYTES;
  keyStart = 0;
  keyEnd = 0;
  keyHash = 0;
  space!: NodeAllocator;
  tracker: CollectionTracker | null = null;
  readonly nodes: Nodes;
  readonly work: Work;
  readonly value: WorkingCopy = new WorkingCopy();
  readonly #parts: Sequence[] = [];
  readonly #tables: Table[] = [];
  readonly #host: CollectionHost;

  constructor(host: CollectionHost) {
    this.#host = host;
    this.nodes = host.nodes;
    this.work = host.work;
  }

  /** The cursor has searched for the key, and stands on a record of this type if `exists`. */
  open(record: RecordCursor, exists: boolean, type: number): this {
    this.exists = exists;
    this.isChanged = false;
    this.keyHash = record.entry.hash;
    this.value.load(exists ? record : null, PART_LAYOUTS[type].length);
    this.#openParts(type, record.seed);
    return this.#charge();
  }

  /** For another command, while it is stored just as the last one has left it. Its cursors stay. */
  reopen(): this {
    if (this.isChanged) {
      for (let index = 0; index < this.value.partCount; index++) this.#parts[index].reopen();
      this.isChanged = false;
    }
    return this.#charge();
  }

  part(index = 0): Sequence {
    return this.#parts[index];
  }

  /** For a part whose layout is a table's. */
  table(index = 0): Table {
    return this.#tables[index];
  }

  /** Of elements, which its first part holds. */
  get count(): number {
    return this.#parts[0].count;
  }

  /** What its entries take, without the free space in its nodes. */
  get byteCount(): number {
    let sum = this.value.length;
    for (let index = 0; index < this.value.partCount; index++) {
      const part = this.#parts[index];
      if (part.isTree) sum += part.byteCount + SLOT_BYTES * part.count;
    }
    return sum;
  }

  /** Only a stream outlives its last element. */
  get isGone(): boolean {
    return this.count === 0 && this.type !== ValueType.Stream;
  }

  /** Counts as a change, and so creates even an empty stream. */
  willChange(): void {
    if (this.isChanged) return;
    this.isChanged = true;
    this.work.mayStop = false;
    this.space = this.#host.beginChange(this);
  }

  clear(): void {
    for (let index = 0; index < this.value.partCount; index++) this.#parts[index].clear();
  }

  /** Throws unless all its nodes are present, as a copy needs. */
  requireNodes(): void {
    for (let index = 0; index < this.value.partCount; index++) this.#parts[index].requireNodes();
  }

  /** For one that is new: becomes a copy of the record under the cursor, which is another key's. */
  copyFrom(record: RecordCursor): void {
    this.willChange();
    this.value.load(record, this.value.partCount);
    this.value.detach();
    this.#openParts(this.type, record.seed);
    for (let index = 0; index < this.value.partCount; index++) this.#parts[index].duplicate();
  }

  /** Makes `value` what is to be stored. */
  settle(): void {
    if (this.isGone) this.clear();
    for (let index = 0; index < this.value.partCount; index++) this.#parts[index].save();
  }

  /** Lets go of the request's bytes, and of long entries. */
  close(): void {
    this.key = NO_BYTES;
    this.tracker = null;
    for (let index = 0; index < this.value.partCount; index++) {
      this.#parts[index].close();
      this.#tables[index].close();
    }
  }

  #charge(): this {
    this.work.spend(Cost.Search + (this.value.length / STEP_BYTES | 0));
    return this;
  }

  #openParts(type: number, seed: number): void {
    const layouts = PART_LAYOUTS[this.type = type];
    for (let index = 0; index < layouts.length; index++) {
      (this.#parts[index] ??= new Sequence(this, index)).open(layouts[index]);
      (this.#tables[index] ??= new Table(this.#parts[index])).seed = seed;
    }
  }
}
