/**
 * Turns the commands that a master sends its replicas into changes. A master sends only what took effect,
 * and has replaced whatever depends on chance or on its clock, so most commands are repeated as they are.
 */
import { Buffer } from "node:buffer";
import { createHash } from "node:crypto";
import { KEY_BYTES_MAX, Kind } from "../../../protocol/operation.ts";
import { NameTable, type Words } from "../../../protocol/text_input.ts";
import { CommandRequest } from "../../client/command_request.ts";
import { ClientRequest } from "../../client/request.ts";
import {
  Access,
  type Command,
  CommandError,
  COMMANDS,
  fitsArity,
  hasOneKey,
  keysOf,
} from "../../commands/mod.ts";
import { slotOf } from "../../placement/slots.ts";
import { keysOfRequest, type StreamChange } from "./changes.ts";

const CLOCK = { wallMs: Date.now };
const SCRIPT_BYTES_MAX = 64 * 2 ** 20;
/** A Call takes no PUBLISH. With the channel as a key, its messages keep their order. */
const PUBLISH = "redis.call(ARGV[1], KEYS[1], ARGV[2])";

const FIELD_EXPIRY = "to the expiry of hash fields";
export const VERBATIM_SCRIPT = "by scripts that Redis sends verbatim and Weft cannot repeat";

interface StreamRule {
  name: string;
  /** Whether it matters in a database that is not followed. */
  isGlobal: boolean;
  apply(stream: Translator, words: Words): void;
}

function rules(names: string, isGlobal: boolean, apply: StreamRule["apply"]): StreamRule[] {
  return names.split(" ").map((name) => ({ name, isGlobal, apply }));
}

const RULES = new NameTable<StreamRule>([
  ...rules("ping", true, () => {}),
  ...rules("multi", true, (stream) => stream.isInTransaction = true),
  ...rules("exec", true, (stream) => stream.isInTransaction = false),
  ...rules("select", true, select),
  ...rules("replconf", true, (stream) => stream.changes.push({ type: "acknowledge" })),
  ...rules("publish spublish", true, publish),
  ...rules("flushall", true, (stream) => stream.write({ type: "flush", database: null })),
  ...rules(
    "flushdb",
    false,
    (stream) => stream.write({ type: "flush", database: stream.database }),
  ),
  ...rules("swapdb", true, swap),
  ...rules("move", true, move),
  ...rules("copy", true, copy),
  ...rules("script", true, (stream, words) => {
    if (words.isAnyCase(1, "load")) stream.keepScript(words.view(2));
  }),
  ...rules("eval evalsha", true, script),
  ...rules("function", true, (stream, words) => {
    if (words.isAnyCase(1, "delete") || words.isAnyCase(1, "flush")) return;
    stream.write({ type: "loss", detail: "to functions", name: words.view(1) });
  }),
  // Redis 8.4 and Valkey 9 move whole slots with these, and name no keys.
  ...rules("cluster trimslots sflush", true, (stream, words) => {
    // Valkey also tells its replicas of a migration that goes key by key.
    if (words.count > 1 && words.isAnyCase(1, "setslot")) return;
    stream.write({ type: "start-again", cause: "whole slots were moved or emptied" });
  }),
  ...rules("restore restore-asking", false, restore),
  ...rules("sort", false, sort),
  ...rules("xadd xtrim", false, trimStream),
  ...rules("hsetex", false, setFields),
  ...rules("hpersist", false, () => {}),
  ...rules("hexpire hpexpire hexpireat hpexpireat", false, (stream, words) => {
    stream.write({ type: "loss", detail: FIELD_EXPIRY, name: words.view(1) });
  }),
], { anyCase: true });

export class Translator {
  /** The caller takes them out. Requests refer to the commands' bytes. */
  readonly changes: StreamChange[] = [];
  readonly follows: (database: number) => boolean;
  database: number;
  isInTransaction = false;
  /** Leaves deletes out, since a master sends them for expired keys when no client writes. */
  writeCount = 0;
  /** Redis 5 and 6 may send a script once, and then only its SHA-1. */
  readonly scripts = new Map<string, Buffer>();
  #scriptBytes = 0;

  constructor(follows: (database: number) => boolean, database: number) {
    this.follows = follows;
    this.database = database;
  }

  add(words: Words): void {
    const rule = RULES.find(words, 0);
    if (!rule?.isGlobal && !this.follows(this.database)) return;
    if (rule === null) this.repeat(words);
    else rule.apply(this, words);
  }

  write(change: StreamChange): void {
    this.writeCount++;
    this.changes.push(change);
  }

  call(name: string, args: (Uint8Array | string)[]): void {
    this.write(new CommandRequest(name, args));
  }

  copyKeys(keys: Uint8Array[], cause: string, database: number = this.database): void {
    if (this.follows(database)) this.write({ type: "copy", database, keys, cause });
  }

  repeat(words: Words): void {
    const command = COMMANDS.find(words, 0);
    if (command === null || !fitsArity(command, words.count)) return this.#addUnknown(words);
    // PFCOUNT is sent for the sake of a cache that Weft does not keep.
    if (command.access !== Access.Write) return;
    const { keys, fold } = command;
    if (fold !== null) {
      for (let at = keys.first; at < words.count; at += keys.step) this.#addKey(command, words, at);
    } else if (hasOneKey(keys, words.count)) {
      this.#addKey(command, words, keys.first);
    } else this.call(command.name, wordsFrom(words, 1));
  }

  keepScript(source: Uint8Array): void {
    const sha = createHash("sha1").update(source).digest("hex");
    if (this.scripts.has(sha) || this.#scriptBytes > SCRIPT_BYTES_MAX) return;
    this.#scriptBytes += source.length;
    this.scripts.set(sha, Buffer.from(source));
  }

  /** Hundreds of such requests share a frame, whereas a command on several keys takes one for itself. */
  #addKey(command: Command, words: Words, at: number): void {
    const request = new ClientRequest(0, 0);
    try {
      if (words.length(at) > KEY_BYTES_MAX) throw new CommandError("the key is too long");
      command.fill(request, words, at, CLOCK);
    } catch (error) {
      if (!(error instanceof CommandError)) throw error;
      const keys = keysOf(command.keys, words).map((at) => words.view(at));
      return this.copyKeys(keys, `${command.name.toUpperCase()} (${error.message})`);
    }
    request.slot = slotOf(request.key, request.keyStart, request.keyEnd);
    if (request.kind !== Kind.Delete) this.writeCount++;
    this.changes.push(request);
  }

  #addUnknown(words: Words): void {
    const name = words.text(0, 64).toUpperCase();
    if (!name.includes(".")) {
      return this.write({ type: "unknown", name, words: wordsFrom(words, 0) });
    }
    const key = words.view(Math.min(1, words.count - 1));
    this.write({ type: "loss", detail: `by the module command ${name}`, name: key });
  }
}

function wordsFrom(words: Words, first: number): Uint8Array[] {
  const list = [];
  for (let at = first; at < words.count; at++) list.push(words.view(at));
  return list;
}

/** The place of an option's name, or else -1. */
function findWord(words: Words, word: string, from: number): number {
  for (let at = from; at < words.count; at++) if (words.isAnyCase(at, word)) return at;
  return -1;
}

function select(stream: Translator, words: Words): void {
  stream.database = Number(words.text(1));
  stream.changes.push({ type: "select", database: stream.database });
}

function publish(stream: Translator, words: Words): void {
  const args = [PUBLISH, 1, words.view(1), words.view(0), words.view(2)];
  stream.changes.push({ type: "publish", request: new CommandRequest("eval", args) });
}

function swap(stream: Translator, words: Words): void {
  const [a, b] = [1, 2].map((at) => Number(words.text(at)));
  if (a === b || !stream.follows(a) && !stream.follows(b)) return;
  stream.write({ type: "start-again", cause: `SWAPDB exchanged databases ${a} and ${b}` });
}

function move(stream: Translator, words: Words): void {
  if (stream.follows(stream.database)) stream.call("del", [words.view(1)]);
  stream.copyKeys([words.view(1)], "MOVE", Number(words.text(2)));
}

function copy(stream: Translator, words: Words): void {
  const at = findWord(words, "db", 3);
  const database = at < 0 ? stream.database : Number(words.text(at + 1));
  if (database !== stream.database) stream.copyKeys([words.view(2)], "COPY with DB", database);
  // Without DB, since the keyspace may have another number.
  else if (stream.follows(database)) stream.call("copy", [words.view(1), words.view(2), "replace"]);
}

function script(stream: Translator, words: Words): void {
  const isBySha = words.isAnyCase(0, "evalsha");
  if (!isBySha) stream.keepScript(words.view(1));
  if (!stream.follows(stream.database)) return;
  const source = isBySha ? stream.scripts.get(words.text(1).toLowerCase()) : words.view(1);
  const request = new CommandRequest("eval", [source ?? "", ...wordsFrom(words, 2)]);
  // Weft's generator gives other numbers.
  if (source !== undefined && !Buffer.from(source).includes("math.random")) {
    return stream.write({ type: "script", request });
  }
  stream.copyKeys(keysOfRequest(request), "a script");
  stream.write({ type: "loss", detail: VERBATIM_SCRIPT, name: keysOfRequest(request)[0] });
}

/** The key may still hold what another master of a cluster has yet to delete. */
function restore(stream: Translator, words: Words): void {
  const isAbsolute = findWord(words, "absttl", 4) >= 0;
  const args = wordsFrom(words, 1).slice(0, 3);
  stream.call("restore", [...args, "replace", ...isAbsolute ? ["absttl"] : []]);
}

/** The keys that its patterns name keep no order with it, and may lie in other partitions. */
function sort(stream: Translator, words: Words): void {
  if (findWord(words, "by", 2) < 0 && findWord(words, "get", 2) < 0) return stream.repeat(words);
  const keys = keysOfRequest(new CommandRequest("sort", wordsFrom(words, 1)));
  stream.copyKeys(keys.slice(1), "SORT with BY or GET");
}

/** A master makes an approximate trim exact, but leaves its LIMIT in, which only replicas accept. */
function trimStream(stream: Translator, words: Words): void {
  if (findWord(words, "limit", 2) < 0 && findWord(words, "keepref", 2) < 0) {
    return stream.repeat(words);
  }
  const args = [words.view(1)];
  let at = 2;
  while (at < words.count) {
    if (words.isAnyCase(at, "limit")) at += 2;
    else if (words.isAnyCase(at, "keepref")) at++;
    else if (words.isAnyCase(at, "nomkstream")) args.push(words.view(at++));
    else if (words.isAnyCase(at, "maxlen") || words.isAnyCase(at, "minid")) {
      args.push(words.view(at++));
      if (words.is(at, "=")) at++;
      args.push(words.view(at++));
    } else break;
  }
  stream.call(words.text(0), args.concat(wordsFrom(words, at)));
}

/** Redis 8 also sends this for HINCRBYFLOAT. Any condition has held. */
function setFields(stream: Translator, words: Words): void {
  const fieldsAt = findWord(words, "fields", 2);
  const end = fieldsAt + 2 + 2 * Number(words.text(fieldsAt + 1));
  const all = wordsFrom(words, 0);
  stream.call("hset", [all[1], ...all.slice(fieldsAt + 2, end)]);
  const isExpiry = (_: unknown, at: number) =>
    at > 1 && (at < fieldsAt || at >= end) && /^[ep]x(at)?$/i.test(words.text(at));
  if (all.some(isExpiry)) stream.write({ type: "loss", detail: FIELD_EXPIRY, name: all[1] });
}
