/**
 * Reads collections as parts. The first part of many is fetched at once, which is all of a small one.
 * The rest of a large one follows page by page, as fast as it is taken.
 */
import type { Buffer } from "node:buffer";
import { ReplyError } from "../../../protocol/x253_call.ts";
import { BATCH_BYTES, batchesOf } from "../batches.ts";
import {
  bytesOfItems,
  type CollectionPart,
  type CollectionType,
  type Contents,
  contentsOf,
} from "../collection_part.ts";
import { BadInput, quoteKey, type Source } from "../entry.ts";
import { listPages, type PageReader, scanPages } from "./pages.ts";
import { type CollectionSource, PAGE_BYTES, PAGE_ITEMS, Pager, PageTooLarge } from "./source.ts";
import { streamPages } from "./stream_pages.ts";

/** Where MEMORY USAGE is refused, these stand for a key's size and for what fits a page. */
const GUESSED_BYTES = BATCH_BYTES / 16;
const GUESSED_COUNT = 16;
/** An expiry that is worked out from a time to live is off by this, and by how long the reads took. */
const ROUNDING_MS = 2;

const READERS: Record<CollectionType, PageReader> = {
  hash: scanPages("hscan", 2),
  list: listPages,
  set: scanPages("sscan", 1),
  zset: scanPages("zscan", 2),
  stream: streamPages,
};

export interface TypedKey {
  key: Buffer;
  type: CollectionType;
}

export interface ReadFaults {
  /** Takes the keys that turn out to have another type or expiry by now. */
  changed: Buffer[];
  /** Returns the fault of this key alone for an error reply, or throws one that ends the copy. */
  refused(key: Buffer, error: ReplyError): BadInput;
}

export async function* readCollections(
  source: CollectionSource,
  keys: TypedKey[],
  faults: ReadFaults,
): Source {
  const sized = await Promise.all(
    keys.map(async (typed) => ({ typed, bytes: await sizeOf(source, typed.key) })),
  );
  for (const batch of batchesOf(sized, ({ bytes }) => bytes ?? GUESSED_BYTES)) {
    const readers = batch.map(({ typed, bytes }) => {
      const count = bytes === null ? GUESSED_COUNT : bytes <= PAGE_BYTES ? PAGE_ITEMS : 1;
      return readParts(source, typed, new Pager(count), faults);
    });
    const firsts = await Promise.all(readers.map((reader) => reader.next()));
    let ready: (CollectionPart | BadInput)[] = [];
    for (const [index, { done, value }] of firsts.entries()) {
      if (done) continue;
      ready.push(value);
      for await (const next of readers[index]) {
        yield ready;
        ready = [next];
      }
    }
    yield ready;
  }
}

function sizeOf(source: CollectionSource, key: Buffer): Promise<number | null> {
  return source.ask("memory", "usage", key).then(Number, (error) => {
    if (error instanceof ReplyError) return null;
    throw error;
  });
}

async function* readParts(
  source: CollectionSource,
  { key, type }: TypedKey,
  pager: Pager,
  faults: ReadFaults,
): AsyncGenerator<CollectionPart | BadInput, void> {
  let part = 1;
  let held = contentsOf([]);
  const take = (end: CollectionPart["end"], expiresAtMs = 0): CollectionPart => {
    const contents = end === "cancelled" ? contentsOf([]) : held;
    held = contentsOf([]);
    return { ...contents, key, type, part: part++, end, expiresAtMs };
  };
  let fault: BadInput | null = null;
  try {
    const startMs = source.nowMs();
    const firstExpiryMs = await source.expiryOf(key) ?? NaN;
    for await (const page of READERS[type](source, key, pager)) {
      held = join(held, page);
      if (!page.isLast && isFull(held)) yield take("more");
    }
    // To a scan or a range, a key that has gone is an empty one.
    const expiresAtMs = await source.expiryOf(key);
    const isEmpty = part === 1 && held.items.length === 0 && type !== "stream";
    if (expiresAtMs !== null && !isEmpty) {
      // Elements that may belong with another expiry are read again, unless some have been given out.
      const isSteady =
        Math.abs(expiresAtMs - firstExpiryMs) <= source.nowMs() - startMs + ROUNDING_MS;
      if (isSteady || part > 1) return yield take("whole", expiresAtMs);
      faults.changed.push(key);
    }
  } catch (error) {
    if (error instanceof PageTooLarge) {
      const fix = "raise the nodes' --max-frame-size";
      throw new Error(`an element of ${quoteKey(key)} does not fit in a reply; ${fix}`);
    }
    if (!(error instanceof ReplyError)) throw error;
    if (/^(WRONGTYPE|ERR no such key)/.test(error.message)) faults.changed.push(key);
    else fault = faults.refused(key, error);
  }
  if (part > 1) yield take("cancelled");
  if (fault !== null) yield fault;
}

function join(first: Contents, second: Contents): Contents {
  return {
    items: first.items.concat(second.items),
    groups: first.groups.concat(second.groups),
    pending: first.pending.concat(second.pending),
    counters: second.counters,
  };
}

function isFull({ items, pending }: Contents): boolean {
  return items.length + pending.length >= PAGE_ITEMS || bytesOfItems(items) >= PAGE_BYTES;
}
