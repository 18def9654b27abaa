/** A keyspace as a stream of entries. It works beneath `Client`, whose calls carry no flags. */
import type { Buffer } from "node:buffer";
import { Flag, isError, Kind, Status, TYPE_NAMES, ValueType } from "../../../protocol/operation.ts";
import { Dispatcher } from "../../client/dispatcher.ts";
import { keyPages } from "../../client/key_pages.ts";
import type { SecurityOptions } from "../../client/mod.ts";
import { ClientRequest } from "../../client/request.ts";
import { batchesOf } from "../batches.ts";
import { type CollectionPart, isCollectionType } from "../collection_part.ts";
import { readCollections } from "../collections/read.ts";
import { ATTEMPTS_MAX, keepsChanging, quoteKey, type Transferred } from "../entry.ts";
import { bufferOf } from "../plain_text.ts";
import { CollectionWriter } from "./collection_writer.ts";
import { weftSource } from "./collections.ts";
import { writePack } from "./key_pack.ts";
import type { RefusedEntry } from "./refusal.ts";
import { clearKeys, countKeys } from "./walks.ts";
import { isWhole, writeWholeKeys } from "./whole_keys.ts";

const PAGE_KEYS = 1000;
const TIMEOUT_MS = 30_000;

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
      // Callers limit their batches.
      pendingKeysMax: Infinity,
      pendingBytesMax: Infinity,
    });
    await dispatcher.open();
    return new KeyspaceClient(dispatcher);
  }

  /** The virtual ones, which no reshape changes. */
  get partitionCount(): number {
    return this.#dispatcher.view.routes?.partitionCount ?? 0;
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

  /**
   * Stores the entries durably and, for one key, in order. Returns those that the nodes refuse. Calls may
   * overlap if only one of them has entries that are not {@link isWhole}. No bytes may change meanwhile.
   */
  async write(entries: Transferred[]): Promise<RefusedEntry[]> {
    const refusals: RefusedEntry[] = [];
    for (const { whole, parts } of independentRuns(entries)) {
      const both = [writeWholeKeys(this.#dispatcher, whole), this.#collections.write(parts)];
      // Neither may go on after the other has failed, since `close` comes next.
      await Promise.allSettled(both);
      refusals.push(...(await Promise.all(both)).flat());
    }
    return refusals.sort((a, b) => (a.entry.line ?? 0) - (b.entry.line ?? 0));
  }

  /** It rejects if any fails. Each has its own result, unless the time ran out. */
  send(requests: ClientRequest[]): Promise<void> {
    return this.#dispatcher.submit(requests, undefined, () => {});
  }

  count(): Promise<number> {
    return countKeys(this.#dispatcher);
  }

  clear(): Promise<void> {
    return clearKeys(this.#dispatcher);
  }

  /** Of a `KeyPack`. The same holds as for {@link write}, but it returns false if any key is refused. */
  writePack(pack: Uint8Array): Promise<boolean> {
    return writePack(this.#dispatcher, pack);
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

  /** Leaves out the keys that have gone since they were listed. */
  async #get(keys: Uint8Array[], flags: number, changed: Buffer[]): Promise<ClientRequest[]> {
    const requests = keys.map((key) => new ClientRequest(Kind.Get, flags).withKey(key));
    await this.send(requests).catch((error) => {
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
}

function keyOf({ key, keyStart, keyEnd }: ClientRequest): Uint8Array {
  return key.subarray(keyStart, keyEnd);
}

/** Cuts the entries wherever a whole key and a collection's part have one key, so that the two can be stored apart. */
function* independentRuns(
  entries: Transferred[],
): Generator<{ whole: Transferred[]; parts: CollectionPart[] }> {
  if (entries.every(isWhole)) return yield { whole: entries, parts: [] };
  let run = { whole: [] as Transferred[], parts: [] as CollectionPart[] };
  const isWholeByKey = new Map<string, boolean>();
  for (const entry of entries) {
    const key = bufferOf(entry.key).toString("latin1");
    if (isWholeByKey.get(key) === !isWhole(entry)) {
      yield run;
      run = { whole: [], parts: [] };
      isWholeByKey.clear();
    }
    isWholeByKey.set(key, isWhole(entry));
    if (isWhole(entry)) run.whole.push(entry);
    else run.parts.push(entry as CollectionPart);
  }
  yield run;
}
