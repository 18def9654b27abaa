/**
 * One key's share of a call. It holds its own copy of the caller's bytes, because it may be sent
 * again long after the caller has reused them. Small copies share a slab, to spare an allocation.
 */
import { Buffer } from "node:buffer";
import { copyBytes, LOOP_COPY_BYTES_MAX, viewOf } from "../../protocol/bytes.ts";
import { KEY_BYTES_MAX, Kind, Request, Result } from "../../protocol/operation.ts";
import { slotOf } from "../placement/slots.ts";
import type { Claim } from "./cache_entry.ts";
import type { Call } from "./call.ts";
import { wrongArgument } from "./options.ts";

const SLAB_BYTES = 32 * 1024;
const SHARED_BYTES_MAX = SLAB_BYTES / 8;
/** Up to this length, a loop over a string beats a call into the runtime. */
const LOOP_CHARACTERS_MAX = 32;
const UTF8_BYTES_PER_UNIT_MAX = 3;
/** The most that an operation takes on the wire beyond its byte strings. */
const FIELD_BYTES_MAX = 64;

/** Where {@link keep} last put bytes. Returning a range would cost an object for each key. */
const kept = { bytes: Buffer.alloc(0), start: 0, end: 0 };
let slab = kept.bytes;
let slabUsed = 0;

function reserve(byteCount: number): void {
  if (byteCount > SHARED_BYTES_MAX) {
    kept.bytes = Buffer.allocUnsafeSlow(byteCount);
    kept.start = 0;
  } else {
    if (slabUsed + byteCount > slab.length) {
      slab = Buffer.allocUnsafeSlow(SLAB_BYTES);
      // As `ViewedBytes` has, which it cannot be since it must also write text.
      Object.assign(slab, { view: viewOf(slab) });
      slabUsed = 0;
    }
    kept.bytes = slab;
    kept.start = slabUsed;
    slabUsed += byteCount;
  }
  kept.end = kept.start + byteCount;
}

function keepAscii(text: string): boolean {
  reserve(text.length);
  const { bytes, start } = kept;
  let seen = 0;
  for (let at = 0; at < text.length; at++) seen |= bytes[start + at] = text.charCodeAt(at);
  return seen < 0x80;
}

/** In the slab, what is reserved and not needed is given back, which saves measuring the text. */
function keepText(text: string): void {
  const bytesMax = text.length * UTF8_BYTES_PER_UNIT_MAX;
  reserve(bytesMax <= SHARED_BYTES_MAX ? bytesMax : Buffer.byteLength(text));
  kept.end = kept.start + kept.bytes.write(text, kept.start, kept.end - kept.start);
  if (kept.bytes === slab) slabUsed = kept.end;
}

/** `name` may hold `[]`, which an error fills with `index`. */
function keep(source: unknown, name: string, index: number): void {
  if (typeof source === "string") {
    if (source.length > LOOP_CHARACTERS_MAX || !keepAscii(source)) keepText(source);
  } else if (source instanceof Uint8Array) {
    reserve(source.length);
    if (source.length > LOOP_COPY_BYTES_MAX) kept.bytes.set(source, kept.start);
    else copyBytes(kept.bytes, kept.start, source, 0, source.length);
  } else {
    throw wrongArgument(nameAt(name, index), "a string or a Uint8Array", source);
  }
}

function nameAt(name: string, index: number): string {
  return name.replace("[]", `[${index}]`);
}

export class ClientRequest extends Request {
  readonly result: Result = new Result();
  call!: Call;
  /** Its place in the order of the client's calls. */
  sequence = 0;
  /** How many sendings may have taken effect. */
  attempts = 0;
  datagramsSent = 0;
  /** It needs a frame of its own: it is a Call, or has shared one whose results were too large. */
  alone = false;
  /** Names the TCP connection that carried the write's only sending; 0 if there is no such. */
  wire = 0;
  /** The cache's notes, on a read that it may keep and on a write that it must wait for. */
  claim: Claim | null = null;
  writtenHash = -1;
  /** A command's keys after the first, and the slots of all its keys if they have more than one. */
  otherKeys: Uint8Array[] | null = null;
  slots: number[] | null = null;

  constructor(kind: number, flags: number) {
    super();
    this.kind = kind;
    this.flags = flags;
  }

  get writes(): boolean {
    return this.kind !== Kind.Get && this.kind !== Kind.Scan && this.kind !== Kind.Barrier;
  }

  /** An upper bound. */
  get wireBytes(): number {
    return FIELD_BYTES_MAX + this.keyEnd - this.keyStart + this.valueEnd - this.valueStart +
      (this.words?.byteCount ?? this.argument.length);
  }

  withKey(key: unknown, name = "key", index = 0): this {
    keep(key, name, index);
    const { bytes, start, end } = kept;
    if (end - start > KEY_BYTES_MAX) {
      const limit = `at most ${KEY_BYTES_MAX} bytes long`;
      throw wrongArgument(nameAt(name, index), limit, end - start);
    }
    this.slot = slotOf(bytes, start, end);
    return this.setKey(bytes, start, end);
  }

  withValue(value: unknown, name = "value", index = 0): this {
    keep(value, name, index);
    this.setValue(kept.bytes, kept.start, kept.end);
    // The module must not be what keeps a large value alive.
    kept.bytes = slab;
    return this;
  }

  withArgument(argument: unknown, name: string): this {
    keep(argument, name, 0);
    this.argument = kept.bytes.subarray(kept.start, kept.end);
    kept.bytes = slab;
    return this;
  }
}
