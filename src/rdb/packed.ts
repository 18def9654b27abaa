/** The four ways in which Redis packs a small collection into one string. Their integers are little-endian. */
import { viewOf } from "../../protocol/bytes.ts";
import { RdbError } from "./error.ts";
import { Span } from "./span.ts";

const END = 0xff;
/** In place of a count that does not fit in 16 bits. */
const UNCOUNTED = 0xffff;
/** In a ziplist or a zipmap, a length of four bytes follows. */
const LONG_LENGTH = 0xfe;

export abstract class PackedCursor {
  /** As its input's. */
  willRead: ((fieldCount: number) => void) | undefined;
  protected readonly bytes: Uint8Array;
  protected readonly view: DataView;
  protected readonly span: Span = new Span();
  protected at: number;
  /** Where the entries end. */
  protected end: number;
  /** How many entries are left by the header's count, or NaN if it has none. */
  protected left = NaN;
  readonly #name: string;
  readonly #offset: number;

  constructor(name: string, { bytes, start, end, integer }: Span, offset: number) {
    this.#name = name;
    this.#offset = offset;
    this.bytes = bytes;
    this.view = viewOf(bytes);
    this.at = start;
    this.end = end;
    if (integer !== null) throw this.fault("it is a number");
  }

  get isDone(): boolean {
    if (this.at < this.end) return false;
    if (this.left < 0 || this.left > 0) throw this.fault("its count of entries is wrong");
    return true;
  }

  /** It is good until the next call. */
  next(): Span {
    this.willRead?.(1);
    this.left--;
    return this.read();
  }

  /** Rounded beyond 2^53. */
  nextNumber(): number {
    return Number(this.nextInteger());
  }

  nextInteger(): number | bigint {
    const { integer } = this.next();
    if (integer === null) throw this.fault("it has text in place of a number");
    return integer;
  }

  fault(reason: string): RdbError {
    return new RdbError(`${this.#name} is damaged: ${reason}`, this.#offset);
  }

  protected abstract read(): Span;

  protected take(count: number): number {
    const { at } = this;
    if (count > this.end - at) throw this.fault("an entry runs past its end");
    this.at = at + count;
    return at;
  }

  protected u8(): number {
    return this.bytes[this.take(1)];
  }

  protected text(length: number): Span {
    return this.span.setRange(this.bytes, this.take(length), this.at);
  }

  protected integer(byteCount: number): Span {
    const { span, view } = this;
    const at = this.take(byteCount);
    if (byteCount === 8) return span.setInt64(view, at);
    let value = view.getInt8(at + byteCount - 1);
    for (let byte = byteCount - 2; byte >= 0; byte--) value = value << 8 | view.getUint8(at + byte);
    return span.setInteger(value);
  }

  protected dropEndMark(): void {
    if (this.end === this.at || this.bytes[--this.end] !== END) {
      throw this.fault("it lacks its end mark");
    }
  }

  /** A header that starts with the size in four bytes, and ends with the count in two. */
  protected readSizedHeader(byteCount: number): void {
    const size = this.end - this.at;
    this.dropEndMark();
    const start = this.take(byteCount);
    if (this.view.getUint32(start, true) !== size) throw this.fault("its size is wrong");
    const count = this.view.getUint16(this.at - 2, true);
    if (count !== UNCOUNTED) this.left = count;
  }
}

export type Packing = new (packed: Span, offset: number) => PackedCursor;

/** By a listpack's encoding, from 0xf1. */
const LISTPACK_INTEGER_BYTES = [2, 3, 4, 8];

/** An entry is `encoding data back-length`. The last has seven bits to a byte. */
export class ListpackEntries extends PackedCursor {
  constructor(packed: Span, offset: number) {
    super("a listpack", packed, offset);
    this.readSizedHeader(6);
  }

  protected read(): Span {
    const start = this.at;
    const span = this.#readData();
    const size = this.at - start;
    // At some exact sizes, Redis 7.0 and earlier put a zero before the back length.
    if (size > 127 && this.bytes[this.at] === 0) this.take(1);
    this.take(size < 2 ** 7 ? 1 : Math.ceil((32 - Math.clz32(size)) / 7));
    return span;
  }

  #readData(): Span {
    const first = this.u8();
    if (first < 0x80) return this.span.setInteger(first);
    if (first < 0xc0) return this.text(first & 0x3f);
    if (first < 0xe0) return this.span.setInteger((first << 8 | this.u8()) << 19 >> 19);
    if (first < 0xf0) return this.text((first & 0x0f) << 8 | this.u8());
    if (first === 0xf0) return this.text(this.view.getUint32(this.take(4), true));
    if (first <= 0xf4) return this.integer(LISTPACK_INTEGER_BYTES[first - 0xf1]);
    throw this.fault(`0x${first.toString(16)} does not begin an entry`);
  }
}

const ZIPLIST_INTEGER_BYTES = new Map([[0xfe, 1], [0xc0, 2], [0xf0, 3], [0xd0, 4], [0xe0, 8]]);

/** An entry is `previous-length encoding data`. The lengths of its strings are big-endian. */
export class ZiplistEntries extends PackedCursor {
  constructor(packed: Span, offset: number) {
    super("a ziplist", packed, offset);
    this.readSizedHeader(10);
  }

  protected read(): Span {
    if (this.u8() === LONG_LENGTH) this.take(4);
    const first = this.u8();
    if (first < 0x40) return this.text(first);
    if (first < 0x80) return this.text((first & 0x3f) << 8 | this.u8());
    if (first < 0xc0) return this.text(this.view.getUint32(this.take(4)));
    if (first > 0xf0 && first < 0xfe) return this.span.setInteger(first - 0xf1);
    const byteCount = ZIPLIST_INTEGER_BYTES.get(first);
    if (byteCount !== undefined) return this.integer(byteCount);
    throw this.fault(`0x${first.toString(16)} does not begin an entry`);
  }
}

/** A pair is `length field length unused:1 value`, and then the unused bytes. */
export class ZipmapEntries extends PackedCursor {
  #isAtValue = false;

  constructor(packed: Span, offset: number) {
    super("a zipmap", packed, offset);
    this.dropEndMark();
    const pairCount = this.u8();
    if (pairCount < LONG_LENGTH) this.left = 2 * pairCount;
  }

  protected read(): Span {
    const first = this.u8();
    const length = first < LONG_LENGTH ? first : this.view.getUint32(this.take(4), true);
    const unused = this.#isAtValue ? this.u8() : 0;
    const span = this.text(length);
    this.take(unused);
    this.#isAtValue = !this.#isAtValue;
    return span;
  }
}

/** `width:4 count:4`, and then the integers. */
export class IntsetEntries extends PackedCursor {
  readonly #width: number;

  constructor(packed: Span, offset: number) {
    super("an intset", packed, offset);
    this.#width = this.view.getUint32(this.take(4), true);
    this.left = this.view.getUint32(this.take(4), true);
    if (![2, 4, 8].includes(this.#width)) throw this.fault("its width is wrong");
  }

  protected read(): Span {
    return this.integer(this.#width);
  }
}
