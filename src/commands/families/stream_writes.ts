/** Adding to a stream, and taking from it. */
import { ValueType } from "../../../protocol/operation.ts";
import type { RespWriter } from "../../../protocol/resp_reply.ts";
import type { Words } from "../../../protocol/text_input.ts";
import type { Collection } from "../../storage/mod.ts";
import { readInteger, readNumber } from "../rows/arguments.ts";
import { call } from "../rows/call.ts";
import type { CommandRow } from "../rows/command.ts";
import { CommandError, NO_SUCH_KEY, SYNTAX, wrongArity } from "../rows/errors.ts";
import type { Execution } from "../rows/execution.ts";
import { appendEntry, type GivenId } from "../types/streams/append.ts";
import { readId, readIds, readOpenId } from "../types/streams/ids.ts";
import { IdSection } from "../types/streams/sections.ts";
import { notifyStream, openStream } from "../types/streams/stream.ts";

export const STREAM_WRITE_COMMANDS: CommandRow[] = [
  call({ name: "xadd", arity: -5, writes: true, grows: true, run: xadd }),
  call({ name: "xtrim", arity: -4, writes: true, run: xtrim }),
  call({ name: "xdel", arity: -3, writes: true, run: xdel }),
  call({ name: "xsetid", arity: -3, writes: true, run: xsetid }),
];

const NONE = -1;

/** What XADD and XTRIM share. Trimming takes logarithmic time, so it is exact with `~` too, up to a LIMIT. */
class TrimOptions {
  #lengthMax = NONE;
  #idMin: bigint | null = null;
  #isApproximate = false;
  #limit = NONE;

  reset(): this {
    this.#lengthMax = this.#limit = NONE;
    this.#idMin = null;
    this.#isApproximate = false;
    return this;
  }

  get hasThreshold(): boolean {
    return this.#lengthMax !== NONE || this.#idMin !== null;
  }

  /** Returns the word after the option, which is `at` if none begins there. */
  read(words: Words, at: number): number {
    if (at + 1 === words.count) return at;
    if (words.isAnyCase(at, "limit")) {
      this.#limit = readCount(words, at + 1, "LIMIT");
      return at + 2;
    }
    const isByLength = words.isAnyCase(at, "maxlen");
    if (!isByLength && !words.isAnyCase(at, "minid")) return at;
    if (this.hasThreshold) {
      throw syntaxError("MAXLEN and MINID options at the same time are not compatible");
    }
    const mayHaveSign = ++at + 1 < words.count;
    this.#isApproximate = mayHaveSign && words.is(at, "~");
    if (this.#isApproximate || mayHaveSign && words.is(at, "=")) at++;
    if (isByLength) this.#lengthMax = readCount(words, at, "MAXLEN");
    else this.#idMin = readId(words, at);
    return at + 1;
  }

  check(needsThreshold: boolean): void {
    if (this.#limit > 0 && !this.hasThreshold) {
      throw syntaxError("LIMIT cannot be used without specifying a trimming strategy");
    }
    if (needsThreshold && !this.hasThreshold) {
      throw syntaxError("XTRIM must be called with a trimming strategy");
    }
    if (this.#limit !== NONE && !this.#isApproximate) {
      throw syntaxError("LIMIT cannot be used without the special ~ option");
    }
  }

  /** Returns how many entries it has removed. */
  trim(execution: Execution, stream: Collection): number {
    const entries = stream.part();
    let count = this.#lengthMax === NONE ? 0 : Math.max(0, entries.count - this.#lengthMax);
    if (this.#idMin !== null) {
      new IdSection(entries, []).find(this.#idMin);
      count = entries.rank;
    }
    if (this.#limit > 0) count = Math.min(count, this.#limit);
    entries.removeRange(0, count);
    if (count > 0) execution.collections.notify(entries, "xtrim");
    return count;
  }
}

const trimOptions = new TrimOptions();

function syntaxError(reason: string): CommandError {
  return new CommandError(`${SYNTAX}, ${reason}`);
}

function readCount(words: Words, at: number, option: string): number {
  const count = readNumber(words, at);
  if (count < 0) throw new CommandError(`ERR The ${option} argument must be >= 0.`);
  return count;
}

function xadd(execution: Execution, words: Words, out: RespWriter): void {
  const options = trimOptions.reset();
  let creates = true;
  let given: GivenId | null = null;
  let at = 2;
  while (given === null && at < words.count && !words.is(at, "*")) {
    const next = options.read(words, at);
    if (next > at) at = next;
    else if (words.isAnyCase(at, "nomkstream")) {
      creates = false;
      at++;
    } else {
      const openId = readOpenId(words, at);
      given = { id: openId ?? readId(words, at), isOpen: openId !== null };
    }
  }
  options.check(false);
  const wordCount = words.count - at - 1;
  if (wordCount < 2 || wordCount % 2 !== 0) throw new CommandError(wrongArity("xadd"));
  if (given !== null && given.id === 0n && !given.isOpen) {
    throw new CommandError("ERR The ID specified in XADD must be greater than 0-0");
  }
  const stream = execution.collections.open(words, 1, ValueType.Stream);
  if (!creates && !stream.exists) return out.nil();
  appendEntry(execution, stream, given, words, at + 1);
  execution.collections.notify(stream.part(), "xadd");
  options.trim(execution, stream);
}

function xtrim(execution: Execution, words: Words, out: RespWriter): void {
  const options = trimOptions.reset();
  for (let at = 2, next; at < words.count; at = next) {
    if ((next = options.read(words, at)) === at) throw new CommandError(SYNTAX);
  }
  options.check(true);
  out.integer(options.trim(execution, execution.collections.open(words, 1, ValueType.Stream)));
}

function xdel(execution: Execution, words: Words, out: RespWriter): void {
  const stream = openStream(execution, words);
  const { length, deletedIdMax } = stream;
  for (const id of stream.exists ? readIds(words, 2) : []) {
    if (stream.entries.remove(id) && id > stream.deletedIdMax) stream.deletedIdMax = id;
  }
  if (stream.deletedIdMax !== deletedIdMax) stream.saveHeader();
  if (stream.length < length) notifyStream(execution, stream, "xdel");
  out.integer(length - stream.length);
}

function xsetid(execution: Execution, words: Words, out: RespWriter): void {
  const tooSmall = (other: string) =>
    new CommandError(`ERR The ID specified in XSETID is smaller than the ${other}`);
  const id = readId(words, 2);
  let addedCount: bigint | null = null;
  let deletedIdMax = 0n;
  for (let at = 3; at < words.count; at += 2) {
    if (at + 1 === words.count) throw new CommandError(SYNTAX);
    if (words.isAnyCase(at, "entriesadded")) {
      addedCount = BigInt(readInteger(words, at + 1));
      if (addedCount < 0n) throw new CommandError("ERR entries_added must be positive");
    } else if (words.isAnyCase(at, "maxdeletedid")) {
      deletedIdMax = readId(words, at + 1);
      if (id < deletedIdMax) throw tooSmall("provided max_deleted_entry_id");
    } else throw new CommandError(SYNTAX);
  }
  const stream = openStream(execution, words);
  const { length } = stream;
  if (!stream.exists) throw new CommandError(NO_SUCH_KEY);
  if (length > 0 && id < stream.entries.idAt(length - 1)) throw tooSmall("target stream top item");
  if (addedCount !== null && addedCount < length) {
    throw new CommandError(
      "ERR The entries_added specified in XSETID is smaller than the target stream length",
    );
  }
  stream.lastId = id;
  stream.addedCount = addedCount ?? stream.addedCount;
  stream.deletedIdMax = deletedIdMax || stream.deletedIdMax;
  stream.saveHeader();
  notifyStream(execution, stream, "xsetid");
  out.status("OK");
}
