/** A keyspace as a stream of entries. It works beneath `Client`, whose calls carry no flags. */
import { Reader } from "../../protocol/bytes.ts";
import { Flag, isError, Kind, Status } from "../../protocol/operation.ts";
import { Dispatcher } from "../client/dispatcher.ts";
import { type SecurityOptions, WeftError } from "../client/mod.ts";
import { ClientRequest } from "../client/request.ts";
import { firstSlotOf } from "../placement/slots.ts";
import { batchesOf } from "./batches.ts";
import { quoteKey, type TransferEntry } from "./entry.ts";

const PAGE_KEYS = 1000;
const TIMEOUT_MS = 30_000;

/** The errors that may concern one key alone. */
const REFUSALS = new Map<number, RefusedEntry["code"]>([
  [Status.TooLarge, "too-large"],
  [Status.OutOfMemory, "out-of-memory"],
  [Status.Invalid, "invalid"],
]);

export interface RefusedEntry {
  entry: TransferEntry;
  code: "too-large" | "out-of-memory" | "invalid";
}

export class KeyspaceClient {
  readonly #dispatcher: Dispatcher;

  private constructor(dispatcher: Dispatcher) {
    this.#dispatcher = dispatcher;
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

  /** Every key that exists throughout, each as it was at some moment meanwhile. */
  async *read(): AsyncGenerator<TransferEntry[]> {
    for await (const keys of this.#pages()) {
      const sized = await this.#get(keys, Flag.WithoutValue);
      for (const batch of batchesOf(sized, (request) => request.result.length)) {
        yield (await this.#get(batch.map(keyOf), 0)).map((request) => ({
          key: keyOf(request),
          value: request.result.value.subarray(request.result.valueStart, request.result.valueEnd),
          expiresAtMs: request.result.expiresAtMs,
          flags: request.result.clientFlags,
        }));
      }
    }
  }

  /** Stores the entries durably and, for one key, in order. Returns those that the nodes refuse. */
  async write(entries: TransferEntry[]): Promise<RefusedEntry[]> {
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
      const isRefusal = error instanceof WeftError &&
        [...REFUSALS.values()].some((code) => code === error.code);
      if (!isRefusal) throw error;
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
      return [...refusals, ...await this.write(rest)];
    }
  }

  close(): Promise<void> {
    return this.#dispatcher.close();
  }

  async *#pages(): AsyncGenerator<Uint8Array[]> {
    const partitionCount = this.#dispatcher.view.routes?.partitionCount ?? 0;
    for (let partition = 0, cursor = 0; partition < partitionCount;) {
      const page = new ClientRequest(Kind.Scan, 0);
      page.slot = firstSlotOf(partition, partitionCount);
      page.cursor = cursor;
      page.count = PAGE_KEYS;
      await this.#send([page]);
      const list = new Reader(page.result.value, page.result.valueStart, page.result.valueEnd);
      const keys = [];
      while (!list.done) keys.push(list.bytes.subarray(list.skip(list.u32()), list.at));
      yield keys;
      cursor = page.result.cursor;
      if (cursor === 0) partition++;
    }
  }

  /** Leaves out the keys that have gone since they were listed. */
  async #get(keys: Uint8Array[], flags: number): Promise<ClientRequest[]> {
    const requests = keys.map((key) => new ClientRequest(Kind.Get, flags).withKey(key));
    await this.#send(requests).catch((error) => {
      const tooLarge = requests.find(({ result: { status } }) => status === Status.TooLarge);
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
