/** The commands that add a part to a collection. */
import { groupBy } from "../../base/group_by.ts";
import { batchesOf } from "../batches.ts";
import {
  bytesOfWords,
  type CollectionPart,
  type GroupDescription,
  parseId,
  type StreamCounters,
} from "../collection_part.ts";
import { type CommandWord, PAGE_BYTES } from "./source.ts";

/** What a word is counted as besides its bytes, so that a page has about 2,000 at most. */
const WORD_BYTES = 128;

const ADDERS = { hash: "hset", list: "rpush", set: "sadd", zset: "zadd" };

export type WriteCommand = [name: string, ...args: CommandWord[]];

/** The collection that is being built. */
export interface CollectionDraft {
  readonly key: string;
  /** Whether a stream has been given an entry to keep. */
  hasEntries: boolean;
}

/** In pages, each of which one transaction can take. */
export function pagesOf(part: CollectionPart, draft: CollectionDraft): WriteCommand[][] {
  const { type, items } = part;
  if (type === "stream") return inPages([...streamCommands(part, draft)]);
  const ordered = type === "zset" ? items.map(([member, score]) => [score, member]) : items;
  return inPages(ordered).map((page) => [[ADDERS[type], draft.key, ...page.flat()]]);
}

function inPages<T extends CommandWord[]>(lists: T[]): T[][] {
  const weigh = (words: T) => bytesOfWords(words) + words.length * WORD_BYTES;
  return [...batchesOf(lists, weigh, PAGE_BYTES)];
}

function* streamCommands(part: CollectionPart, draft: CollectionDraft): Generator<WriteCommand> {
  const { key } = draft;
  if (part.part === 1) {
    // Nothing else makes an empty stream without using up an id.
    yield ["xgroup", "create", key, "", "0", "mkstream"];
    yield ["xgroup", "destroy", key, ""];
  }
  for (const group of part.groups) yield* groupCommands(key, group);
  const entries = groupBy(part.items, ([id]) => parseId(id));
  const deliveries = groupBy(part.pending, ({ id }) => parseId(id));
  const ids = [...new Set([...entries.keys(), ...deliveries.keys()])].sort((a, b) =>
    a < b ? -1 : 1
  );
  for (const id of ids) {
    const items = entries.get(id);
    const pending = deliveries.get(id) ?? [];
    for (const item of items ?? []) yield ["xadd", key, ...item];
    // Only an entry that exists can be claimed, so a deleted one is there for a moment.
    if (items === undefined) yield ["xadd", key, pending[0].id, "", ""];
    for (const { id, group, consumer, deliveredAtMs, deliveries } of pending) {
      const state = ["time", `${deliveredAtMs}`, "retrycount", deliveries];
      yield ["xclaim", key, group, consumer, "0", id, ...state, "force", "justid"];
    }
    if (items !== undefined) draft.hasEntries = true;
    else if (draft.hasEntries) yield ["xdel", key, pending[0].id];
    // XDEL would raise the greatest deleted id, which cannot be set back to none.
    else yield ["xtrim", key, "maxlen", "0"];
  }
  if (part.counters !== null) yield setCounters(key, part.counters);
}

function* groupCommands(key: string, group: GroupDescription): Generator<WriteCommand> {
  const { name, lastId, entriesRead, consumers } = group;
  yield ["xgroup", "create", key, name, lastId, ...option("entriesread", entriesRead)];
  for (const consumer of consumers) yield ["xgroup", "createconsumer", key, name, consumer];
}

function setCounters(key: string, counters: StreamCounters): WriteCommand {
  const { lastId, entriesAdded, maxDeletedId } = counters;
  const options = [
    ...option("entriesadded", entriesAdded),
    ...option("maxdeletedid", maxDeletedId),
  ];
  return ["xsetid", key, lastId, ...options];
}

function option(name: string, value: string | null): string[] {
  return value === null ? [] : [name, value];
}
