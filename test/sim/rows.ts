/** Commands that only tests have. Each is one row, and importing this file adds it to the table. */
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { NO_BYTES } from "../../protocol/bytes.ts";
import { Kind, type Request, type Result } from "../../protocol/operation.ts";
import { call, CommandError, COMMANDS, ONLY_KEYS, readInteger } from "../../src/commands/mod.ts";

const DIGITS_MAX = 16;

function valueAt(execution, words, at): Buffer | null {
  const isFound = execution.find(words.bytes, words.start(at), words.end(at));
  return isFound ? Buffer.from(execution.copyValue()) : null;
}

/** `BUMP key amount` adds to a counter, and answers with the sum. */
COMMANDS.add(call({
  name: "bump",
  arity: 3,
  writes: true,
  edit(_words, _oldLength, edit) {
    edit.set(NO_BYTES, 0, 0, DIGITS_MAX);
    return true;
  },
  run(execution, words, out) {
    const sum = Number(readInteger(words, 2)) + Number(`${valueAt(execution, words, 1) ?? 0}`);
    if (Number.isNaN(sum)) throw new CommandError("ERR that is no counter");
    const { record, writer } = execution;
    const text = Buffer.from(String(sum));
    writer.put(record, words.bytes, words.start(1), words.end(1), text, 0, text.length, 0, 0);
    out.integer(sum);
  },
}));

/** `PEEK key...` answers with the values. */
COMMANDS.add(call({
  name: "peek",
  arity: -2,
  keys: ONLY_KEYS,
  run(execution, words, out) {
    out.array(words.count - 1);
    for (let at = 1; at < words.count; at++) {
      const value = valueAt(execution, words, at);
      if (value === null) out.nil();
      else out.bytes(value, 0, value.length);
    }
  },
}));

/** Makes a request, which has its key, a Call with these words. */
export function setCall(request: Request, ...texts: string[]): Request {
  const words = request.takeWords();
  words.bytes = new TextEncoder().encode(texts.join(""));
  for (const { length } of texts) words.add(words.byteCount, words.byteCount + length);
  request.kind = Kind.Call;
  return request;
}

/** The integers, strings and nils in a Call's reply, without its arrays. */
export function itemsOf({ value, valueStart, valueEnd }: Result): (number | string | null)[] {
  const text = Buffer.from(value.subarray(valueStart, valueEnd)).toString("latin1");
  const items = [];
  for (let at = 0; at < text.length;) {
    const end = text.indexOf("\r\n", at);
    const [type, number] = [text[at], Number(text.slice(at + 1, end))];
    assert.notEqual(type, "-", text);
    at = end + 2;
    if (type === ":") items.push(number);
    else if (number < 0) items.push(null);
    else if (type === "$") items.push(text.slice(at, (at += number + 2) - 2));
  }
  return items;
}
