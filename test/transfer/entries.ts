/** Any entry that Weft can store, and the files that spell it. */
import { Buffer, isUtf8 } from "node:buffer";
import fc from "fast-check";
import { formatLines } from "../../src/transfer/mod.ts";

export const LATEST_MS = Number.MAX_SAFE_INTEGER;
export const YEAR_2100_MS = 4_102_444_800_000;

const text = fc.oneof(
  fc.string({ unit: "binary" }),
  fc.string({ unit: fc.constantFrom(...' \t\r\n",;\\\ufeffa') }),
);
export const smallBytes = fc.oneof(fc.uint8Array(), text).map((one) => Buffer.from(one));

/** Mostly a few bytes, and now and then one of these lengths. */
export function bytesUpTo(...lengths) {
  const filled = fc.tuple(fc.constantFrom(0, ...lengths), smallBytes)
    .map(([length, fill]) => Buffer.alloc(length, fill.length > 0 ? fill : 0));
  return fc.oneof(smallBytes, smallBytes, filled);
}

export const anyFlags = fc.oneof(fc.constant(0), fc.integer({ min: 0, max: 2 ** 32 - 1 }));

export const anyEntry = fc.record({
  key: bytesUpTo(255, 256, 65_535),
  value: bytesUpTo(255, 256),
  expiresAtMs: fc.oneof(
    fc.constantFrom(0, LATEST_MS),
    fc.integer({ min: YEAR_2100_MS, max: LATEST_MS }),
  ),
  flags: anyFlags,
});

export function jsonLines(entries) {
  return [...formatLines(entries)].join("");
}

/** As a program would write one: text in quotes, and other bytes in base64. */
function table(entries, delimiter) {
  const cells = (bytes) => {
    const buffer = Buffer.from(bytes);
    return isUtf8(buffer)
      ? [`"${buffer.toString().replaceAll('"', '""')}"`, ""]
      : ["", buffer.toString("base64")];
  };
  return [
    ["key", "keyBase64", "value", "valueBase64", "expiresAtMs", "flags"],
    ...entries.map((one) => [
      ...cells(one.key),
      ...cells(one.value),
      one.expiresAtMs || "",
      one.flags || "",
    ]),
  ].map((row) => `${row.join(delimiter)}\n`).join("");
}

/** A table cannot spell the empty key, since an empty cell is far more often a mistake. */
const inTables = (entry) => entry.key.length > 0;

export const FORMATS = {
  jsonl: { write: jsonLines, holds: () => true },
  csv: { write: (entries) => table(entries, ","), holds: inTables },
  tsv: { write: (entries) => table(entries, "\t"), holds: inTables },
};

/** For comparing. */
export function plain({ key, value, expiresAtMs, flags }) {
  const latin1 = (bytes) => Buffer.from(bytes).toString("latin1");
  return { key: latin1(key), value: latin1(value), expiresAtMs, flags };
}
