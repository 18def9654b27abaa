/** Turns each meta command into one operation, which its primary runs as a whole. */
import { Buffer } from "node:buffer";
import { itemArgument, ItemOption } from "../../../protocol/items.ts";
import { BAD_FORMAT, type MemcachedParser } from "../../../protocol/memcached.ts";
import { Flag, Kind, type Request } from "../../../protocol/operation.ts";
import { LF } from "../../../protocol/text_input.ts";
import type { QueuedOperation } from "../queued_operation.ts";
import type { DialectHost } from "./dialect.ts";
import { READ_ONLY } from "./login.ts";
import { Letter, MetaFlags } from "./meta_flags.ts";
import { MetaNote } from "./meta_replies.ts";
import {
  isAppending,
  operationOn,
  requireToken,
  setAmount,
  setExpiry,
  setStoreMode,
  type StoreMode,
  Verb,
  versionOf,
} from "./requests.ts";

/** With the command's name. */
const WORDS_MAX = 19;
const BASE64 = /^(?:[A-Za-z0-9+/]{4})*(?:[A-Za-z0-9+/]{3}[A-Za-z0-9+/=]|[A-Za-z0-9+/]{2}==)$/;
const ONE = Uint8Array.of(0x31);
const ZERO = Uint8Array.of(0x30);

const STORE_MODES: Readonly<Record<string, StoreMode>> = {
  "": "set",
  S: "set",
  E: "add",
  R: "replace",
  A: "append",
  P: "prepend",
};
const ARITHMETIC_MODES: Readonly<Record<string, Verb>> = {
  "": Verb.Increment,
  I: Verb.Increment,
  "+": Verb.Increment,
  D: Verb.Decrement,
  "-": Verb.Decrement,
};

export class MetaCommands {
  readonly #host: DialectHost;
  readonly #request: MemcachedParser;
  readonly #flags: MetaFlags;

  constructor(host: DialectHost, request: MemcachedParser) {
    this.#host = host;
    this.#request = request;
    this.#flags = new MetaFlags(request.words);
  }

  /** Takes the request just parsed. Returns the line that refuses it, if one does. */
  start(): string | null {
    const { command } = this.#request;
    if (command === "me") return this.#startDebug();
    const flags = this.#flags;
    const fault = this.#readFlags();
    if (fault !== null) return fault;
    const isRead = command === "mg" && !flags.has(Letter.SetTtl) && !flags.has(Letter.Create) &&
      !flags.has(Letter.Recache);
    if (!isRead && !this.#host.login.mayWrite) return `CLIENT_ERROR ${READ_ONLY}`;
    const op = this.#operation(flags.has(Letter.Base64));
    const { request } = op;
    if (flags.has(Letter.Cas)) request.flags |= Flag.WithVersion;
    const verb = command === "mg"
      ? this.#get(request)
      : command === "ms"
      ? this.#set(request)
      : command === "md"
      ? this.#delete(request)
      : this.#add(request);
    this.#host.start(
      op,
      verb | MetaNote.IsMeta | (flags.has(Letter.Quiet) ? MetaNote.Quiet : 0) |
        (flags.has(Letter.Base64) ? MetaNote.Base64 : 0) |
        (flags.has(Letter.Value) && (command === "mg" || command === "ma") ? MetaNote.Value : 0) |
        (command === "mg" ? MetaNote.Get : 0),
    );
    return null;
  }

  /** The faults are in memcached's words, which differ by command. */
  #readFlags(): string | null {
    const { command, words } = this.#request;
    const flags = this.#flags;
    if (words.count > WORDS_MAX) {
      return `CLIENT_ERROR options flags ${command === "mg" ? "are " : ""}too long`;
    }
    let fault = flags.read(command === "ms" ? 3 : 2);
    if (fault === null && flags.has(Letter.Base64) && !BASE64.test(words.text(1))) {
      fault = "CLIENT_ERROR error decoding key";
    }
    if (fault !== null) {
      return command === "md" || command === "ma"
        ? "CLIENT_ERROR invalid or duplicate flag"
        : fault;
    }
    const modes = command === "ms" ? STORE_MODES : command === "ma" ? ARITHMETIC_MODES : null;
    if (modes !== null && modes[flags.mode] === undefined) {
      return `CLIENT_ERROR invalid mode for ${command} M token`;
    }
    return flags.hasLongOpaque ? "CLIENT_ERROR opaque token too long" : null;
  }

  /** The rest of its line follows its key, for the reply to go by. */
  #operation(isBase64: boolean): QueuedOperation {
    const { words, words: { bytes } } = this.#request;
    if (!isBase64) return operationOn(0, 0, bytes, words.start(1), words.end(1));
    const key = Buffer.from(words.text(1), "base64");
    const rest = bytes.subarray(words.end(1), bytes.indexOf(LF, words.end(1)) + 1);
    const line = new Uint8Array(key.length + rest.length);
    line.set(key);
    line.set(rest, key.length);
    return operationOn(0, 0, line, 0, key.length);
  }

  #startDebug(): string | null {
    const { words } = this.#request;
    const isBase64 = words.count > 2 && words.is(2, "b");
    if (isBase64 && !BASE64.test(words.text(1))) return BAD_FORMAT;
    const op = this.#operation(isBase64);
    op.request.kind = Kind.GetItem;
    op.request.flags = Flag.WithVersion | Flag.WithoutValue;
    op.request.count = ItemOption.Peek;
    const note = Verb.Other | MetaNote.IsMeta | MetaNote.Debug;
    this.#host.start(op, isBase64 ? note | MetaNote.Base64 : note);
    return null;
  }

  #get(request: Request): Verb {
    const flags = this.#flags;
    const touches = this.#setTouch(request);
    request.kind = touches ? Kind.TouchItem : Kind.GetItem;
    if (!flags.has(Letter.Value)) request.flags |= Flag.WithoutValue;
    if (this.#host.login.mayWrite) request.count |= ItemOption.Claim;
    if (flags.has(Letter.Peek)) request.count |= ItemOption.Peek;
    // Only the version shows that the item has not been written since its last use.
    else if (flags.has(Letter.Fetched) || flags.has(Letter.Idle)) request.flags |= Flag.WithVersion;
    if (flags.has(Letter.Create)) request.count |= ItemOption.Create;
    if (flags.has(Letter.Recache)) request.count |= ItemOption.Recache;
    if (flags.precedes(Letter.SetTtl, Letter.Recache)) request.count |= ItemOption.TouchFirst;
    if (request.count & (ItemOption.Create | ItemOption.Recache)) {
      request.flags |= Flag.MayMark;
      request.argument = itemArgument(this.#createExptime(), flags.number(Letter.Recache));
    }
    return touches ? Verb.Touch : Verb.Get;
  }

  #set(request: Request): Verb {
    const flags = this.#flags;
    const { words, dataStart, dataEnd } = this.#request;
    const mode = STORE_MODES[flags.mode];
    const token = flags.unsigned(Letter.IfCas)!;
    request.kind = Kind.StoreItem;
    request.setValue(words.bytes, dataStart, dataEnd);
    request.clientFlags = flags.number(Letter.SetClientFlags);
    setExpiry(request, flags.number(Letter.SetTtl));
    setStoreMode(request, mode);
    if (isAppending(mode) && token !== 0) requireToken(request, token);
    if (isAppending(mode) || mode === "add" || !flags.has(Letter.IfCas)) return Verb.Store;
    if (flags.has(Letter.Invalidate) && token !== 0) {
      request.flags |= Flag.MayMark;
      request.count |= ItemOption.Invalidate;
      request.version = versionOf(token);
    } else requireToken(request, token);
    return Verb.Swap;
  }

  #delete(request: Request): Verb {
    const flags = this.#flags;
    const invalidates = flags.has(Letter.Invalidate);
    request.kind = invalidates ? Kind.TouchItem : Kind.Delete;
    request.flags = invalidates ? Flag.MayMark | Flag.WithoutValue : 0;
    if (flags.has(Letter.IfCas)) requireToken(request, flags.unsigned(Letter.IfCas)!);
    if (invalidates) {
      request.count = ItemOption.Invalidate | ItemOption.Peek;
      this.#setTouch(request);
    }
    return Verb.Delete;
  }

  #add(request: Request): Verb {
    const flags = this.#flags;
    const { bytes } = this.#request.words;
    const verb = ARITHMETIC_MODES[flags.mode];
    request.kind = Kind.AddToItem;
    request.version = versionOf(flags.unsigned(Letter.IfCas)!);
    if (!flags.has(Letter.Delta)) setAmount(request, verb, ONE, 0, 1);
    else setAmount(request, verb, bytes, flags.start(Letter.Delta), flags.end(Letter.Delta));
    this.#setTouch(request);
    if (flags.has(Letter.Create)) {
      const initial = flags.has(Letter.Initial)
        ? bytes.subarray(flags.start(Letter.Initial), flags.end(Letter.Initial))
        : ZERO;
      request.count |= ItemOption.Create;
      request.argument = itemArgument(this.#createExptime(), 0, initial);
    }
    return verb;
  }

  /** Says whether the command has a new expiry for an item that exists. */
  #setTouch(request: Request): boolean {
    if (!this.#flags.has(Letter.SetTtl)) return false;
    request.count |= ItemOption.Touch;
    setExpiry(request, this.#flags.number(Letter.SetTtl));
    return true;
  }

  #createExptime(): number {
    const flags = this.#flags;
    return flags.number(
      flags.precedes(Letter.Create, Letter.SetTtl) ? Letter.SetTtl : Letter.Create,
    );
  }
}
