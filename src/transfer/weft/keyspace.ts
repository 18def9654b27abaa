/** A keyspace as a stream of entries. It works beneath `Client`, whose calls carry no flags. */
import type { Buffer } from "node:buffer";
import { Flag, isError, Kind, Status, TYPE_NAMES, ValueType } from "../../../protocol/operation.ts";
import { Dispatcher } from "../../client/dispatcher.ts";
import { keyPages } from "../../client/key_pages.ts";
import { type SecurityOptions, WeftError } from "../../client/mod.ts";
import { ClientRequest } from "../../client/request.ts";
import { batchesOf } from "../batches.ts";
import { type CollectionPart, isCollectionType } from "../collection_part.ts";
import { readCollections } from "../collections/read.ts";
import {
  ATTEMPTS_MAX,
  isPart,
  keepsChanging,
  quoteKey,
  type TransferEntry,
  type Transferred,
} from "../entry.ts";
import { bufferOf } from "../plain_text.ts";
import { CollectionWriter } from "./collection_writer.ts";
import { weftSource } from "./collections.ts";
import { isRefusal, type RefusalCode, type RefusedEntry } from "./refusal.ts";

const PAGE_KEYS = 1000;
const TIMEOUT_MS = 30_000;

/** The errors that may concern one key alone. */
const REFUSALS = new Map<number, RefusalCode>([
  [Status.TooLarge, "too-large"],
  [Status.OutOfMemory, "out-of-memory"],
  [Status.Invalid, "invalid"],
]);

export class KeyspaceClient {
  readonly #dispatcher: Dispatcher;
  readonly #collections: CollectionWriter;

  private constructor(dispatcher: Dispatcher) {
    this.#dispatcher = dispatcher;
    this.#collections = new CollectionWriter(dispatcher);
  }

  static async open(
    server: string,
    keyspace: string,
    security: SecurityOptions,
  ): Promise<KeyspaceClient> {
    const dispatcher = new Dispatcher({
      ...security,
      servers: [server],
      keyspace,
      zone: undefined,
      udp: false,
      timeoutMs: TIMEOUT_MS,
      // One batch is pending at a time.
      pendingKeysMax: Infinity,
      pendingBytesMax: Infinity,
    });
    await dispatcher.open();
    return new KeyspaceClient(dispatcher);
  }

  /** By the cluster's clock. */
  get nowMs(): number {
    return this.#dispatcher.clock.nowMs;
  }

  /** Every key that exists throughout. A string is as it was at some moment meanwhile. */
  async *read(note: (message: string) => void): AsyncGenerator<Transferred[]> {
    for await (let keys of keyPages(this.#dispatcher, PAGE_KEYS)) {
      for (let attempt = 0; keys.length > 0; attempt++) {
        if (attempt === ATTEMPTS_MAX) throw new Error(keepsChanging(keys[0]));
        const changed: Buffer[] = [];
        yield* this.#readKeys(keys, changed, note);
        keys = changed;
      }
    }
  }

  /** Stores the entries durably and, for one key, in order. Returns those that the nodes refuse. */
  async write(entries: Transferred[]): Promise<RefusedEntry[]> {
    const refusals: RefusedEntry[] = [];
    for (const { strings, parts } of independentRuns(entries)) {
      const both = [this.#writeStrings(strings), this.#collections.write(parts)];
      // Neither may go on after the other has failed, since `close` comes next.
      await Promise.allSettled(both);
      refusals.push(...(await Promise.all(both)).flat());
    }
    return refusals.sort((a, b) => (a.entry.line ?? 0) - (b.entry.line ?? 0));
  }

  async close(): Promise<void> {
    await this.#collections.close();
    await this.#dispatcher.close();
  }

  /** Keys whose type changes meanwhile go into `changed`. */
  async *#readKeys(
    keys: Uint8Array[],
    changed: Buffer[],
    note: (message: string) => void,
  ): AsyncGenerator<Transferred[]> {
    const found = await this.#get(keys, Flag.WithoutValue, changed);
    const strings = found.filter(({ result }) => result.type === ValueType.String);
    for (const batch of batchesOf(strings, (request) => request.result.length)) {
      yield (await this.#get(batch.map(keyOf), 0, changed)).map((request) => ({
        key: keyOf(request),
        value: request.result.value.subarray(request.result.valueStart, request.result.valueEnd),
        expiresAtMs: request.result.expiresAtMs,
        flags: request.result.clientFlags,
      }));
    }
    const collections = found.filter(({ result }) => result.type !== ValueType.String).map(
      (request) => {
        const [key, type] = [bufferOf(keyOf(request)), TYPE_NAMES[request.result.type]];
        if (isCollectionType(type)) return { key, type };
        throw new Error(
          `${quoteKey(key)} has a type that this release does not know; use a newer weft`,
        );
      },
    );
    const refused = (key: Buffer, { message }: Error): never => {
      throw new Error(`cannot read ${quoteKey(key)} (${message})`);
    };
    const source = weftSource(this.#dispatcher, note);
    yield* readCollections(source, collections, { changed, refused }) as AsyncIterable<
      Transferred[]
    >;
  }

  async #writeStrings(entries: TransferEntry[]): Promise<RefusedEntry[]> {
    const requests = entries.map(({ key, value, expiresAtMs, flags }) => {
      const request = new ClientRequest(Kind.Put, 0).withKey(key).withValue(value);
      request.expiresAtMs = expiresAtMs;
      request.clientFlags = flags;
      return request;
    });
    try {
      await this.#send(requests);
      return [];
    } catch (error) {
      // With these codes every request has had its answer.
      if (!(error instanceof WeftError && isRefusal(error.code))) throw error;
      const refusals = requests.flatMap(({ result: { status } }, index) => {
        const code = REFUSALS.get(status);
        return code === undefined ? [] : { entry: entries[index], code };
      });
      if (requests.every(({ result: { status } }) => !isError(status) || REFUSALS.has(status))) {
        return refusals;
      }
      if (refusals.length === 0) throw error;
      // The first error hid another, which a second attempt either overcomes or reports.
      const rest = entries.filter((_, index) => !REFUSALS.has(requests[index].result.status));
      return [...refusals, ...await this.#writeStrings(rest)];
    }
  }

  /** Leaves out the keys that have gone since they were listed. */
  async #get(keys: Uint8Array[], flags: number, changed: Buffer[]): Promise<ClientRequest[]> {
    const requests = keys.map((key) => new ClientRequest(Kind.Get, flags).withKey(key));
    await this.#send(requests).catch((error) => {
      const failed = requests.filter(({ result: { status } }) => isError(status));
      if (error.code === "wrong-type") return changed.push(...failed.map(keyOf).map(bufferOf));
      const tooLarge = failed.find(({ result: { status } }) => status === Status.TooLarge);
      if (tooLarge === undefined) throw error;
      throw new Error(
        `the value of ${quoteKey(keyOf(tooLarge))} does not fit in a reply; ` +
          "raise the nodes' --max-frame-size above their --max-value-size",
      );
    });
    return requests.filter(({ result: { status } }) => status === Status.Ok);
  }

  #send(requests: ClientRequest[]): Promise<void> {
    return this.#dispatcher.submit(requests, undefined, () => {});
  }
}

function keyOf({ key, keyStart, keyEnd }: ClientRequest): Uint8Array {
  return key.subarray(keyStart, keyEnd);
}

/** Cuts the entries wherever a string and a collection have one key, so that the two can be stored apart. */
function* independentRuns(
  entries: Transferred[],
): Generator<{ strings: TransferEntry[]; parts: CollectionPart[] }> {
  if (!entries.some(isPart)) return yield { strings: entries as TransferEntry[], parts: [] };
  let run = { strings: [] as TransferEntry[], parts: [] as CollectionPart[] };
  const arePartsByKey = new Map<string, boolean>();
  for (const entry of entries) {
    const key = bufferOf(entry.key).toString("latin1");
    if (arePartsByKey.get(key) === !isPart(entry)) {
      yield run;
      run = { strings: [], parts: [] };
      arePartsByKey.clear();
    }
    arePartsByKey.set(key, isPart(entry));
    if (isPart(entry)) run.parts.push(entry);
    else run.strings.push(entry);
  }
  yield run;
}
