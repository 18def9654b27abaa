/**
 * Things that a stream knows by name: its groups, or one group's consumers. Each also has a number, which
 * stands for it in pending entries.
 *
 *     by name:   kind:4 owner:4 name-length:4 name number:4 state
 *     by number: kind+1:4 owner:4 number:4 name
 */
import { Buffer } from "node:buffer";
import { cloneBytes, readU32, type Writer } from "../../../../protocol/bytes.ts";
import { Cost } from "../../../storage/mod.ts";
import { NUMBER_BYTES, Section } from "./sections.ts";
import type { OpenStream } from "./stream.ts";

/** The header's kind is 0. */
export const DirectoryKind = { Groups: 1, Consumers: 3 } as const;

export interface DirectoryItem {
  readonly name: Uint8Array;
  readonly number: number;
  /** Always as many bytes. */
  writeState(out: Writer): void;
}

/** Makes an item from its stored state. It may read nothing else of the store. */
export type DirectoryReader<T> = (
  name: Uint8Array,
  number: number,
  state: Uint8Array,
  at: number,
) => T;

export class StreamDirectory<T extends DirectoryItem> {
  readonly #stream: OpenStream;
  readonly #byName: Section;
  readonly #byNumber: Section;
  readonly #read: DirectoryReader<T>;

  constructor(stream: OpenStream, kind: number, owner: number, read: DirectoryReader<T>) {
    this.#stream = stream;
    this.#byName = new Section(stream.directory, [kind, owner]);
    this.#byNumber = new Section(stream.directory, [kind + 1, owner]);
    this.#read = read;
  }

  get count(): number {
    return this.#byName.count;
  }

  /** The lowest that no item has, so that numbers never run out however many items come and go. */
  get freeNumber(): number {
    const { first, end, part, prefixBytes } = this.#byNumber;
    let low = 0;
    for (let high = end - first; low < high;) {
      const middle = (low + high) >>> 1;
      part.moveTo(first + middle);
      part.load(prefixBytes + NUMBER_BYTES);
      if (readU32(part.bytes, part.start + prefixBytes) === middle) low = middle + 1;
      else high = middle;
    }
    return low;
  }

  find(name: Uint8Array): T | null {
    if (!this.#byName.findKey(this.#nameKey(name))) return null;
    this.#byName.part.load();
    return this.#readLoaded(name);
  }

  /** Of an item that exists. */
  nameOf(number: number): Uint8Array {
    const { part, prefixBytes } = this.#byNumber;
    this.#byNumber.findKey(this.#numberKey(number));
    part.load();
    return cloneBytes(part.bytes, part.start + prefixBytes + NUMBER_BYTES, part.end);
  }

  /** In the bytewise order of their names. */
  list(): T[] {
    const { first, end, part, prefixBytes } = this.#byName;
    const items: T[] = [];
    this.#stream.collection.work.spend((end - first) * Math.log2(1 + end - first) * 2 * Cost.Step);
    for (let more = first < end && part.seek(first); more;) {
      const nameAt = part.start + prefixBytes + NUMBER_BYTES;
      const length = readU32(part.bytes, nameAt - NUMBER_BYTES);
      const count = items.push(this.#readLoaded(cloneBytes(part.bytes, nameAt, nameAt + length)));
      more = first + count < end && part.step();
    }
    return items.sort((a, b) => Buffer.compare(a.name, b.name));
  }

  /** Its number must be the free one. */
  add(item: T): void {
    this.#byName.add(this.#entryOf(item));
    const entry = this.#numberKey(item.number);
    entry.raw(item.name);
    this.#byNumber.add(entry);
  }

  /** Stores an item's state. */
  save(item: T): void {
    this.#byName.findKey(this.#nameKey(item.name));
    const { bytes, length } = this.#entryOf(item);
    const stateAt = this.#numberAt(item.name) + NUMBER_BYTES;
    this.#byName.part.patch(stateAt, bytes, stateAt, length);
  }

  remove({ name, number }: T): void {
    this.#byName.removeKey(this.#nameKey(name));
    this.#byNumber.removeKey(this.#numberKey(number));
  }

  clear(): void {
    this.#byName.clear();
    this.#byNumber.clear();
  }

  #nameKey(name: Uint8Array): Writer {
    const key = this.#byName.beginKey();
    key.bytes32(name);
    return key;
  }

  #numberKey(number: number): Writer {
    const key = this.#byNumber.beginKey();
    key.u32(number);
    return key;
  }

  #entryOf(item: T): Writer {
    const entry = this.#nameKey(item.name);
    entry.u32(item.number);
    item.writeState(entry);
    return entry;
  }

  #numberAt(name: Uint8Array): number {
    return this.#byName.prefixBytes + NUMBER_BYTES + name.length;
  }

  #readLoaded(name: Uint8Array): T {
    const { bytes, start } = this.#byName.part;
    const at = start + this.#numberAt(name);
    return this.#read(name, readU32(bytes, at), bytes, at + NUMBER_BYTES);
  }
}
