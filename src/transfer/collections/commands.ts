/** The commands that add a part to a collection. */
import type { Buffer } from "node:buffer";
import { batchesOf } from "../batches.ts";
import {
  bytesOfWords,
  type CollectionPart,
  type GroupDescription,
  type StreamCounters,
} from "../collection_part.ts";
import { type CommandWord, PAGE_BYTES } from "./source.ts";

/** What a word is counted as besides its bytes, so that a page has about 2,000 at most. */
const WORD_BYTES = 128;

export const ADDERS = { hash: "hset", list: "rpush", set: "sadd", zset: "zadd" };

type WriteCommand = [name: string, ...args: CommandWord[]];

/** The collection that is being built. */
export interface CollectionDraft {
  readonly key: Buffer;
  /** The last that a stream has been given. */
  group: Buffer | null;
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
  for (const item of part.items) yield ["xadd", key, ...item];
  for (const [at, group] of part.groups.entries()) {
    if (at > 0 || !draft.group?.equals(group.name)) yield createGroup(key, group);
    for (const name of group.consumers) yield ["xgroup", "createconsumer", key, group.name, name];
    draft.group = group.name;
  }
  for (const { id, group, consumer, deliveredAtMs, deliveries } of part.pending) {
    yield ["load-pending", key, group, consumer, id, `${deliveredAtMs}`, deliveries];
  }
  if (part.counters !== null) yield setCounters(key, part.counters);
}

function createGroup(key: Buffer, { name, lastId, entriesRead }: GroupDescription): WriteCommand {
  return ["xgroup", "create", key, name, lastId, ...option("entriesread", entriesRead)];
}

function setCounters(key: Buffer, counters: StreamCounters): WriteCommand {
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
