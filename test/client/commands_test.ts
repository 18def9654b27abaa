/** What the library makes of a command without a server: its keys, its order, and its reply. */
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { Reader } from "../../protocol/bytes.ts";
import { Words } from "../../protocol/text_input.ts";
import { AS_TEXT, readReply } from "../../protocol/x253_call.ts";
import { findKeys, isWrite } from "../../src/client/command_keys.ts";
import { CommandRequest } from "../../src/client/command_request.ts";
import { SlotOrder } from "../../src/client/slot_order.ts";
import { Access, COMMANDS, fitsArity, keysOf } from "../../src/commands/mod.ts";

/** Commands whose keys follow an option. All others are tried with every word a count of 2. */
const SAMPLES = {
  sort: ["k", "k LIMIT 0 1 STORE d"],
  georadius: ["k 0 0 1 km", "k 0 0 1 km ASC STOREDIST d"],
  georadiusbymember: ["k m 1 km", "k store 1 km STORE d"],
  xread: ["STREAMS a 0", "COUNT 1 streams a b 0 0"],
  xreadgroup: ["GROUP streams c STREAMS a b > >", "GROUP g c NOACK STREAMS a >"],
  memory: ["USAGE k"],
};

function wordsOf(texts) {
  const words = new Words();
  words.bytes = Buffer.from(texts.join(""));
  texts.reduce((start, { length }) => (words.add(start, start + length), start + length), 0);
  return words;
}

Deno.test("src/client/command_keys.ts agrees with the command table", () => {
  for (const command of COMMANDS.all) {
    const { name, access, keys } = command;
    assert.equal(isWrite(name), access === Access.Write, `whether ${name} writes`);
    const counts = [Math.abs(command.arity), 7].filter((count) => fitsArity(command, count));
    const samples = SAMPLES[name]?.map((line) => line.split(" ")) ??
      counts.slice(-1).map((count) => Array(count - 1).fill("2"));
    for (const texts of samples.map((args) => [name, ...args])) {
      const found = findKeys(name, { count: texts.length, text: (at) => texts[at].toLowerCase() });
      const expected = keysOf(keys, wordsOf(texts));
      assert.deepEqual(new Set(found), new Set(expected), texts.join(" "));
    }
  }
});

Deno.test("a command on several slots waits for them all, and holds back what follows", () => {
  const order = new SlotOrder();
  const [before, both, after, unrelated] = [["b"], ["a", "b"], ["b"], ["c"]]
    .map((keys, sequence) => Object.assign(new CommandRequest("DEL", keys), { sequence }));
  const offer = (request) => order.load(request, 1) || (order.hold(request), false);
  assert.deepEqual([before, both, after, unrelated].map(offer), [true, false, false, true]);
  assert.ok(order.unloaded(before));
  assert.deepEqual(order.takeWaiting().map(offer), [true, false]);
  assert.ok(order.unloaded(both));
  assert.deepEqual(order.takeWaiting().map(offer), [true]);
});

Deno.test("each type of RESP3 has its own in JavaScript", () => {
  const read = (text) => readReply(new Reader(Buffer.from(text.replaceAll(" ", "\r\n"))), AS_TEXT);
  assert.deepEqual(
    read("*9 +OK :-12 :9007199254740991 :-9007199254740993 ,-inf ,1.5e-7 _ ~1 $0  %1 $1 f *0 "),
    [
      "OK",
      -12,
      2 ** 53 - 1,
      -(2n ** 53n) - 1n,
      -Infinity,
      1.5e-7,
      null,
      new Set([""]),
      new Map([["f", []]]),
    ],
  );
  assert.deepEqual(read("*4 #t #f (123 =6 txt:ab "), [1, 0, "123", "ab"]);
  assert.throws(() => read("*2 :1 "), /past the end/);
});

Deno.test("a script that fails may have written, unlike a command", () => {
  const outcomeOf = (name, error) => {
    const request = new CommandRequest(name, ["k", 0]);
    request.result.setValue(Buffer.from(`-${error}\r\n`), 0, error.length + 3, true);
    try {
      request.reply(AS_TEXT);
    } catch ({ outcome }) {
      return outcome;
    }
  };
  assert.equal(outcomeOf("EVAL", "ERR late"), "unknown");
  for (const [name, error] of [["EVALSHA", "NOSCRIPT no"], ["EVAL_RO", "ERR"], ["LPOP", "ERR"]]) {
    assert.equal(outcomeOf(name, error), "not-applied");
  }
});

Deno.test("a word of the wrong type is named", () => {
  assert.throws(() => new CommandRequest("HSET", ["k", "f", undefined]), /argument 3 .*undefined/);
  assert.throws(() => new CommandRequest("ZADD", ["k", NaN, "m"]), /argument 2 .*NaN/);
  assert.throws(() => new CommandRequest("GET k", []), /name must be one word/);
});
