/** Damaged requests of each dialect: cut short, split anywhere, and with lengths that lie. */
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import fc from "fast-check";
import { BinaryParser } from "../../protocol/memcached_binary.ts";
import { InputBuffer } from "../../src/frontend/input_buffer.ts";
import { Cluster } from "../sim/cluster.ts";
import { Random } from "../sim/random.ts";
import { BINARY } from "./binary_suite.ts";
import { TOKEN } from "./differential.ts";
import { META } from "./meta_suite.ts";
import { packet, responsesOf } from "./packets.ts";
import { SimClient } from "./sim_client.ts";

const sizes = fc.array(fc.integer({ min: 1, max: 60 }), { minLength: 1 });
const bytes = (maxLength: number) => fc.string({ unit: "binary-ascii", maxLength, size: "max" });

/** Each request's fault, or its parts, when `text` comes in pieces of these sizes. */
function parse(text: string, sizes = [Infinity]) {
  const stream = Buffer.from(text, "latin1");
  const input = new InputBuffer();
  const parser = new BinaryParser(input, 20);
  const found = [];
  for (let at = 0, turn = 0; at < stream.length; turn++) {
    const piece = stream.subarray(at, at += sizes[turn % sizes.length]);
    input.append(piece, 0, piece.length, false);
    while (parser.next()) {
      const { fault, opaque, extrasStart, keyStart, keyEnd, valueEnd } = parser;
      const part = (start, end) => Buffer.from(input.bytes.subarray(start, end)).toString("latin1");
      const key = fault || part(keyStart, keyEnd);
      found.push(fault || [opaque, keyStart - extrasStart, key, part(keyEnd, valueEnd)]);
    }
    assert(input.length < 24 + 20 + 250 + 20, "it holds no more than the largest request");
  }
  return found;
}

Deno.test("binary values come out as they went in, however the stream is cut", () => {
  const request = fc.record({ key: bytes(9), value: bytes(25), opaque: fc.nat() })
    .map((fields) => ({ ...fields, key: `k${fields.key}`, opcode: 1, extras: "\x80".repeat(8) }));
  const property = fc.property(fc.array(request), sizes, (requests, sizes) => {
    assert.deepEqual(
      parse(requests.map(packet).join(""), sizes),
      requests.map(({ opaque, key, value }) => value.length > 20 ? 3 : [opaque, 8, key, value]),
    );
  });
  fc.assert(property, { seed: 1, numRuns: 500 });
});

Deno.test("binary headers whose lengths lie parse the same however they are cut", () => {
  const request = fc.record({
    opcode: fc.integer({ min: 0, max: 0x26 }),
    extras: fc.constantFrom(0, 0, 4, 8, 20, 255).map((length) => "\x80".repeat(length)),
    key: fc.constantFrom(0, 1, 1, 250, 251).map((length) => "k".repeat(length)),
    value: fc.constantFrom("", "", "v", "\x80".repeat(30)),
    bodyLength: fc.constantFrom(undefined, undefined, undefined, 0, 9, 33, 2 ** 31, 2 ** 32 - 1),
  });
  const property = fc.property(fc.array(request), sizes, (requests, sizes) => {
    const text = requests.map(packet).join("");
    assert.deepEqual(parse(text, sizes), parse(text));
  });
  fc.assert(property, { seed: 1, numRuns: 3000 });
});

function damage(text: string, random: Random): string {
  // Lengths are near the start of a request.
  const at = random.integer(0, Math.min(text.length - 1, random.pick([12, 40, Infinity])));
  const byte = random.pick([
    ..."019 \r\n\0\x01\x80\xff",
    String.fromCharCode(random.integer(0, 255)),
  ]);
  return text.slice(0, at) + random.pick([byte, "", byte + text[at]]) + text.slice(at + 1);
}

for (const [name, suite] of Object.entries({ meta: META, binary: BINARY })) {
  Deno.test(`damaged ${name} requests get the same replies however they are split`, () => {
    const clusters = [0, 1].map(() => new Cluster({ nodes: 1 }));
    // So that no request waits for the feature level.
    for (const cluster of clusters) new SimClient(cluster).ask("md k I\r\n");
    const random = new Random(1);
    for (let round = 0; round < 1000; round++) {
      const commands = Array.from({ length: random.integer(1, 6) }, () => {
        const command = suite.randomCommand(random).replace(TOKEN, "5");
        return random.chance(0.3) ? damage(command, random) : command;
      }).join("");
      const text = commands.slice(
        0,
        random.chance(0.3) ? random.integer(1, commands.length) : undefined,
      );
      const [whole, split] = clusters.map((cluster, index) => {
        const client = new SimClient(cluster);
        if (index === 0) client.session.received(Buffer.from(text, "latin1"));
        const early = index === 0 ? client.read() : client.ask(text);
        client.session.halfClosed();
        const replies = early + client.read();
        assert(client.ended, JSON.stringify(text));
        // Times and tokens are each cluster's own.
        if (text[0] !== "\x80") return replies.replace(/(?<= [clt]|=|VALUE .* )\d+/g, "");
        return responsesOf(replies).map(({ opcode, status, opaque }) => [opcode, status, opaque]);
      });
      assert.deepEqual(split, whole, JSON.stringify(text));
    }
  });
}
