/**
 * How keys pass from one layout of a keyspace to the other. A source's primary sends operations of
 * the kind `Load`, one at a time to each target: its `count` is the step, and its `argument` a
 * {@link LoadHeader}. Nothing in them depends on a partition's seed, its tier or its addresses.
 * `docs/internals/reshaping.md` gives the protocol.
 *
 * A key that is sent in pieces may expire or be evicted on the target. Its further changes are then passed
 * over, and the result's value lists it, as `bytes32`.
 */
import { Reader, Writer } from "./bytes.ts";

/** Added to a layout's id in a Forward frame: it goes to that layout, whichever serves its slot. */
export const LAYOUT_ADDRESS: number = 2 ** 30;

export const LoadStep = {
  /** Deletes some keys of the header's slots, from the scan cursor in `at`. The result's `length` is the next. */
  Clear: 1,
  /** The value is a list of {@link Change}s. */
  Changes: 2,
  /** Gives the key a string of `at` zeros, and then the value. */
  NewString: 3,
  /** Writes the value at `at`, past the end of the key's string. */
  GrowString: 4,
  /** The last under a seal. Its value is the source's outcomes. It is answered once all is durable. */
  End: 5,
} as const;

/** Each is `change:1` and its fields, and concerns the last `Key`. */
export const Change = {
  /** `key:bytes32` */
  Key: 1,
  Delete: 2,
  /** `extension:1 annotations value:bytes32`: a record that has no trees. */
  Record: 3,
  /** `annotations` */
  Annotate: 4,
  /** `offset:4 bytes32`, within a string. */
  Overwrite: 5,
  /** `type:1`: an empty collection, in place of what the key holds. Unless it is a stream, an entry follows. */
  Create: 6,
  /** `part:1 rank:4 entry:bytes32` */
  Insert: 7,
  /** `part:1 rank:4 count:4` */
  Remove: 8,
  /** `part:1 rank:4 offset:4 bytes32` */
  Patch: 9,
  /** `part:1 field:bytes32 value:bytes32`. A table's order depends on its partition, so it goes by field. */
  PutField: 10,
  /** `part:1 field:bytes32` */
  DropField: 11,
} as const;

export interface LoadHeader {
  /** Of the batch. */
  readonly since: number;
  /** The slots that the source sends to this target. */
  readonly first: number;
  readonly end: number;
  /** Rises with each load, so that none can follow a later one. */
  readonly serial: number;
  readonly at: number;
}

export function encodeLoadHeader(header: LoadHeader): Uint8Array {
  const out = new Writer();
  out.u32(header.since);
  out.u16(header.first);
  out.u16(header.end);
  out.u32(header.serial);
  out.u32(header.at);
  return out.bytes.subarray(0, out.length);
}

export function decodeLoadHeader(bytes: Uint8Array): LoadHeader {
  const input = new Reader(bytes);
  const [since, first, end] = [input.u32(), input.u16(), input.u16()];
  return { since, first, end, serial: input.u32(), at: input.u32() };
}

export interface KeyAnnotations {
  expiresAtMs: number;
  clientFlags: number;
  version: number;
  marks: number;
}

const HAS_EXPIRY = 1;
const HAS_CLIENT_FLAGS = 2;
const HAS_VERSION = 4;

/** `mask:1 [expires:f64] [client-flags:4] [version:f64 marks:1]` */
export function writeAnnotations(out: Writer, from: KeyAnnotations): void {
  const { expiresAtMs, clientFlags, version } = from;
  out.u8(
    (expiresAtMs && HAS_EXPIRY) | (clientFlags && HAS_CLIENT_FLAGS) | (version && HAS_VERSION),
  );
  if (expiresAtMs !== 0) out.f64(expiresAtMs);
  if (clientFlags !== 0) out.u32(clientFlags);
  if (version === 0) return;
  out.f64(version);
  out.u8(from.marks);
}

function readAnnotations(input: Reader, into: KeyAnnotations): void {
  const mask = input.u8();
  into.expiresAtMs = mask & HAS_EXPIRY ? input.f64() : 0;
  into.clientFlags = mask & HAS_CLIENT_FLAGS ? input.u32() : 0;
  into.version = mask & HAS_VERSION ? input.f64() : 0;
  into.marks = mask & HAS_VERSION ? input.u8() : 0;
}

/** Reads one change after another. The fields that a change lacks keep their last values. */
export class ChangeReader implements KeyAnnotations {
  change = 0;
  keyStart = 0;
  keyEnd = 0;
  /** A record's extension, a new collection's type, or the number of a part. */
  tag = 0;
  rank = 0;
  /** Of a Remove, or else an offset. */
  count = 0;
  fieldStart = 0;
  fieldEnd = 0;
  /** Of its value, entry or patch. */
  start = 0;
  end = 0;
  expiresAtMs = 0;
  clientFlags = 0;
  version = 0;
  marks = 0;
  readonly bytes: Uint8Array;
  readonly #input: Reader;

  constructor(input: Reader) {
    this.#input = input;
    this.bytes = input.bytes;
  }

  next(): boolean {
    const input = this.#input;
    if (input.done) return false;
    const change = this.change = input.u8();
    if (change === Change.Key) {
      this.keyStart = input.skip(input.u32());
      this.keyEnd = input.at;
    }
    if (change === Change.Record || change >= Change.Create) this.tag = input.u8();
    if (change === Change.Record || change === Change.Annotate) readAnnotations(input, this);
    if (change >= Change.Insert && change <= Change.Patch) this.rank = input.u32();
    if (HAS_COUNT.includes(change)) this.count = input.u32();
    if (change >= Change.PutField) {
      this.fieldStart = input.skip(input.u32());
      this.fieldEnd = input.at;
    }
    this.start = HAS_BYTES.includes(change) ? input.skip(input.u32()) : input.at;
    this.end = input.at;
    return true;
  }
}

const HAS_COUNT: number[] = [Change.Overwrite, Change.Remove, Change.Patch];
const HAS_BYTES: number[] = [
  Change.Record,
  Change.Overwrite,
  Change.Insert,
  Change.Patch,
  Change.PutField,
];
