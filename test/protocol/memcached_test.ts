import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import fc from "fast-check";
import { FormatError } from "../../protocol/bytes.ts";
import {
  BAD_FORMAT,
  LINE_BYTES_MAX,
  MemcachedParser,
  TOO_LARGE,
} from "../../protocol/memcached.ts";
import { InputBuffer } from "../../src/frontend/input_buffer.ts";

/** Each request's fault, or its command, key and data, when `text` comes in pieces of these sizes. */
function parse(text, sizes = [Infinity], found = []) {
  const stream = Buffer.from(text, "latin1");
  const input = new InputBuffer();
  const parser = new MemcachedParser(input, 20);
  for (let at = 0, turn = 0; at < stream.length; turn++) {
    const piece = stream.subarray(at, at += sizes[turn % sizes.length]);
    input.append(piece, 0, piece.length, false);
    while (parser.next()) {
      const { words, dataStart, dataEnd } = parser;
      const data = Buffer.from(words.bytes.subarray(dataStart, dataEnd)).toString("latin1");
      found.push(parser.fault ?? [parser.command, words.count > 1 ? words.text(1) : "", data]);
    }
  }
  return found;
}

const sizes = fc.array(fc.integer({ min: 1, max: 40 }), { minLength: 1 });

Deno.test("memcached values come out as they went in, however the stream is cut", () => {
  const value = fc.string({ unit: fc.constantFrom(..."\r\n a\0\xff"), maxLength: 25, size: "max" });
  const property = fc.property(fc.array(value), sizes, (values, sizes) => {
    const text = values.map((value) => `set k 0 0 ${value.length}\r\n${value}\r\nget a b\n`);
    const expected = values.flatMap((value) => [
      value.length > 20 ? TOO_LARGE : ["set", "k", value],
      ["get", "a", ""],
    ]);
    assert.deepEqual(parse(text.join(""), sizes), expected);
  });
  fc.assert(property, { seed: 1, numRuns: 500 });
});

Deno.test("memcached noise parses the same however it is cut", () => {
  const piece = fc.constantFrom(
    ...["set k 0 0 ", "cas k 1 1 1 ", "get", "gat ", "delete k ", "flush_all", " noreply"],
    ...[" ", "\r\n", "\r\n", "\n", "\r", "0", "2", "-", "k"],
  );
  const property = fc.property(fc.array(piece, { maxLength: 30 }), sizes, (pieces, sizes) => {
    const outcome = (sizes) => {
      const found = [];
      try {
        return parse(pieces.join(""), sizes, found);
      } catch (error) {
        if (!(error instanceof FormatError)) throw error;
        return [...found, error.message];
      }
    };
    assert.deepEqual(outcome(sizes), outcome([Infinity]));
  });
  fc.assert(property, { seed: 1, numRuns: 5000 });
});

Deno.test("the data of a refused memcached store is never run as a command", () => {
  for (const line of [`set ${"k".repeat(251)} 0 0`, "set k x 0", "set k 4294967296 0"]) {
    assert.deepEqual(parse(`${line} 9\r\nflush_all\r\nquit\r\n`), [BAD_FORMAT, ["quit", "", ""]]);
  }
});

Deno.test("an endless line or another protocol ends a memcached stream", () => {
  assert.throws(() => parse("get " + "k ".repeat(LINE_BYTES_MAX), [4096]), FormatError);
  assert.throws(() => parse("\x80\x00"), /cannot start with this byte/);
  assert.throws(() => parse("POST / HTTP/1.1\r\n\r\nflush_all\r\n"), /not HTTP/);
});
