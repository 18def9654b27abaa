/** A stream keeps many ordered tables in few parts. Each is a section: the entries with one prefix. */
import { Writer } from "../../../../protocol/bytes.ts";
import type { Sequence } from "../../../storage/mod.ts";
import { getId, ID_BYTES, putId } from "./ids.ts";

export const NUMBER_BYTES = 4;
const KEPT_BYTES_MAX = 64 * 1024;

/** The key that was last searched for, or the entry that is being built on it. */
const draft = new Writer();

export interface RankRange {
  first: number;
  count: number;
}

export class Section {
  readonly part: Sequence;
  readonly prefixBytes: number;
  readonly #prefix: number[];

  /** The prefix is numbers of 4 bytes. Without any, it is the whole part. */
  constructor(part: Sequence, prefix: number[]) {
    this.part = part;
    this.#prefix = prefix;
    this.prefixBytes = NUMBER_BYTES * prefix.length;
  }

  /** The rank of its first entry in the part. */
  get first(): number {
    return this.prefixBytes === 0 ? 0 : this.#rankOf(this.beginKey());
  }

  /** One past its last. */
  get end(): number {
    if (this.prefixBytes === 0) return this.part.count;
    const key = this.beginKey();
    key.view.setUint32(this.prefixBytes - NUMBER_BYTES, this.#prefix.at(-1)! + 1);
    return this.#rankOf(key);
  }

  get count(): number {
    return this.end - this.first;
  }

  /** A buffer that holds the prefix, and that all sections share. */
  beginKey(): Writer {
    if (draft.bytes.length > KEPT_BYTES_MAX) draft.release();
    draft.length = 0;
    for (const number of this.#prefix) draft.u32(number);
    return draft;
  }

  findKey(key: Writer): boolean {
    return this.part.find(key.bytes, 0, key.length);
  }

  /** Puts an entry in its place. None may have its key. */
  add(entry: Writer): void {
    this.findKey(entry);
    this.part.insert(entry.bytes, 0, entry.length);
  }

  /** Takes out the entry that begins with a key. False if there is none. */
  removeKey(key: Writer): boolean {
    if (!this.findKey(key)) return false;
    this.part.remove();
    return true;
  }

  clear(): void {
    const { first } = this;
    this.part.removeRange(first, this.end - first);
  }

  #rankOf(key: Writer): number {
    this.findKey(key);
    return this.part.rank;
  }
}

/** A section whose entries have an id behind the prefix. */
export class IdSection extends Section {
  keyOf(id: bigint): Writer {
    const key = this.beginKey();
    putId(key, id);
    return key;
  }

  find(id: bigint): boolean {
    return this.findKey(this.keyOf(id));
  }

  remove(id: bigint): boolean {
    return this.removeKey(this.keyOf(id));
  }

  /** The entries from one id to another, both included. */
  between(firstId: bigint, lastId: bigint): RankRange {
    if (firstId > lastId) return { first: 0, count: 0 };
    this.find(firstId);
    const first = this.part.rank;
    const lastCount = this.find(lastId) ? 1 : 0;
    return { first, count: this.part.rank + lastCount - first };
  }

  /** It leaves the cursor there, and reads no further than the id. */
  idAt(rank: number): bigint {
    const { part, prefixBytes } = this;
    part.moveTo(rank);
    part.load(prefixBytes + ID_BYTES);
    return this.id;
  }

  /** Of the entry that is loaded. */
  get id(): bigint {
    return getId(this.part.bytes, this.part.start + this.prefixBytes);
  }
}
