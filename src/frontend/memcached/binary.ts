/** The binary protocol: its requests, and its login by SASL PLAIN. */
import { latin1Of, readU32, viewOf } from "../../../protocol/bytes.ts";
import { itemArgument, ItemOption } from "../../../protocol/items.ts";
import {
  BINARY_COMMANDS,
  type BinaryCommand,
  type BinaryName,
  BinaryParser,
  BinaryStatus,
} from "../../../protocol/memcached_binary.ts";
import { Flag, Kind, Status } from "../../../protocol/operation.ts";
import type { QueuedOperation } from "../queued_operation.ts";
import { BinaryReplies, noteFor } from "./binary_replies.ts";
import type { DialectHost, MemcachedDialect } from "./dialect.ts";
import { READ_ONLY } from "./login.ts";
import {
  GAT_FLAGS,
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
import { VERSION } from "./stats.ts";

const MECHANISM = "PLAIN";
/** In place of a counter's exptime: it is not to be created. */
const MUST_EXIST = 0xffffffff;
const FOR_STRANGERS = new Set<BinaryName>(["saslList", "saslAuth", "saslStep", "version", "quit"]);
const FOR_READERS = new Set<BinaryName>([...FOR_STRANGERS, "get", "getk", "stat", "noop"]);

const encoder = new TextEncoder();

export class BinaryDialect implements MemcachedDialect {
  readonly #host: DialectHost;
  readonly #request: BinaryParser;
  readonly #replies: BinaryReplies;

  constructor(host: DialectHost) {
    this.#host = host;
    this.#request = new BinaryParser(host.input, host.login.valueBytesMax);
    this.#replies = new BinaryReplies(host);
  }

  step(): boolean {
    const request = this.#request;
    if (!request.next()) return false;
    const { login, counters } = this.#host;
    const command = BINARY_COMMANDS[request.opcode];
    if (request.isLost) this.#hangUp(request.fault);
    else if (login.isNeeded && (request.fault !== 0 || !FOR_STRANGERS.has(command!.name))) {
      this.#hangUp(BinaryStatus.Denied);
    } else if (request.fault !== BinaryStatus.Ok) {
      if (request.fault === BinaryStatus.TooLarge) counters.store_too_large++;
      this.#answer(request.fault);
    } else if (!login.mayWrite && !FOR_READERS.has(command!.name)) {
      this.#answer(BinaryStatus.Denied, READ_ONLY);
    } else this.#start(command!);
    return true;
  }

  compose(op: QueuedOperation): void {
    this.#replies.writeResult(op);
  }

  abandon(reason: string): void {
    this.#answer(BinaryStatus.Invalid, reason);
  }

  #start({ name, isQuiet }: BinaryCommand): void {
    switch (name) {
      case "get":
      case "getk":
        return this.#submit(this.#operation(Kind.Get, Flag.WithVersion), Verb.Get);
      case "gat":
      case "gatk":
        return this.#touch(this.#operation(Kind.Expire, GAT_FLAGS | Flag.WithVersion));
      case "touch": {
        const op = this.#operation(Kind.TouchItem, Flag.WithVersion | Flag.WithoutValue);
        op.request.count = ItemOption.Touch;
        return this.#touch(op);
      }
      case "delete":
        return this.#delete();
      case "incr":
        return this.#add(Verb.Increment);
      case "decr":
        return this.#add(Verb.Decrement);
      case "flush":
        return this.#flush(isQuiet);
      case "stat":
        return this.#stat();
      case "noop":
        return this.#answer(BinaryStatus.Ok);
      case "version":
        return this.#answer(BinaryStatus.Ok, VERSION);
      case "quit":
        return isQuiet ? this.#host.end() : this.#hangUp(BinaryStatus.Ok);
      case "saslList":
        return this.#answer(BinaryStatus.Ok, MECHANISM);
      case "saslAuth":
      case "saslStep":
        return this.#logIn(name === "saslAuth" && this.#keyText() === MECHANISM);
      default:
        return this.#store(name);
    }
  }

  #touch(op: QueuedOperation): void {
    setExpiry(op.request, this.#extra(0));
    this.#submit(op, Verb.Touch);
  }

  /** With a cas token, `add` and `replace` are the same as `set`. */
  #store(mode: StoreMode): void {
    const { keyEnd, valueEnd, cas } = this.#request;
    // A quiet store need not tell its version, but the first `get` would then have to write one.
    const op = this.#operation(Kind.StoreItem, Flag.WithVersion);
    const { request } = op;
    const swaps = cas !== 0 && !isAppending(mode);
    request.setValue(this.#host.input.bytes, keyEnd, valueEnd);
    if (!swaps) setStoreMode(request, mode);
    if (cas !== 0) requireToken(request, cas);
    if (!isAppending(mode)) {
      request.clientFlags = this.#extra(0);
      setExpiry(request, this.#extra(4));
    }
    this.#submit(op, swaps ? Verb.Swap : Verb.Store);
  }

  #delete(): void {
    const op = this.#operation(Kind.Delete, 0);
    if (this.#request.cas !== 0) requireToken(op.request, this.#request.cas);
    this.#submit(op, Verb.Delete);
  }

  /** The extras are `amount:8 initial:8 exptime:4`. */
  #add(verb: Verb): void {
    const op = this.#operation(Kind.AddToItem, Flag.WithVersion);
    const { request } = op;
    const amount = this.#digitsOf(0);
    const exptime = this.#extra(16);
    setAmount(request, verb, amount, 0, amount.length);
    request.version = versionOf(this.#request.cas);
    if (exptime !== MUST_EXIST) {
      request.count = ItemOption.Create;
      request.argument = itemArgument(exptime, 0, this.#digitsOf(8));
    }
    this.#submit(op, verb);
  }

  #flush(isQuiet: boolean): void {
    const { opcode, opaque, extrasStart, keyStart } = this.#request;
    this.#host.flushAll(keyStart > extrasStart ? this.#extra(0) : 0, (status) => {
      if (status !== Status.Ok) this.#replies.writeError({ opcode, opaque }, status);
      else if (!isQuiet) this.#replies.write({ opcode, opaque }, BinaryStatus.Ok);
    });
  }

  /** Each figure is a packet, and an empty one ends them. */
  #stat(): void {
    const host = this.#host;
    const id = { opcode: this.#request.opcode, opaque: this.#request.opaque };
    const group = this.#keyText();
    if (group === "reset") {
      if (!host.login.mayWrite) return this.#answer(BinaryStatus.Denied, READ_ONLY);
      host.resetStats();
      return this.#answer(BinaryStatus.Ok);
    }
    host.stats(group, (figures) => {
      for (const name in figures) {
        this.#replies.write(id, BinaryStatus.Ok, `${figures[name]}`, name);
      }
      this.#replies.write(id, figures === null ? BinaryStatus.NotFound : BinaryStatus.Ok);
    });
  }

  /** PLAIN has one step, whose value is two names and the secret, with zeros between them. */
  #logIn(isPlain: boolean): void {
    const { input, login } = this.#host;
    const value = input.bytes.subarray(this.#request.keyEnd, this.#request.valueEnd);
    const secretAt = value.indexOf(0, value.indexOf(0) + 1) + 1;
    if (!login.attempt(isPlain && secretAt > 0 ? value.subarray(secretAt) : null)) {
      return this.#hangUp(BinaryStatus.Denied);
    }
    this.#request.valueBytesMax = login.valueBytesMax;
    this.#answer(BinaryStatus.Ok, "Authenticated");
  }

  #operation(kind: number, flags: number): QueuedOperation {
    const { keyStart, keyEnd } = this.#request;
    return operationOn(kind, flags, this.#host.input.bytes, keyStart, keyEnd);
  }

  #submit(op: QueuedOperation, verb: Verb): void {
    const { keyStart, extrasStart } = this.#request;
    this.#host.start(op, noteFor(verb, keyStart - extrasStart));
  }

  #extra(offset: number): number {
    return readU32(this.#host.input.bytes, this.#request.extrasStart + offset);
  }

  #digitsOf(offset: number): Uint8Array {
    const view = viewOf(this.#host.input.bytes);
    return encoder.encode(`${view.getBigUint64(this.#request.extrasStart + offset)}`);
  }

  #keyText(): string {
    return latin1Of(this.#host.input.bytes, this.#request.keyStart, this.#request.keyEnd);
  }

  #answer(status: number, text?: string): void {
    const { opcode, opaque } = this.#request;
    this.#host.inTurn(() => this.#replies.write({ opcode, opaque }, status, text));
  }

  #hangUp(status: number): void {
    this.#answer(status);
    this.#host.end();
  }
}
