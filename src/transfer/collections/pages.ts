/** Reads a hash, a set, a sorted set or a list a page at a time. */
import type { Buffer } from "node:buffer";
import { contentsOf } from "../collection_part.ts";
import { quoteKey } from "../entry.ts";
import type { CollectionSource, Page, Pager } from "./source.ts";

export type PageReader = (
  source: CollectionSource,
  key: Buffer,
  pager: Pager,
) => AsyncIterable<Page>;

/** A scan gives every item that is there throughout, whatever else changes. */
export function scanPages(command: string, wordsPerItem: number): PageReader {
  return async function* (source, key, pager) {
    let cursor = "0";
    do {
      const { items } = await pager.fetch(async (count) => {
        const reply = await source.ask(command, key, cursor, "count", `${count}`);
        const [next, words] = reply as [Buffer, Buffer[]];
        cursor = `${next}`;
        return Array.from(
          { length: words.length / wordsPerItem },
          (_, index) => words.slice(index * wordsPerItem, (index + 1) * wordsPerItem),
        );
      });
      yield { ...contentsOf(items), isLast: cursor === "0" };
    } while (cursor !== "0");
  };
}

/**
 * A list has only positions, which a change near its head shifts. So each page starts with the last
 * element of the one before, and a difference is reported.
 */
export const listPages: PageReader = async function* (source, key, pager) {
  let previous: Buffer | undefined;
  let length: number | undefined;
  let hasShifted = false;
  for (let start = 0, isLast = false; !isLast;) {
    const { items, isFull } = await pager.fetch(async (count) => {
      const range = [`${Math.max(0, start - 1)}`, `${start + count - 1}`];
      const elements = await source.ask("lrange", key, ...range) as Buffer[];
      if (previous !== undefined && !elements.shift()?.equals(previous)) hasShifted = true;
      return elements.map((element) => [element]);
    });
    start += items.length;
    previous = items.at(-1)?.[0];
    // Stopping at an early length ends the reading of a list that keeps growing.
    isLast = !isFull || start >= (length ??= Number(await source.ask("llen", key)));
    if (isLast && hasShifted) {
      source.note(
        `the list ${quoteKey(key)} changed while it was read, and may lack or repeat elements`,
      );
    }
    yield { ...contentsOf(items), isLast };
  }
};
