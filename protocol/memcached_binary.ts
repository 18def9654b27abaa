/**
 * memcached's binary protocol. A request and a response are both a header and a body:
 *
 *     magic:1 opcode:1 key-length:2 extras-length:1 0:1 status:2 body-length:4 opaque:4 cas:8
 *     extras key value
 *
 * A header is judged before its body is awaited, so no length that it claims makes a node hold much.
 */
import { readU16, readU32, type Writer } from "./bytes.ts";
import { MEMCACHED_KEY_BYTES_MAX } from "./memcached.ts";
import type { Unread } from "./text_input.ts";

export const REQUEST_MAGIC = 0x80;
const RESPONSE_MAGIC = 0x81;
export const PACKET_HEADER_BYTES = 24;
const OPAQUE_AT = 12;
const CAS_AT = 16;

export const BinaryStatus = {
  Ok: 0,
  NotFound: 1,
  Exists: 2,
  TooLarge: 3,
  Invalid: 4,
  NotStored: 5,
  NotANumber: 6,
  Denied: 0x20,
  UnknownCommand: 0x81,
  OutOfMemory: 0x82,
  InternalError: 0x84,
  TemporaryFailure: 0x86,
} as const;

/** The lengths that its extras may have, whether it has a key, and whether a value may follow. */
const SHAPES = {
  get: [[0], true, false],
  getk: [[0], true, false],
  gat: [[4], true, false],
  gatk: [[4], true, false],
  touch: [[4], true, false],
  set: [[8], true, true],
  add: [[8], true, true],
  replace: [[8], true, true],
  append: [[0], true, true],
  prepend: [[0], true, true],
  delete: [[0], true, false],
  incr: [[20], true, false],
  decr: [[20], true, false],
  flush: [[0, 4], false, false],
  stat: [[0], "optional", false],
  noop: [[0], false, false],
  version: [[0], false, false],
  quit: [[0], false, false],
  saslList: [[0], false, false],
  saslAuth: [[0], true, true],
  saslStep: [[0], true, true],
} as const;

export type BinaryName = keyof typeof SHAPES;

/** Each command's opcode, and that of its quiet form. */
export const BINARY_OPCODES: Readonly<Record<BinaryName, readonly number[]>> = {
  get: [0x00, 0x09],
  getk: [0x0c, 0x0d],
  gat: [0x1d, 0x1e],
  gatk: [0x23, 0x24],
  touch: [0x1c],
  set: [0x01, 0x11],
  add: [0x02, 0x12],
  replace: [0x03, 0x13],
  append: [0x0e, 0x19],
  prepend: [0x0f, 0x1a],
  delete: [0x04, 0x14],
  incr: [0x05, 0x15],
  decr: [0x06, 0x16],
  flush: [0x08, 0x18],
  stat: [0x10],
  noop: [0x0a],
  version: [0x0b],
  quit: [0x07, 0x17],
  saslList: [0x20],
  saslAuth: [0x21],
  saslStep: [0x22],
};

export interface BinaryCommand {
  readonly name: BinaryName;
  /** A retrieval's miss is not answered, nor any other command's success. */
  readonly isQuiet: boolean;
  readonly shape: readonly [readonly number[], boolean | "optional", boolean];
}

/** By opcode. */
export const BINARY_COMMANDS: readonly (BinaryCommand | null)[] = Array.from(
  { length: 256 },
  (_, opcode) => {
    const names = Object.keys(SHAPES) as BinaryName[];
    const name = names.find((name) => BINARY_OPCODES[name].includes(opcode));
    if (name === undefined) return null;
    return { name, isQuiet: BINARY_OPCODES[name][0] !== opcode, shape: SHAPES[name] };
  },
);

/** The fields describe the request that `next` found, or else the one that is incomplete. */
export class BinaryParser {
  opcode = 0;
  opaque = 0;
  /** Exact if it is a safe integer. */
  cas = 0;
  /** The status to answer with, in place of running the command. */
  fault: number = BinaryStatus.Ok;
  /** The fault leaves the end of the request in doubt, so the stream must be given up. */
  isLost = false;
  /** Where the parts of the body lie in the input's bytes. */
  extrasStart = 0;
  keyStart = 0;
  keyEnd = 0;
  valueEnd = 0;
  valueBytesMax: number;
  readonly #input: Unread;
  /** What remains of a body that was refused. */
  #discardBytes = 0;

  constructor(input: Unread, valueBytesMax: number) {
    this.#input = input;
    this.valueBytesMax = valueBytesMax;
  }

  /** Whether there is another request: a whole one, or the header of one with a fault. */
  next(): boolean {
    const input = this.#input;
    if (this.#discardBytes > 0) {
      const count = Math.min(this.#discardBytes, input.end - input.at);
      this.#discardBytes -= count;
      input.at += count;
    }
    const { bytes, at } = input;
    if (input.end - at < PACKET_HEADER_BYTES) {
      this.opcode = this.opaque = 0;
      return false;
    }
    const bodyLength = readU32(bytes, at + 8);
    this.opcode = bytes[at + 1];
    this.opaque = opaqueOf(bytes, at);
    this.extrasStart = at + PACKET_HEADER_BYTES;
    this.keyStart = this.extrasStart + bytes[at + 4];
    this.keyEnd = this.keyStart + readU16(bytes, at + 2);
    this.valueEnd = this.extrasStart + bodyLength;
    this.fault = bytes[at] === REQUEST_MAGIC ? this.#judge() : this.#lose(BinaryStatus.Invalid);
    if (this.fault !== BinaryStatus.Ok) {
      input.at = this.extrasStart;
      this.#discardBytes = this.isLost ? Infinity : bodyLength;
      return true;
    }
    if (input.end < this.valueEnd) return false;
    this.cas = readU32(bytes, at + CAS_AT) * 2 ** 32 + readU32(bytes, at + CAS_AT + 4);
    input.at = this.valueEnd;
    return true;
  }

  /** The statuses are memcached's. */
  #judge(): number {
    const keyLength = this.keyEnd - this.keyStart;
    const valueLength = this.valueEnd - this.keyEnd;
    if (valueLength < 0) return this.#lose(BinaryStatus.UnknownCommand);
    if (keyLength > MEMCACHED_KEY_BYTES_MAX) return this.#lose(BinaryStatus.Invalid);
    const command = BINARY_COMMANDS[this.opcode];
    if (command === null) return BinaryStatus.UnknownCommand;
    const { shape } = command;
    const fits = shape[0].includes(this.keyStart - this.extrasStart) &&
      shape[1] !== (keyLength === 0) && (shape[2] || valueLength === 0);
    if (!fits) return this.#lose(BinaryStatus.Invalid);
    return valueLength > this.valueBytesMax ? BinaryStatus.TooLarge : BinaryStatus.Ok;
  }

  #lose(status: number): number {
    this.isLost = true;
    return status;
  }
}

/** Of the header at `at`. It is only ever written back, so its sign does not matter. */
export function opaqueOf(bytes: Uint8Array, at: number): number {
  return readU32(bytes, at + OPAQUE_AT) | 0;
}

/** What a response repeats of its request. */
export interface PacketId {
  opcode: number;
  opaque: number;
}

/** The caller then writes the extras, the key and the value. `cas` must be a safe integer. */
export function writeResponseHeader(
  out: Writer,
  id: PacketId,
  status: number,
  extrasLength: number,
  keyLength: number,
  valueLength: number,
  cas: number,
): void {
  const at = out.reserve(PACKET_HEADER_BYTES);
  const { view } = out;
  view.setInt32(at, RESPONSE_MAGIC << 24 | id.opcode << 16 | keyLength);
  view.setInt32(at + 4, extrasLength << 24 | status);
  view.setUint32(at + 8, extrasLength + keyLength + valueLength);
  view.setInt32(at + OPAQUE_AT, id.opaque);
  view.setUint32(at + CAS_AT, cas / 2 ** 32);
  view.setUint32(at + CAS_AT + 4, cas >>> 0);
}
