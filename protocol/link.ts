/**
 * Framing of cluster links, between two nodes or a node and a coordinator. `link.md` gives each
 * frame's body. A frame is `opcode:1 id:2 length:4 body`, but for three whose X253 layout is fixed.
 */
import {
  type BufferPool,
  copyBytes,
  FormatError,
  NO_BYTES,
  Reader,
  readU16,
  readU32,
  ViewedBytes,
  viewedRange,
  viewOf,
  type Writer,
} from "./bytes.ts";

export const Link = {
  // The first byte of a connection says which kind of link it is.
  PeerHello: 0x70,
  CoordinatorHello: 0x71,
  Refuse: 0x72,
  Challenge: 0x7c,
  Proof: 0x7d,
  Map: 0x73,
  /** From version 2. */
  MapChange: 0x7e,
  Ack: 0x81,

  // Between nodes.
  ReplicatedPut: 0x61,
  ReplicatedDelete: 0x62,
  FetchRun: 0x5f,
  Synced: 0x60,
  Commit: 0x63,
  Attach: 0x64,
  Attached: 0x65,
  Baseline: 0x66,
  Fetch: 0x67,
  Chunks: 0x68,
  Pause: 0x58,
  CountKeys: 0x5c,
  KeyCounts: 0x5d,
  Mend: 0x69,
  Forward: 0x6a,
  Result: 0x6b,
  Fragment: 0x6c,
  Heartbeat: 0x6d,
  Grant: 0x6e,
  SendMap: 0x6f,
  /** These two from version 3. */
  Wake: 0x54,
  Leave: 0x55,
  /** Publish and subscribe, from version 3. */
  Message: 0x50,
  Subscription: 0x51,
  Snapshot: 0x52,
  Delivered: 0x53,
  /** Scripts, from version 3. */
  ScriptQuestion: 0x59,
  ScriptAnswer: 0x5a,

  // Between a node and a coordinator.
  NeighborList: 0x25,
  DeadNeighbor: 0x26,
  Welcome: 0x74,
  Redirect: 0x75,
  Register: 0x76,
  Report: 0x77,
  Admin: 0x78,
  AdminReply: 0x79,
  Verify: 0x7a,
  Verified: 0x7b,
} as const;

export const HEADER_BYTES = 7;
const FIXED_HEADER_BYTES = 3;
/** What comes before the update in its frame's body: `keyspace:4 partition:2 position:4 lag:4`. */
export const UPDATE_HEADER_BYTES = 14;
/** The limit until the other end has said who it is. */
const HELLO_BYTES_MAX = 4096;
export const FRAME_BYTES_MAX = 2 ** 30;

function fixedBodyBytes(opcode: number): number {
  if (opcode === Link.Ack) return 0;
  if (opcode === Link.DeadNeighbor) return 4;
  return opcode === Link.NeighborList ? 16 : -1;
}

/** Starts a frame. Pass what it returns to `Writer.endLength` after the body. */
export function beginFrame(out: Writer, opcode: number, id = 0): number {
  const at = out.reserve(HEADER_BYTES);
  writeFrameHeader(out.view, at, opcode, id, 0);
  return at + 3;
}

/** For a frame whose room is reserved already. */
export function writeFrameHeader(
  view: DataView,
  at: number,
  opcode: number,
  id: number,
  bodyBytes: number,
): void {
  view.setInt32(at, opcode << 24 | (id & 0xffff) << 8);
  view.setUint32(at + 3, bodyBytes);
}

/** Writes Ack, Dead-Neighbor or Neighbor-List. */
export function writeFixedFrame(out: Writer, opcode: number, id: number, nodes?: number[]): void {
  out.u8(opcode);
  out.u16(id);
  if (nodes) { for (const node of nodes) out.u32(node); }
}

export function writeJsonFrame(out: Writer, opcode: number, body: unknown, id = 0): void {
  const at = beginFrame(out, opcode, id);
  out.raw(new TextEncoder().encode(JSON.stringify(body)));
  out.endLength(at);
}

/** Checks only that the text parses as an object. `readChecked` in `schema.ts` checks its fields too. */
export function readJson<T>(body: Reader): T {
  let value: unknown;
  try {
    value = JSON.parse(new TextDecoder().decode(body.bytes.subarray(body.at, body.end)));
  } catch {
    throw new FormatError("a frame's body is not JSON");
  }
  if (typeof value !== "object" || value === null) throw new FormatError("a body is no object");
  return value as T;
}

export type FrameHandler = (opcode: number, id: number, body: Reader) => void;

/** The layout of frames that begin `opcode:1 id:2` and give their size in their header. */
export interface Framing {
  /** The limit that a stream starts with. */
  readonly bodyBytesMax: number;
  /** The size of the frame at `at`, or of its header while that is incomplete. */
  frameBytes(bytes: Uint8Array, at: number, bodyBytesMax: number): number;
  /** Where a frame's body starts, from the frame's start. */
  bodyOffset(opcode: number): number;
}

const LINK_FRAMING: Framing = {
  bodyBytesMax: HELLO_BYTES_MAX,
  frameBytes(bytes, at, bodyBytesMax) {
    const fixed = fixedBodyBytes(bytes[at]);
    if (fixed >= 0) return FIXED_HEADER_BYTES + fixed;
    if (bytes.length - at < HEADER_BYTES) return HEADER_BYTES;
    const length = readU32(bytes, at + 3);
    if (length > bodyBytesMax) throw new FormatError(`a frame of ${length} bytes is too long`);
    return HEADER_BYTES + length;
  },
  bodyOffset: (opcode) => fixedBodyBytes(opcode) >= 0 ? FIXED_HEADER_BYTES : HEADER_BYTES,
};

/** The most update frames that are delivered together. */
export const RUN_UPDATES_MAX = 64;

function isUpdate(opcode: number): boolean {
  return opcode === Link.ReplicatedPut || opcode === Link.ReplicatedDelete;
}

/**
 * The same, but updates that follow each other in one buffer are delivered as one **run**. Its body is
 * their whole frames, headers included.
 */
export const RUN_FRAMING: Framing = {
  bodyBytesMax: HELLO_BYTES_MAX,
  frameBytes(bytes, at, bodyBytesMax) {
    let end = at + LINK_FRAMING.frameBytes(bytes, at, bodyBytesMax);
    if (!isUpdate(bytes[at])) return end - at;
    const view = viewOf(bytes);
    const { length } = bytes;
    for (let count = 1; count < RUN_UPDATES_MAX && end + HEADER_BYTES <= length; count++) {
      if (!isUpdate(view.getUint8(end))) break;
      const bodyBytes = view.getUint32(end + 3);
      if (bodyBytes > length - end - HEADER_BYTES) break;
      end += HEADER_BYTES + bodyBytes;
    }
    return end - at;
  },
  bodyOffset: (opcode) => isUpdate(opcode) ? 0 : LINK_FRAMING.bodyOffset(opcode),
};

/** Lends the buffers in which Chunks frames are gathered, of which a repair has thousands. */
export interface FrameBuffers extends BufferPool {
  /** Whether anything may still refer to the frame just handled. If not, its buffer is given back. */
  isKept(): boolean;
}

/**
 * Cuts a stream into frames. One that spans buffers is gathered straight into a buffer of its size.
 * A body's bytes never change, unless `buffers` has them back, but its Reader is used again.
 */
export class FrameSplitter {
  bodyBytesMax: number;
  readonly #framing: Framing;
  readonly #handle: FrameHandler;
  readonly #body = new Reader();
  /** The start of a frame that the last buffer cut short: first its header, then all of it. */
  #partial: Uint8Array = NO_BYTES;
  #filled = 0;
  #stopped = false;
  readonly #buffers: FrameBuffers | undefined;
  #borrowed: ViewedBytes | null = null;

  constructor(handle: FrameHandler, framing = LINK_FRAMING, buffers?: FrameBuffers) {
    this.#buffers = buffers;
    this.bodyBytesMax = framing.bodyBytesMax;
    this.#framing = framing;
    this.#handle = handle;
  }

  /** Drops all further input, even from the buffer in hand. */
  stop(): void {
    this.#stopped = true;
  }

  push(bytes: Uint8Array): void {
    let at = 0;
    while (at < bytes.length && !this.#stopped) {
      if (this.#filled === 0) {
        const size = this.#framing.frameBytes(bytes, at, this.bodyBytesMax);
        if (size <= bytes.length - at) {
          this.#deliver(bytes, at, at + size);
          at += size;
          continue;
        }
        this.#partial = this.#allocate(bytes[at], size);
      }
      const taken = Math.min(this.#partial.length - this.#filled, bytes.length - at);
      copyBytes(this.#partial, this.#filled, bytes, at, at + taken);
      at += taken;
      this.#filled += taken;
      if (this.#filled === this.#partial.length) this.#partialFilled();
    }
  }

  #partialFilled(): void {
    const partial = this.#partial;
    const size = this.#framing.frameBytes(partial, 0, this.bodyBytesMax);
    if (size > partial.length) {
      this.#partial = this.#allocate(partial[0], size);
      this.#partial.set(partial);
      return;
    }
    this.#partial = NO_BYTES;
    this.#filled = 0;
    const borrowed = this.#borrowed;
    this.#borrowed = null;
    this.#deliver(partial, 0, size);
    if (borrowed !== null && this.#buffers?.isKept() === false) this.#buffers.give(borrowed);
  }

  #allocate(opcode: number, size: number): ViewedBytes {
    if (this.#buffers === undefined || opcode !== Link.Chunks || size <= HEADER_BYTES) {
      return new ViewedBytes(size);
    }
    this.#borrowed = this.#buffers.take(size);
    return viewedRange(this.#borrowed, 0, size);
  }

  #deliver(bytes: Uint8Array, at: number, end: number): void {
    const opcode = bytes[at];
    const start = at + this.#framing.bodyOffset(opcode);
    this.#handle(opcode, readU16(bytes, at + 1), this.#body.reset(bytes, start, end));
  }
}
