/**
 * What nodes tell each other of clients that wait for a key. A **waiter** joins the key's line with an
 * operation of the kind `Wait`. `link.md` gives the bytes, and the frames that wake and remove it.
 */
import { Buffer } from "node:buffer";
import { cloneBytes, copyBytes, Reader, Writer } from "./bytes.ts";

/** What a waiter should do about a key. It is a hint: only the command itself decides. */
export const Verdict = {
  /** There is nothing to take. */
  Empty: 0,
  /** All that there is belongs to those ahead. */
  Behind: 1,
  Ready: 2,
  WrongType: 3,
  /** These two are for the member of a consumer group. */
  NoStream: 4,
  NoGroup: 5,
  /** A node has no room for another waiter. */
  Full: 6,
} as const;

/** What a waiter wants of its key. */
export interface Demand {
  readonly type: number;
  /** The most elements that it takes. 0 for one that only reads. */
  readonly count: number;
  /** The consumer group, or null. */
  readonly group: Uint8Array | null;
  /** One that only reads waits for an entry beyond this id. Null stands for the stream's last. */
  afterId: bigint | null;
}

/** Names a waiter in the whole cluster. */
export interface WaiterName {
  readonly node: number;
  readonly ticket: number;
}

export interface WaitRequest extends WaiterName {
  /** Orders a line, lowest first. A newcomer has 0, and is given one. */
  readonly place: number;
  /** It was in line in an earlier term, or over a link that has closed. */
  readonly isReturning: boolean;
  readonly demand: Demand;
}

export interface WaitAnswer {
  readonly verdict: number;
  /** It is in line unless the verdict is `Ready` or `Full`. */
  readonly place: number;
  readonly afterId: bigint;
}

export const WAITER_NAME_BYTES = 12;

const IS_RETURNING = 1;
const HAS_ID = 2;
const HAS_GROUP = 4;

const KEPT_BYTES_MAX = 4096;

const out = new Writer();

/** Each lives for one operation. A small array of its own would cost several times as much to make and to view. */
function take(): Uint8Array {
  const bytes = Buffer.allocUnsafe(out.length);
  copyBytes(bytes, 0, out.bytes, 0, out.length);
  if (out.length > KEPT_BYTES_MAX) out.release();
  out.length = 0;
  return bytes;
}

function writeWaiterName({ node, ticket }: WaiterName): void {
  out.u32(node);
  out.f64(ticket);
}

export function encodeWaiterName(name: WaiterName): Uint8Array {
  writeWaiterName(name);
  return take();
}

export function readWaiterName(input: Reader): WaiterName {
  return { node: input.u32(), ticket: input.f64() };
}

export function encodeWaitRequest(request: WaitRequest): Uint8Array {
  const { type, count, group, afterId } = request.demand;
  writeWaiterName(request);
  out.f64(request.place);
  out.f64(count);
  out.u8(type);
  out.u8(
    (request.isReturning ? IS_RETURNING : 0) | (afterId === null ? 0 : HAS_ID) |
      (group === null ? 0 : HAS_GROUP),
  );
  if (afterId !== null) writeId(afterId);
  if (group !== null) out.bytes32(group);
  return take();
}

/** It keeps nothing of the bytes. */
export function decodeWaitRequest(bytes: Uint8Array): WaitRequest {
  const input = new Reader(bytes);
  const { node, ticket } = readWaiterName(input);
  const [place, count, type, mask] = [input.f64(), input.f64(), input.u8(), input.u8()];
  const afterId = mask & HAS_ID ? readId(input) : null;
  const group = mask & HAS_GROUP ? cloneBytes(bytes, input.skip(input.u32()), input.at) : null;
  const isReturning = (mask & IS_RETURNING) !== 0;
  return { node, ticket, place, isReturning, demand: { type, count, group, afterId } };
}

export function encodeWaitAnswer({ verdict, place, afterId }: WaitAnswer): Uint8Array {
  out.u8(verdict);
  out.f64(place);
  writeId(afterId);
  return take();
}

export function readWaitAnswer(input: Reader): WaitAnswer {
  return { verdict: input.u8(), place: input.f64(), afterId: readId(input) };
}

function writeId(id: bigint): void {
  const at = out.reserve(16);
  out.view.setBigUint64(at, id >> 64n);
  out.view.setBigUint64(at + 8, id);
}

function readId(input: Reader): bigint {
  const at = input.skip(16);
  return input.view.getBigUint64(at) << 64n | input.view.getBigUint64(at + 8);
}
