/**
 * A HyperLogLog in Redis's format, while a command works on it. The same commands give the same bytes.
 *
 *     header: "HYLL" encoding:1 unused:3 count:8, the lowest byte first; its top bit says that it is stale
 *     dense:  six bits for each register, from the low end of each byte
 *     sparse: runs of registers, each with its length less one:
 *             `00 length:6` or `01 length:14` of zeros, or `1 rank:5 length:2` with the rank less one
 */
import { ViewedBytes } from "../../../../protocol/bytes.ts";
import { Cost, type RecordCursor, STEP_BYTES, type Work } from "../../../storage/mod.ts";
import { CommandError } from "../../rows/errors.ts";
import { REGISTER_COUNT } from "./hash.ts";

const MAGIC = 0x48594c4c;
const ENCODING_AT = 4;
const COUNT_AT = 8;
const STALE_AT = 15;
const STALE = 0x80;
const HEADER_BYTES = 16;
const DENSE = 0;
const SPARSE = 1;

const REGISTER_BITS = 6;
const REGISTER_MASK = 2 ** REGISTER_BITS - 1;
export const DENSE_BYTES: number = HEADER_BYTES + REGISTER_COUNT * REGISTER_BITS / 8;

const LONG_ZEROS = 0x40;
const RANKS = 0x80;
const SHORT_ZEROS_MAX = 64;
const RANKS_MAX = 4;
export const SPARSE_RANK_MAX = 32;
/** A sparse value that would grow past this becomes dense. It is Redis's default. */
export const SPARSE_BYTES_MAX = 3000;
export const EMPTY_BYTES: number = HEADER_BYTES + 2;
/** A run of two bytes may become two of those, with one register between them. */
export const SPARSE_GROWTH_MAX = 3;
/** No longer one is valid. */
const LOADED_BYTES_MAX: number = HEADER_BYTES + 2 * REGISTER_COUNT;
/** After a change, so many attempts are made to join a run with the next. */
const JOIN_ATTEMPTS = 5;

const NOT_VALID = "WRONGTYPE Key is not a valid HyperLogLog string value.";
const CORRUPT = "INVALIDOBJ Corrupted HLL object detected";

/** The runs that take the place of one. */
const parts = new ViewedBytes(2 + SPARSE_GROWTH_MAX);
/** The registers of the value in hand, as they were when it was last unpacked. */
const unpacked = new Uint8Array(REGISTER_COUNT);

export class HyperLogLog {
  /** With a byte to spare, since registers are read two bytes at a time. */
  readonly bytes: ViewedBytes = new ViewedBytes(LOADED_BYTES_MAX + 1);
  length = 0;
  #work!: Work;

  get isDense(): boolean {
    return this.bytes[ENCODING_AT] === DENSE;
  }

  /** The count that Redis has left in the header, unless that is stale. */
  get cachedCount(): bigint | null {
    return this.bytes[STALE_AT] & STALE ? null : this.bytes.view.getBigUint64(COUNT_AT, true);
  }

  /** Takes the string under the cursor, or with null an empty HyperLogLog. */
  load(record: RecordCursor | null, work: Work): void {
    const { bytes } = this;
    this.#work = work;
    if (record === null) {
      bytes.fill(0, 0, HEADER_BYTES);
      bytes.view.setUint32(0, MAGIC);
      bytes[ENCODING_AT] = SPARSE;
      this.length = writeRun(bytes, HEADER_BYTES, 0, REGISTER_COUNT);
      return;
    }
    const length = this.length = record.valueLength;
    if (length < HEADER_BYTES) throw new CommandError(NOT_VALID);
    record.copyRange(0, Math.min(length, LOADED_BYTES_MAX), bytes, 0);
    const fitsEncoding = this.isDense ? length === DENSE_BYTES : bytes[ENCODING_AT] === SPARSE;
    if (bytes.view.getUint32(0) !== MAGIC || !fitsEncoding) throw new CommandError(NOT_VALID);
    if (length > LOADED_BYTES_MAX) throw new CommandError(CORRUPT);
    bytes[length] = 0;
    work.spend(Cost.Search + (length >> 9));
  }

  markStale(): void {
    this.bytes[STALE_AT] |= STALE;
  }

  /** Gives a register a rank unless it has one as high, and says whether it did. */
  raise(index: number, rank: number): boolean {
    if (this.isDense) return this.#raiseDense(index, rank);
    if (rank <= SPARSE_RANK_MAX) return this.#raiseSparse(index, rank);
    this.makeDense();
    return this.#raiseDense(index, rank);
  }

  /** Raises each of `registers`, which have a byte each, to its own. */
  mergeInto(registers: Uint8Array): void {
    const { bytes, bytes: { view }, length } = this;
    this.#work.spend(Cost.Search + (length >> 3));
    if (this.isDense) {
      for (let index = 0; index < REGISTER_COUNT; index++) {
        const bit = index * REGISTER_BITS;
        const rank = view.getUint16(HEADER_BYTES + (bit >> 3), true) >> (bit & 7) & REGISTER_MASK;
        registers[index] = Math.max(registers[index], rank);
      }
      return;
    }
    let end = 0;
    for (let at = HEADER_BYTES; at < length; at += sizeOf(bytes[at])) {
      const rank = rankOf(bytes[at]);
      const start = end;
      if ((end += spanAt(bytes, at)) > REGISTER_COUNT) break;
      for (let index = start; rank > 0 && index < end; index++) {
        registers[index] = Math.max(registers[index], rank);
      }
    }
    if (end !== REGISTER_COUNT) throw new CommandError(CORRUPT);
  }

  makeDense(): void {
    if (this.isDense) return;
    this.mergeInto(unpacked.fill(0));
    this.bytes[ENCODING_AT] = DENSE;
    this.bytes.fill(0, HEADER_BYTES, this.length = DENSE_BYTES);
    this.#work.spend(REGISTER_COUNT >> 3);
    for (let index = 0; index < REGISTER_COUNT; index++) this.#raiseDense(index, unpacked[index]);
  }

  /** The opposite of `mergeInto`. It searches a sparse value only for the registers that change. */
  raiseAll(registers: Uint8Array): void {
    this.mergeInto(unpacked.fill(0));
    this.#work.spend(REGISTER_COUNT >> 3);
    for (let index = 0; index < REGISTER_COUNT; index++) {
      if (registers[index] > unpacked[index]) this.raise(index, registers[index]);
    }
  }

  #raiseDense(index: number, rank: number): boolean {
    const { view } = this.bytes;
    const at = HEADER_BYTES + (index * REGISTER_BITS >> 3);
    const shift = index * REGISTER_BITS & 7;
    const bits = view.getUint16(at, true);
    if ((bits >> shift & REGISTER_MASK) >= rank) return false;
    view.setUint16(at, bits & ~(REGISTER_MASK << shift) | rank << shift, true);
    return true;
  }

  #raiseSparse(index: number, rank: number): boolean {
    const { bytes, length } = this;
    let at = HEADER_BYTES;
    let previous = at;
    let first = 0;
    for (; at < length; previous = at, at += sizeOf(bytes[at])) {
      const end = first + spanAt(bytes, at);
      if (index < end) break;
      first = end;
    }
    this.#work.spend(Cost.Step + (2 * at / STEP_BYTES | 0));
    const next = at + sizeOf(bytes[at]);
    if (next > length) throw new CommandError(CORRUPT);
    const old = rankOf(bytes[at]);
    if (old >= rank) return false;
    let size = writeRun(parts, 0, old, index - first);
    size = writeRun(parts, size, rank, 1);
    size = writeRun(parts, size, old, first + spanAt(bytes, at) - 1 - index);
    const grownLength = length + at + size - next;
    if (grownLength > Math.max(length, SPARSE_BYTES_MAX)) {
      this.makeDense();
      return this.#raiseDense(index, rank);
    }
    bytes.copyWithin(at + size, next, length);
    for (let part = 0; part < size; part++) bytes[at + part] = parts[part];
    this.length = grownLength;
    this.#joinRuns(previous);
    return true;
  }

  #joinRuns(at: number): void {
    const { bytes } = this;
    for (let attempts = JOIN_ATTEMPTS; attempts > 0 && at + 1 < this.length; attempts--) {
      const rank = rankOf(bytes[at]);
      const isPair = rank > 0 && rank === rankOf(bytes[at + 1]);
      const span = isPair ? spanAt(bytes, at) + spanAt(bytes, at + 1) : Infinity;
      if (span > RANKS_MAX) at += sizeOf(bytes[at]);
      else bytes.copyWithin(writeRun(bytes, at, rank, span), at + 2, this.length--);
    }
  }
}

function sizeOf(head: number): number {
  return head >> 6 === LONG_ZEROS >> 6 ? 2 : 1;
}

function rankOf(head: number): number {
  return head < RANKS ? 0 : 1 + (head - RANKS >> 2);
}

/** How many registers a run has. */
function spanAt(bytes: Uint8Array, at: number): number {
  const head = bytes[at];
  if (head >= RANKS) return 1 + (head & RANKS_MAX - 1);
  return 1 + (head < LONG_ZEROS ? head : head - LONG_ZEROS << 8 | bytes[at + 1]);
}

/** Returns where it ends. One without registers takes no bytes. */
function writeRun(bytes: ViewedBytes, at: number, rank: number, span: number): number {
  if (span === 0) return at;
  if (rank > 0) bytes[at] = RANKS | rank - 1 << 2 | span - 1;
  else if (span <= SHORT_ZEROS_MAX) bytes[at] = span - 1;
  else bytes.view.setUint16(at, LONG_ZEROS << 8 | span - 1);
  return at + sizeOf(bytes[at]);
}
