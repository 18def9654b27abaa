/** A keyspace as a stream of entries. It works beneath `Client`, whose calls carry no flags. */
import { Reader } from "../../protocol/bytes.ts";
import { Flag, isError, Kind, Status } from "../../protocol/operation.ts";
import { Dispatcher } from "../client/dispatcher.ts";
import type { SecurityOptions } from "../client/mod.ts";
import { Request } from "../client/request.ts";
import { firstSlotOf } from "../placement/slots.ts";
import { batchesOf } from "./batches.ts";
import type { Entry } from "./entry.ts";

const PAGE_KEYS = 1000;
const TIMEOUT_MS = 30_000;

export class Keyspace {
  readonly #dispatcher: Dispatcher;

  private constructor(dispatcher: Dispatcher) {
    this.#dispatcher = dispatcher;
  }

  static async open(
    server: string,
    keyspace: string,
    security: SecurityOptions,
  ): Promise<Keyspace> {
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
    return new Keyspace(dispatcher);
  }

  /** By the cluster's clock. */
  get nowMs(): number {
    return this.#dispatcher.clock.nowMs;
  }

  /** Every key that exists throughout, each as it was at some moment meanwhile. */
  async *read(): AsyncGenerator<Entry[]> {
    for await (const keys of this.#pages()) {
      const sized = await this.#get(keys, Flag.WithoutValue);
      for (const batch of batchesOf(sized, (request) => request.resultNumber)) {
        yield (await this.#get(batch.map(keyOf), 0)).map((request) => ({
          key: keyOf(request),
          value: request.result.subarray(request.resultStart, request.resultEnd),
          expiresAtMs: request.resultExpiresAtMs,
          flags: request.resultClientFlags,
        }));
      }
    }
  }

  /** Stores the entries durably and, for one key, in order. Returns those that are too large. */
  async write(entries: Entry[]): Promise<Entry[]> {
    const requests = entries.map(({ key, value, expiresAtMs, flags }) => {
      const request = new Request(Kind.Put, 0).withKey(key).withValue(value);
      request.expiresAtMs = expiresAtMs;
      request.clientFlags = flags;
      return request;
    });
    try {
      await this.#send(requests);
      return [];
    } catch (error) {
      // With this code every request has had its answer.
      const isTooLarge = (error as { code?: string }).code === "too-large";
      if (!isTooLarge) throw error;
      const failed = requests.filter(({ status }) => isError(status) && status !== Status.TooLarge);
      const tooLarge = entries.filter((_, index) => requests[index].status === Status.TooLarge);
      if (failed.length === 0) return tooLarge;
      // The first error hid another, which a second attempt either overcomes or reports.
      const rest = entries.filter((entry) => !tooLarge.includes(entry));
      return [...tooLarge, ...await this.write(rest)];
    }
  }

  close(): Promise<void> {
    return this.#dispatcher.close();
  }

  async *#pages(): AsyncGenerator<Uint8Array[]> {
    const partitionCount = this.#dispatcher.view.routes?.partitionCount ?? 0;
    for (let partition = 0, cursor = 0; partition < partitionCount;) {
      const page = new Request(Kind.Scan, 0);
      page.slot = firstSlotOf(partition, partitionCount);
      page.number = cursor;
      page.limit = PAGE_KEYS;
      await this.#send([page]);
      const list = new Reader(page.result, page.resultStart, page.resultEnd);
      const keys = [];
      while (!list.done) keys.push(list.bytes.subarray(list.skip(list.u32()), list.at));
      yield keys;
      cursor = page.resultNumber;
      if (cursor === 0) partition++;
    }
  }

  /** Leaves out the keys that have gone since they were listed. */
  async #get(keys: Uint8Array[], flags: number): Promise<Request[]> {
    const requests = keys.map((key) => new Request(Kind.Get, flags).withKey(key));
    await this.#send(requests);
    return requests.filter(({ status }) => status === Status.Ok);
  }

  #send(requests: Request[]): Promise<void> {
    return this.#dispatcher.submit(requests, undefined, () => {});
  }
}

function keyOf({ key, keyStart, keyEnd }: Request): Uint8Array {
  return key.subarray(keyStart, keyEnd);
}
