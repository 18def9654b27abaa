/**
 * Writes RDB as Redis 7.0 loads it. Collections take the plain layouts, a count and then the elements,
 * which every later Redis and Valkey reads too and packs by its own settings. Nothing is compressed.
 */
import type { Writer } from "../../protocol/bytes.ts";
import { writeLatin1 } from "../../protocol/text_output.ts";
import { LengthPrefix, RDB_VERSION_7_0, RdbOpcode, RdbType } from "./format.ts";

/** What each type is written as, by Redis's name for it. */
export const WRITTEN_TYPES = {
  string: RdbType.String,
  list: RdbType.List,
  set: RdbType.Set,
  zset: RdbType.SortedSet,
  hash: RdbType.Hash,
  stream: RdbType.Stream2,
} as const;

/** Any number of 64 bits is written as a length. A negative one wraps. */
export function writeRdbLength(out: Writer, length: number | bigint): void {
  if (length < 0 || length > 0xffffffff) {
    out.u8(LengthPrefix.Bits64);
    out.i64(BigInt(length));
  } else if (length < 1 << 6) out.u8(Number(length));
  else if (length < 1 << 14) out.u16(LengthPrefix.Bits14 << 8 | Number(length));
  else {
    out.u8(LengthPrefix.Bits32);
    out.u32(Number(length));
  }
}

export function writeRdbString(
  out: Writer,
  bytes: Uint8Array,
  start = 0,
  end: number = bytes.length,
): void {
  writeRdbLength(out, end - start);
  out.raw(bytes, start, end);
}

/** It follows its member. */
export function writeRdbScore(out: Writer, score: number): void {
  const at = out.reserve(8);
  out.view.setFloat64(at, score, true);
}

export function writeRdbTime(out: Writer, unixMs: number): void {
  const at = out.reserve(8);
  out.view.setBigInt64(at, BigInt(Math.floor(unixMs)), true);
}

/** A file goes on with databases and their keys, and ends with `RdbOpcode.End` and its checksum. */
export function writeRdbHeader(out: Writer, facts: Record<string, string>): void {
  writeLatin1(out, `REDIS${`${RDB_VERSION_7_0}`.padStart(4, "0")}`);
  for (const pair of Object.entries(facts)) {
    out.u8(RdbOpcode.Aux);
    for (const text of pair) {
      writeRdbLength(out, text.length);
      writeLatin1(out, text);
    }
  }
}

export function writeRdbDatabase(out: Writer, number: number): void {
  out.u8(RdbOpcode.SelectDatabase);
  writeRdbLength(out, number);
}

/** Its value comes next. An expiry of 0 is none. */
export function writeRdbKey(
  out: Writer,
  key: Uint8Array,
  type: RdbType,
  expiresAtMs: number,
): void {
  if (expiresAtMs !== 0) {
    out.u8(RdbOpcode.ExpiryMs);
    writeRdbTime(out, expiresAtMs);
  }
  out.u8(type);
  writeRdbString(out, key);
}
