/**
 * X253's frames as clients and servers write and read them; `README.md` is the specification.
 * `x253_scanner.ts` finds where a frame ends, so the readers here are given whole bodies.
 */
import { FormatError, type Reader, type Writer, writeU16 } from "./bytes.ts";
import { beginFrame } from "./link.ts";
import { Status } from "./operation.ts";

export { beginFrame, readJson, writeJsonFrame } from "./link.ts";

export const VERSION = 1;

export const Opcode = {
  Put: 0x01,
  Get: 0x02,
  Values: 0x03,
  Delete: 0x04,
  Use: 0x05,
  Hello: 0x10,
  Welcome: 0x11,
  Operate: 0x12,
  Results: 0x13,
  SendMap: 0x14,
  Map: 0x15,
  Admin: 0x16,
  AdminReply: 0x17,
  Auth: 0x18,
  Renew: 0x19,
  Lease: 0x1a,
  Invalidate: 0x1b,
  Dropped: 0x1c,
  Call: 0x1d,
  Reply: 0x1e,
  StopServer: 0x21,
  StartServer: 0x22,
  SendKeyRange: 0x23,
  KeyRange: 0x24,
  NeighborList: 0x25,
  DeadNeighbor: 0x26,
  SendKeyServerMapping: 0x41,
  ServerList: 0x42,
  SendStats: 0x43,
  Stats: 0x44,
  ReplicatedPut: 0x61,
  ReplicatedDelete: 0x62,
  Ack: 0x81,
  Error: 0x82,
  Inspect: 0x90,
  InspectReply: 0x91,
} as const;

/** Below 256, a code is an operation's error status. */
export const ErrorCode = {
  ...Status,
  UnknownOpcode: 256,
  Malformed: 257,
  Truncated: 258,
  TimedOut: 259,
  ReplyTooLarge: 260,
  UseTcp: 261,
  LinkOnly: 262,
  NotANode: 263,
  Version: 264,
  Busy: 265,
  Refused: 266,
  Denied: 267,
} as const;

/** `opcode:1 id:2`. */
export const HEADER_BYTES = 3;
/** `opcode:1 id:2 length:4`. */
export const EXTENSION_HEADER_BYTES = 7;
/** In Values, the length of a value that is not there. */
export const ABSENT = 0xffffffff;
/** In Dropped, says that the client has dropped every copy and will keep no more. */
export const DROPPED_ALL = 0xffffffff;
/** The most that UDP carries over IPv4. */
export const DATAGRAM_BYTES_MAX = 65_507;

const encoder = new TextEncoder();
const decoder = new TextDecoder();

/** Whether frames with this opcode, known or not, give their length after the id. */
export function carriesLength(opcode: number): boolean {
  return (opcode >= 0x10 && opcode <= 0x1f) || (opcode >= 0x60 && opcode <= 0x7f) ||
    (opcode >= 0x90 && opcode <= 0xbf);
}

/** Where a frame's body starts, from the frame's start. */
export function bodyOffset(opcode: number): number {
  return carriesLength(opcode) ? EXTENSION_HEADER_BYTES : HEADER_BYTES;
}

export function opcodeText(opcode: number): string {
  return `0x${opcode.toString(16).padStart(2, "0")}`;
}

/** All of an Ack or a Send-Stats, and the start of any other frame. */
export function writeHeader(out: Writer, opcode: number, id: number): void {
  const at = out.reserve(HEADER_BYTES);
  const bytes = out.bytes;
  bytes[at] = opcode;
  writeU16(bytes, at + 1, id);
}

function writeCount(out: Writer, count: number): void {
  if (count > 0xffff) throw new RangeError(`${count} does not fit a 2-byte count or length`);
  out.u16(count);
}

/** Get, Delete or Send-Key-Server-Mapping. */
export function writeKeys(out: Writer, opcode: number, id: number, keys: Uint8Array[]): void {
  writeHeader(out, opcode, id);
  writeCount(out, keys.length);
  for (const key of keys) out.bytes32(key);
}

/** Use, Stop-Server, Start-Server or Send-Key-Range. */
export function writeMessage(out: Writer, opcode: number, id: number, message: string): void {
  writeHeader(out, opcode, id);
  writeText16(out, message);
}

function writeText16(out: Writer, text: string): void {
  const bytes = encoder.encode(text);
  writeCount(out, bytes.length);
  out.raw(bytes);
}

export function readText16(body: Reader): string {
  return decoder.decode(body.bytes.subarray(body.skip(body.u16()), body.at));
}

/** Slots, both included. */
export interface KeyRange {
  first: number;
  last: number;
}

export function writeKeyRange(out: Writer, id: number, range: KeyRange | null): void {
  writeHeader(out, Opcode.KeyRange, id);
  out.text32(range === null ? "" : String(range.first));
  out.text32(range === null ? "" : String(range.last));
}

export function writeStats(out: Writer, id: number, stats: unknown): void {
  writeHeader(out, Opcode.Stats, id);
  out.text32(JSON.stringify(stats));
}

/** Messages may quote a request, and are cut so that they always fit. */
const MESSAGE_CHARACTERS_MAX = 2000;

export function writeError(out: Writer, id: number, code: number, message: string): void {
  writeHeader(out, Opcode.Error, id);
  out.u16(code);
  writeText16(out, message.slice(0, MESSAGE_CHARACTERS_MAX));
}

export function readError(body: Reader): { code: number; message: string } {
  return { code: body.u16(), message: readText16(body) };
}

export function writeWelcome(out: Writer, id: number, wallMs: number): void {
  const lengthAt = beginFrame(out, Opcode.Welcome, id);
  out.u16(VERSION);
  out.f64(wallMs);
  out.endLength(lengthAt);
}

export function writeAuth(out: Writer, id: number, secret: Uint8Array): void {
  writeHeader(out, Opcode.Auth, id);
  out.bytes32(secret);
}

/** A frame whose body is one number: Send-Map, Renew, Lease or Dropped. */
export function writeNumber(out: Writer, opcode: number, id: number, number: number): void {
  const lengthAt = beginFrame(out, opcode, id);
  out.u32(number);
  out.endLength(lengthAt);
}

/**
 * Starts Operate, whose `number` is a keyspace's id, or Results, whose `number` is the epoch. Write
 * the `count` operations or results, then pass what this returns to `Writer.endLength`.
 */
export function beginBatch(
  out: Writer,
  opcode: number,
  id: number,
  number: number,
  count: number,
): number {
  const lengthAt = beginFrame(out, opcode, id);
  out.u32(number);
  writeCount(out, count);
  return lengthAt;
}

/** Input that cannot be cut into frames, so that nothing after it can be read. */
export class FrameError extends FormatError {
  readonly code: number;

  constructor(code: number, message: string) {
    super(message);
    this.code = code;
  }
}
