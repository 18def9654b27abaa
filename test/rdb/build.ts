/** Builds dumps byte by byte, apart from Weft's own writer, for what no server at hand writes. */
import { Buffer } from "node:buffer";
import { Crc64 } from "../../src/rdb/mod.ts";

/** Joins bytes, lists of them, and text with one character for each. */
export function join(...pieces) {
  return Buffer.concat(
    pieces.flat(Infinity).map((one) =>
      typeof one === "number" ? Buffer.of(one) : Buffer.from(one, "latin1")
    ),
  );
}

export function little(byteCount, value) {
  const bytes = Buffer.alloc(8);
  bytes.writeBigInt64LE(BigInt.asIntN(64, BigInt(value)));
  return bytes.subarray(0, byteCount);
}

export function length(value) {
  if (value < 64) return join(value);
  const [prefix, byteCount] = value < 2 ** 32 ? [0x80, 4] : [0x81, 8];
  return join(prefix, little(byteCount, value).reverse());
}

export function string(...pieces) {
  const bytes = join(pieces);
  return join(length(bytes.length), bytes);
}

export function dump(header, ...records) {
  const body = join(header, records, 0xff);
  return header < "REDIS0005" ? body : join(body, new Crc64().update(body).digest());
}

/** Of short strings, and bigints. */
export function listpack(...items) {
  const entries = join(items.map((item) => {
    const data = typeof item === "bigint"
      ? join(0xf4, little(8, item))
      : join(0x80 | item.length, item);
    return [data, data.length];
  }));
  return string(little(4, entries.length + 7), little(2, items.length), entries, 0xff);
}

/** Of short strings. */
export function ziplist(...items) {
  const entries = items.map((item, at) => join(at && items[at - 1].length + 2, item.length, item));
  const size = join(entries).length + 11;
  const lastAt = size - 1 - entries.at(-1).length;
  return string(little(4, size), little(4, lastAt), little(2, items.length), entries, 0xff);
}
