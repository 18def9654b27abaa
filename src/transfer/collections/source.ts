/** What collections are read from: a Weft or a Redis, which answer the same commands. */
import type { Buffer } from "node:buffer";
import { bytesOfItems, type CollectionItem, type Contents } from "../collection_part.ts";
import type { SourceContext } from "../entry.ts";

/** A page has about this much, unless one element is larger. */
export const PAGE_BYTES = 256 * 1024;
export const PAGE_ITEMS = 1000;

/** As RESP2 has it, with integers in decimal. */
export type FlatReply = Buffer | string | null | FlatReply[];
export type CommandWord = Buffer | string;

export interface CollectionSource extends SourceContext {
  /**
   * Commands that are asked together travel together. It rejects with a `ReplyError` for an error reply,
   * and with {@link PageTooLarge} if a smaller count might do.
   */
  ask(name: string, ...args: CommandWord[]): Promise<FlatReply>;
  /** Unix time, 0 for never, or null if the key is absent. */
  expiryOf(key: Buffer): Promise<number | null>;
}

export class PageTooLarge extends Error {}

export type Page = Contents & { isLast: boolean };

/** Chooses how many items to ask for, from the size of those that came last. */
export class Pager {
  #count: number;

  constructor(firstCount: number) {
    this.#count = firstCount;
  }

  /** `isFull` says that as many came as were asked for. */
  async fetch(
    ask: (count: number) => Promise<CollectionItem[]>,
  ): Promise<{ items: CollectionItem[]; isFull: boolean }> {
    for (;;) {
      const count = this.#count;
      try {
        const items = await ask(count);
        const fitting = Math.ceil((items.length + 1) * PAGE_BYTES / (bytesOfItems(items) + 1)) - 1;
        this.#count = Math.max(1, Math.min(fitting, 2 * count, PAGE_ITEMS));
        return { items, isFull: items.length >= count };
      } catch (error) {
        if (!(error instanceof PageTooLarge) || count === 1) throw error;
        this.#count = Math.ceil(count / 4);
      }
    }
  }
}
