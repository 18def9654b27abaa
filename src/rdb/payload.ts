/**
 * What DUMP gives and RESTORE takes.
 *
 *     payload: type:1 value version:2 checksum:8
 */
import { equalBytes, type Writer } from "../../protocol/bytes.ts";
import { Crc64 } from "./crc64.ts";
import { RdbError } from "./error.ts";
import { CHECKSUM_BYTES, RDB_VERSION_7_0, RdbType, StringPrefix } from "./format.ts";
import { RdbInput } from "./input.ts";

const TRAILER_BYTES = 2 + CHECKSUM_BYTES;

/** Makes one of the type and the value that lie from `start` on. */
export function endPayload(out: Writer, start: number): void {
  const at = out.reserve(2);
  out.view.setUint16(at, RDB_VERSION_7_0, true);
  out.raw(new Crc64().update(out.bytes, start, out.length).digest());
}

/** `body` is for `readRdbValue`. Null if the checksum is wrong. */
export function openPayload(payload: Uint8Array): { body: Uint8Array; version: number } | null {
  const end = payload.length - TRAILER_BYTES;
  if (end < 0) return null;
  const checksum = new Crc64().update(payload, 0, end + 2).digest();
  if (!equalBytes(checksum, 0, payload, end + 2, CHECKSUM_BYTES)) return null;
  return { body: payload.subarray(0, end), version: payload[end] | payload[end + 1] << 8 };
}

/** The length that it gives for its string, unchecked. Null if it holds something else, or gives none. */
export function claimedStringLength(payload: Uint8Array): number | null {
  if (payload[0] !== RdbType.String) return null;
  const input = new RdbInput({ byteCount: payload.length }, false);
  input.add(payload);
  let length: number | null = null;
  const read = () => {
    input.u8();
    if (payload[1] !== StringPrefix.Lzf) return length = input.bytes().length;
    input.u8();
    input.length();
    return length = input.length();
  };
  try {
    while (!input.tries(read)) input.refill();
  } catch (error) {
    if (!(error instanceof RdbError)) throw error;
  }
  return length;
}
