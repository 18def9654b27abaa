/**
 * The library's calls. Each checks its arguments, makes one request for each key, and says how to
 * read the answers. None is `async`, so a wrong argument throws at the call itself.
 *
 * Lists of requests come from `Array.of`. After one burst of calls V8 may put all of a literal's arrays
 * in the old generation, where dead ones keep their requests alive. That halves the rate.
 */
import { cloneBytes } from "../../protocol/bytes.ts";
import { Flag, Kind, Status } from "../../protocol/operation.ts";
import { AS_BYTES, AS_TEXT, type BulkReader, type Reply } from "../../protocol/x253_call.ts";
import { CommandRequest } from "./command_request.ts";
import { Dispatcher } from "./dispatcher.ts";
import { keyPages } from "./key_pages.ts";
import {
  ADDRESS,
  type Argument,
  type Bytes,
  CALL_OPTIONS,
  type CallOptions,
  check,
  checkOptions,
  CONNECT_OPTIONS,
  type ConnectOptions,
  DELTA,
  LIST,
  PUT_OPTIONS,
  type PutOptions,
  READ_OPTIONS,
  type ReadOptions,
  SCAN_OPTIONS,
  type ScanOptions,
  TTL_MS,
  WRITE_OPTIONS,
  type WriteOptions,
  wrongArgument,
} from "./options.ts";
import { ClientRequest } from "./request.ts";

/** A command's words after its name, and then the options, if any. */
type CommandArguments = Argument[] | [...Argument[], CallOptions];

/** Resolves once a server has answered. Rejects as soon as all of `servers` have refused. */
export function connect(options?: ConnectOptions): Promise<Client> {
  return Client.connect(options);
}

export class Client {
  readonly #dispatcher: Dispatcher;

  private constructor(dispatcher: Dispatcher) {
    this.#dispatcher = dispatcher;
  }

  static connect(options: ConnectOptions = {}): Promise<Client> {
    checkOptions(options, CONNECT_OPTIONS);
    const servers = [...options.servers ?? ["127.0.0.1:1600"]];
    servers.forEach((address, index) => check(`options.servers[${index}]`, address, ADDRESS));
    if (options.tls && options.transport === "udp") {
      throw new TypeError('options.tls needs options.transport "tcp": datagrams are not encrypted');
    }
    const dispatcher = new Dispatcher({
      ...options,
      servers,
      keyspace: options.keyspace ?? "default",
      zone: options.zone,
      udp: options.transport === "udp",
      timeoutMs: options.timeoutMs ?? 15_000,
      pendingKeysMax: options.pendingKeysMax ?? 100_000,
      pendingBytesMax: options.pendingBytesMax ?? 256 * 2 ** 20,
    });
    return dispatcher.open().then(() => new Client(dispatcher));
  }

  /** The key's value, or null if it is absent. */
  get(key: Bytes, options?: ReadOptions): Promise<Uint8Array | null> {
    return this.#read(key, options, firstValue);
  }

  /** The value as UTF-8 text. */
  getText(key: Bytes, options?: ReadOptions): Promise<string | null> {
    return this.#read(key, options, firstText);
  }

  /** The value parsed as JSON, or undefined if the key is absent: null is a JSON value. */
  getJson<T = unknown>(key: Bytes, options?: ReadOptions): Promise<T | undefined> {
    return this.#read(key, options, firstJson) as Promise<T | undefined>;
  }

  /** The values in the order of `keys`. Each key is read atomically; the batch is not. */
  getMany(keys: Iterable<Bytes>, options?: ReadOptions): Promise<(Uint8Array | null)[]> {
    const requests = forKeys(keys, Kind.Get, readFlags(options));
    return this.#dispatcher.submit(requests, options, allValues);
  }

  put(key: Bytes, value: Bytes, options?: PutOptions): Promise<void> {
    checkOptions(options, PUT_OPTIONS);
    const request = newPut(options).withKey(key).withValue(value);
    return this.#dispatcher.submit(Array.of(request), options, nothing);
  }

  putJson(key: Bytes, value: unknown, options?: PutOptions): Promise<void> {
    const text = JSON.stringify(value);
    if (text === undefined) throw wrongArgument("value", "something that JSON can hold", value);
    return this.put(key, text, options);
  }

  /** Takes pairs of a key and a value, as a Map gives. Each is atomic; the batch is not. */
  putMany(entries: Iterable<readonly [Bytes, Bytes]>, options?: PutOptions): Promise<void> {
    check("entries", entries, LIST);
    checkOptions(options, PUT_OPTIONS);
    const requests = Array.of<ClientRequest>();
    for (const entry of entries) {
      const index = requests.length;
      if (!Array.isArray(entry)) throw wrongArgument(`entries[${index}]`, "[key, value]", entry);
      const request = newPut(options).withKey(entry[0], "the key of entries[]", index);
      requests.push(request.withValue(entry[1], "the value of entries[]", index));
    }
    return this.#dispatcher.submit(requests, options, nothing);
  }

  /** Returns whether the key was there. */
  delete(key: Bytes, options?: WriteOptions): Promise<boolean> {
    const request = new ClientRequest(Kind.Delete, writeFlags(options)).withKey(key);
    return this.#dispatcher.submit(Array.of(request), options, firstDone);
  }

  /** Returns how many of the keys were there. */
  deleteMany(keys: Iterable<Bytes>, options?: WriteOptions): Promise<number> {
    const requests = forKeys(keys, Kind.Delete, writeFlags(options));
    return this.#dispatcher.submit(requests, options, countDone);
  }

  /**
   * Stores `value` only if the key now holds `expected`, and returns whether it did. For either,
   * null stands for an absent key.
   */
  compareAndSet(
    key: Bytes,
    expected: Bytes | null,
    value: Bytes | null,
    options?: PutOptions,
  ): Promise<boolean> {
    checkOptions(options, PUT_OPTIONS);
    const request = value === null
      ? new ClientRequest(Kind.Delete, ackFlag(options))
      : newPut(options).withValue(value);
    request.withKey(key).flags |= expected === null ? Flag.IfAbsent : Flag.IfValue;
    if (expected !== null) request.withArgument(expected, "expected");
    const read = expected === null ? firstConditionHeld : firstDone;
    return this.#dispatcher.submit(Array.of(request), options, read);
  }

  /** Adds to a signed 64-bit counter kept as decimal text, and returns the sum. Absent means 0. */
  add(key: Bytes, delta: number | bigint = 1, options?: WriteOptions): Promise<bigint> {
    check("delta", delta, DELTA);
    const request = new ClientRequest(Kind.Add, writeFlags(options)).withKey(key).withValue(
      `${delta}`,
    );
    return this.#dispatcher.submit(Array.of(request), options, firstSum);
  }

  /** Makes the key expire `ttlMs` from now. Returns whether it was there. */
  expire(key: Bytes, ttlMs: number, options?: WriteOptions): Promise<boolean> {
    check("ttlMs", ttlMs, TTL_MS);
    const request = new ClientRequest(Kind.Expire, writeFlags(options) | Flag.RelativeExpiry);
    request.withKey(key).expiresAtMs = ttlMs;
    return this.#dispatcher.submit(Array.of(request), options, firstDone);
  }

  /** Removes the key's expiry. Returns whether the key was there. */
  persist(key: Bytes, options?: WriteOptions): Promise<boolean> {
    const request = new ClientRequest(Kind.Expire, writeFlags(options)).withKey(key);
    return this.#dispatcher.submit(Array.of(request), options, firstDone);
  }

  /** Milliseconds until the key expires: Infinity if it never does, and null if it is absent. */
  ttl(key: Bytes, options?: ReadOptions): Promise<number | null> {
    // A copy to keep needs the value.
    const flags = readFlags(options) | (options?.cache ? 0 : Flag.WithoutValue);
    const request = new ClientRequest(Kind.Get, flags).withKey(key);
    return this.#dispatcher.submit(Array.of(request), options, () => {
      const { status, expiresAtMs } = request.result;
      if (status !== Status.Ok) return null;
      if (expiresAtMs === 0) return Infinity;
      return Math.max(0, Math.floor(expiresAtMs - this.#dispatcher.clock.nowMs));
    });
  }

  /**
   * Runs any Redis command on keys, as in `call("HSET", "user:1", "name", "Zoë")`. The reply has
   * RESP3's types. An error reply rejects with the code `wrong-type` or `command`.
   */
  call(name: string, ...args: CommandArguments): Promise<Reply> {
    return this.#call(name, args, AS_BYTES);
  }

  /** The same, with the reply's byte strings as UTF-8 text. */
  callText(name: string, ...args: CommandArguments): Promise<Reply<string>> {
    return this.#call(name, args, AS_TEXT);
  }

  /**
   * Every key that exists throughout the scan, in no order and perhaps more than once. The deadline
   * applies to each page.
   */
  scan(options?: ScanOptions): AsyncGenerator<Uint8Array, void> {
    checkOptions(options, SCAN_OPTIONS);
    return this.#scan(options);
  }

  /**
   * Waits until the fast writes called before it are durable, leaving aside those that fail. Rejects
   * with the code `unconfirmed` if a failover may have lost some since the last flush.
   */
  flush(options?: CallOptions): Promise<void> {
    checkOptions(options, CALL_OPTIONS);
    return this.#dispatcher.flush(options);
  }

  /** Lets the calls already made settle, then closes every socket. */
  close(): Promise<void> {
    return this.#dispatcher.close();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  #read<T>(
    key: Bytes,
    options: ReadOptions | undefined,
    read: (got: ClientRequest[]) => T,
  ): Promise<T> {
    const request = new ClientRequest(Kind.Get, readFlags(options)).withKey(key);
    return this.#dispatcher.submit(Array.of(request), options, read);
  }

  #call<Bulk>(name: string, args: CommandArguments, bulk: BulkReader<Bulk>): Promise<Reply<Bulk>> {
    const last = args.at(-1);
    const hasOptions = typeof last === "object" && last !== null && !(Symbol.iterator in last);
    const options = hasOptions ? args.pop() as CallOptions : undefined;
    checkOptions(options, CALL_OPTIONS);
    const request = new CommandRequest(name, args as Argument[]);
    return this.#dispatcher.submit(Array.of(request), options, () => request.reply(bulk));
  }

  async *#scan(options: ScanOptions | undefined): AsyncGenerator<Uint8Array, void> {
    for await (const keys of keyPages(this.#dispatcher, options?.pageKeys ?? 1000, options)) {
      for (const key of keys) yield cloneBytes(key, 0, key.length);
    }
  }
}

function readFlags(options: ReadOptions | undefined): number {
  checkOptions(options, READ_OPTIONS);
  if (options?.consistency !== "eventual") return options?.cache ? Flag.Cache : 0;
  if (options.cache) throw new TypeError('options.cache needs options.consistency "strong"');
  return Flag.Eventual;
}

function writeFlags(options: WriteOptions | undefined): number {
  checkOptions(options, WRITE_OPTIONS);
  return ackFlag(options);
}

function ackFlag(options: WriteOptions | undefined): number {
  return options?.ack === "fast" ? Flag.Fast : 0;
}

function newPut(options: PutOptions | undefined): ClientRequest {
  const request = new ClientRequest(Kind.Put, ackFlag(options));
  if (options?.ttlMs !== undefined) {
    request.flags |= Flag.RelativeExpiry;
    request.expiresAtMs = options.ttlMs;
  }
  return request;
}

function forKeys(keys: Iterable<Bytes>, kind: number, flags: number): ClientRequest[] {
  check("keys", keys, LIST);
  const requests = Array.of<ClientRequest>();
  for (const key of keys) {
    requests.push(new ClientRequest(kind, flags).withKey(key, "keys[]", requests.length));
  }
  return requests;
}

/** A copy: a view would keep the socket's whole buffer alive, and show other values in it. */
function valueOf({ result }: ClientRequest): Uint8Array | null {
  const { status, value, valueStart, valueEnd } = result;
  return status === Status.Ok ? cloneBytes(value, valueStart, valueEnd) : null;
}

function firstValue(requests: ClientRequest[]): Uint8Array | null {
  return valueOf(requests[0]);
}

function allValues(requests: ClientRequest[]): (Uint8Array | null)[] {
  return requests.map(valueOf);
}

function firstText(requests: ClientRequest[]): string | null {
  const { status, value, valueStart, valueEnd } = requests[0].result;
  return status === Status.Ok ? AS_TEXT(value, valueStart, valueEnd) : null;
}

function firstJson(requests: ClientRequest[]): unknown {
  const text = firstText(requests);
  return text === null ? undefined : JSON.parse(text);
}

function firstSum(requests: ClientRequest[]): bigint {
  return BigInt(firstText(requests)!);
}

function firstDone(requests: ClientRequest[]): boolean {
  return requests[0].result.status === Status.Ok;
}

function firstConditionHeld(requests: ClientRequest[]): boolean {
  return requests[0].result.status !== Status.ConditionFailed;
}

function countDone(requests: ClientRequest[]): number {
  return requests.reduce((count, { result }) => result.status === Status.Ok ? count + 1 : count, 0);
}

function nothing(): void {}
