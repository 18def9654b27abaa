/** Drives one server that speaks memcached's text protocol. A batch is one get, or many sets. */
import { Writer } from "../../protocol/bytes.ts";
import { credentialsOf } from "../client/credentials.ts";
import type { SecurityOptions } from "../client/mod.ts";
import type { Driver } from "./driver.ts";
import {
  lineText,
  NO_BLOCK,
  type PendingCommand,
  readNumber,
  TextPipeline,
  unreadable,
} from "./text_pipeline.ts";

const SPACE = 32;
const KEY_AT = "VALUE ".length;
/** In a command's cursor, which otherwise counts the sets that have been answered. */
const ENDED = Infinity;

/** It presents no secret: a server without logins would store one as a value. */
export async function connectMemcached(
  address: string,
  { tls }: SecurityOptions = {},
): Promise<Driver> {
  const asked = new AskedKeys();
  const pipeline = new TextPipeline(address, credentialsOf({ tls }), {
    parseLine: (command, bytes, start, end) => parseLine(asked, command, bytes, start, end),
    isComplete: (command) => command.cursor >= command.count,
    greet(pipeline) {
      asked.clear();
      const reply = pipeline.begin(1, false);
      pipeline.ascii("version\r\n");
      return reply;
    },
  });
  await pipeline.open();
  return {
    get(keys) {
      const reply = pipeline.begin(keys.length, true);
      pipeline.ascii("get");
      for (const key of keys) {
        pipeline.out.u8(SPACE);
        pipeline.out.raw(key);
        asked.push(key);
      }
      pipeline.endLine();
      return reply;
    },
    put(keys, values) {
      const reply = pipeline.begin(keys.length, false);
      for (let index = 0; index < keys.length; index++) {
        pipeline.ascii("set ");
        pipeline.out.raw(keys[index]);
        pipeline.ascii(" 0 0 ");
        pipeline.numberLine(values[index].length);
        pipeline.out.raw(values[index]);
        pipeline.endLine();
      }
      return reply;
    },
    close: () => pipeline.close(),
  };
}

function parseLine(
  asked: AskedKeys,
  command: PendingCommand,
  bytes: Uint8Array,
  start: number,
  end: number,
): number {
  const { values, count } = command;
  if (!command.reads) {
    if (!startsWith(bytes, start, "STORED") && !startsWith(bytes, start, "VERSION")) {
      command.error = lineText(bytes, start, end);
    }
    command.cursor++;
  } else if (startsWith(bytes, start, "VALUE ")) {
    while (values.length < count && !asked.shiftIs(bytes, start + KEY_AT)) values.push(null);
    if (values.length === count) throw unreadable(bytes, start, end);
    let lengthAt = end;
    while (bytes[lengthAt - 1] !== SPACE) lengthAt--;
    return readNumber(bytes, lengthAt, end);
  } else {
    if (!startsWith(bytes, start, "END")) command.error = lineText(bytes, start, end);
    for (; values.length < count; values.push(null)) asked.shiftIs(bytes, start);
    command.cursor = ENDED;
  }
  return NO_BLOCK;
}

function startsWith(bytes: Uint8Array, start: number, word: string): boolean {
  for (let at = 0; at < word.length; at++) {
    if (bytes[start + at] !== word.charCodeAt(at)) return false;
  }
  return true;
}

/** The keys of unanswered gets, in order. A reply passes over its misses in silence. */
class AskedKeys {
  /** Each key with a space after it, as a VALUE line has. */
  readonly #queue = new Writer();
  #head = 0;

  push(key: Uint8Array): void {
    const queue = this.#queue;
    if (this.#head * 2 > queue.length) {
      queue.bytes.copyWithin(0, this.#head, queue.length);
      queue.length -= this.#head;
      this.#head = 0;
    }
    queue.raw(key);
    queue.u8(SPACE);
  }

  /** Removes the first key, and says whether it is the one at `at`. */
  shiftIs(bytes: Uint8Array, at: number): boolean {
    const keys = this.#queue.bytes;
    let difference = 0;
    do difference |= keys[this.#head] ^ bytes[at++]; while (keys[this.#head++] !== SPACE);
    return difference === 0;
  }

  clear(): void {
    this.#head = this.#queue.length = 0;
  }
}
