import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import fc from "fast-check";
import { FormatError, Writer } from "../../protocol/bytes.ts";
import { INLINE_BYTES_MAX, RespParser } from "../../protocol/resp.ts";
import { OK, Verbatim, writeError, writeReply } from "../../protocol/resp_reply.ts";
import { InputBuffer } from "../../src/frontend/input_buffer.ts";
import { encodeCommand } from "../support/peers.ts";

/** The requests in `text`, and then its error, when it arrives in pieces of these sizes. */
function parse(text, sizes = [Infinity]) {
  const stream = Buffer.from(text, "latin1");
  const parser = new RespParser(1000);
  const input = new InputBuffer();
  const found = [];
  try {
    for (let at = 0, turn = 0; at < stream.length; turn++) {
      const piece = stream.subarray(at, at += sizes[turn % sizes.length]);
      input.append(piece, 0, piece.length, false);
      while (parser.next(input)) {
        const { words } = parser;
        found.push(Array.from({ length: words.count }, (_, index) => words.view(index)));
      }
    }
  } catch (error) {
    if (!(error instanceof FormatError)) throw error;
    found.push(error.message);
  }
  assert.equal(stream.toString("latin1"), text);
  // Read last, since a request's bytes must outlast all later input.
  return found.map((words) => words.map?.((word) => Buffer.from(word).toString("latin1")) ?? words);
}

const sizes = fc.array(fc.integer({ min: 1, max: 40 }), { minLength: 1 });
const word = fc.uint8Array().map((bytes) => Buffer.from(bytes).toString("latin1"));

Deno.test("RESP requests come out as they went in, however the stream is cut", () => {
  const commands = fc.array(fc.array(word, { minLength: 1, maxLength: 30, size: "max" }));
  const property = fc.property(commands, sizes, (commands, sizes) => {
    assert.deepEqual(parse(commands.map(encodeCommand).join(""), sizes), commands);
  });
  fc.assert(property, { seed: 1, numRuns: 300 });
});

Deno.test("RESP noise gives requests or a format error, the same however it is cut", () => {
  const piece = fc.constantFrom(..."*$-019 \"'\\x\r\na", "\r\n", "*1\r\n", "*2\r\n", "$1\r\na\r\n");
  const property = fc.property(fc.array(piece, { maxLength: 30 }), sizes, (pieces, sizes) => {
    assert.deepEqual(parse(pieces.join(""), sizes), parse(pieces.join("")));
  });
  fc.assert(property, { seed: 1, numRuns: 5000 });
});

Deno.test("inline commands take quotes and escapes", () => {
  assert.deepEqual(parse(`\r\n SET\ta  "b \\x41\\n\\"\\xg" 'c\\'\\n' ""\n*0\r\n*-1\r\nPING\r\n`), [
    ["SET", "a", 'b A\n"xg', "c'\\n", ""],
    ["PING"],
  ]);
});

Deno.test("malformed RESP names its fault before any of it is buffered", () => {
  for (
    const [text, fault] of [
      ["*x", /invalid multibulk length/],
      ["*1048577\r\n", /invalid multibulk length/],
      ["*1111111111111111", /invalid multibulk length/],
      ["*1\r\n:", /expected '\$', got ':'/],
      ["*1\r\n$-1\r\n", /invalid bulk length/],
      ["*1\r\n$01\r\n", /invalid bulk length/],
      ["*1\r\n$1001\r\n", /a request may have 1000 bytes/],
      ["*1\r\n$1\r\nab\r\n", /longer than its length/],
      ['GET "a\n', /unbalanced quotes/],
      ['GET "a"b\n', /unbalanced quotes/],
      ["a".repeat(INLINE_BYTES_MAX + 1), /too big inline request/],
    ]
  ) assert.match(parse(text)[0], fault);
});

Deno.test("replies take the form of the connection's RESP version", () => {
  const written = (write) => {
    const out = new Writer();
    write(out);
    return Buffer.from(out.take()).toString("latin1").replaceAll("\r\n", "|");
  };
  const reply = { a: [null, -10, OK], b: new Set([new Verbatim("t")]) };
  assert.equal(
    written((out) => writeReply(out, reply, 2)),
    "*4|$1|a|*3|$-1|:-10|+OK|$1|b|*1|$1|t|",
  );
  assert.equal(
    written((out) => writeReply(out, reply, 3)),
    "%2|$1|a|*3|_|:-10|+OK|$1|b|~1|=5|txt:t|",
  );
  assert.equal(written((out) => writeError(out, "ERR a\r\n+OK\x1b")), "-ERR a  +OK |");
});
