/**
 * Reads a stream a page at a time, up to the id that was its last at the start. Its entries and each
 * group's pending ones are merged by id, because a pending entry that has been deleted can be restored
 * only at its place among the others.
 */
import type { Buffer } from "node:buffer";
import { ReplyError } from "../../../protocol/x253_call.ts";
import {
  type CollectionItem,
  formatId,
  type GroupDescription,
  parseId,
  type PendingDelivery,
} from "../collection_part.ts";
import type { PageReader } from "./pages.ts";
import { type CollectionSource, type FlatReply, PAGE_ITEMS } from "./source.ts";

/** However many groups share a page. */
const PENDING_COUNT_MIN = 16;

type Fetch<T> = (start: string, end: string) => Promise<{ items: T[]; isFull: boolean }>;

/** Things in the order of their ids, of which a page is held. */
class IdRun<T> {
  #held: T[] = [];
  /** All up to this id have been fetched. */
  fetchedId = -1n;
  readonly #endId: bigint;
  readonly #idOf: (item: T) => Buffer | string;
  readonly #fetch: Fetch<T>;

  constructor(endId: bigint, idOf: (item: T) => Buffer | string, fetch: Fetch<T>) {
    this.#endId = endId;
    this.#idOf = idOf;
    this.#fetch = fetch;
  }

  async refill(): Promise<void> {
    if (this.#held.length > 0 || this.fetchedId === this.#endId) return;
    const { items, isFull } = await this.#fetch(
      formatId(this.fetchedId + 1n),
      formatId(this.#endId),
    );
    this.#held = items;
    this.fetchedId = isFull ? parseId(this.#idOf(items[items.length - 1])) : this.#endId;
  }

  takeUpTo(id: bigint): T[] {
    const beyond = this.#held.findIndex((item) => parseId(this.#idOf(item)) > id);
    return this.#held.splice(0, beyond < 0 ? Infinity : beyond);
  }
}

export const streamPages: PageReader = async function* (source, key, pager) {
  // Groups come first, so that none has been delivered more than the stream is said to have had.
  const [groupInfos, streamInfo] = await Promise.all(
    ["groups", "stream"].map((part) => source.ask("xinfo", part, key)),
  );
  const info = fieldsOf(streamInfo);
  const counters = {
    lastId: `${info.get("last-generated-id")}`,
    entriesAdded: textOf(info.get("entries-added")),
    maxDeletedId: textOf(info.get("max-deleted-entry-id")),
  };
  const endId = parseId(counters.lastId);
  let groups = await Promise.all(
    (groupInfos as FlatReply[]).map((info) => readGroup(source, key, fieldsOf(info))),
  );
  const entries = new IdRun<CollectionItem>(
    endId,
    ([id]) => id,
    (start, end) =>
      pager.fetch(async (count) => {
        const reply = await source.ask("xrange", key, start, end, "count", `${count}`);
        return (reply as [Buffer, Buffer[]][]).map(([id, words]) => [id].concat(words));
      }),
  );
  const count = Math.max(PENDING_COUNT_MIN, Math.floor(PAGE_ITEMS / groups.length));
  const deliveries = groups.map(({ name }) =>
    new IdRun(endId, ({ id }) => id, fetchPending(source, key, name, count))
  );
  const runs = [entries, ...deliveries];
  for (let isLast = false; !isLast; groups = []) {
    await Promise.all(runs.map((run) => run.refill()));
    const id = runs.reduce((least, { fetchedId }) => fetchedId < least ? fetchedId : least, endId);
    isLast = id === endId;
    yield {
      groups,
      items: entries.takeUpTo(id),
      pending: deliveries.flatMap((run) => run.takeUpTo(id)),
      counters: isLast ? counters : null,
      isLast,
    };
  }
};

async function readGroup(
  source: CollectionSource,
  key: Buffer,
  info: Map<string, FlatReply>,
): Promise<GroupDescription> {
  const name = info.get("name") as Buffer;
  const consumers = await source.ask("xinfo", "consumers", key, name).catch(noneIfGone);
  return {
    name,
    lastId: `${info.get("last-delivered-id")}`,
    entriesRead: textOf(info.get("entries-read")),
    consumers: (consumers as FlatReply[]).map((one) => fieldsOf(one).get("name") as Buffer),
  };
}

function fetchPending(
  source: CollectionSource,
  key: Buffer,
  group: Buffer,
  count: number,
): Fetch<PendingDelivery> {
  return async (start, end) => {
    const reply = await source.ask("xpending", key, group, start, end, `${count}`).catch(
      noneIfGone,
    );
    const nowMs = Math.floor(source.nowMs());
    const items = (reply as [Buffer, Buffer, string, string][]).map((
      [id, consumer, idleMs, deliveries],
    ) => ({
      id: `${id}`,
      group,
      consumer,
      deliveredAtMs: Math.max(0, nowMs - Number(idleMs)),
      deliveries,
    }));
    return { items, isFull: items.length === count };
  };
}

/** A group may be destroyed while it is read. */
function noneIfGone(error: unknown): FlatReply {
  if (error instanceof ReplyError && error.message.startsWith("NOGROUP")) return [];
  throw error;
}

function fieldsOf(reply: FlatReply): Map<string, FlatReply> {
  const list = reply as FlatReply[];
  return new Map(list.flatMap((name, at) => at % 2 === 0 ? [[`${name}`, list[at + 1]]] : []));
}

function textOf(reply: FlatReply = null): string | null {
  return reply === null ? null : `${reply}`;
}
