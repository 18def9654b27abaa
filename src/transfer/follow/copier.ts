/**
 * Copies stale keys from Redis. Each is read together with its master's offset, and stored when the stream
 * has reached exactly that offset, so no write is missed or applied twice.
 */
import { groupBy } from "../../base/group_by.ts";
import { slotOf } from "../../placement/slots.ts";
import { ErrorReply } from "../redis/connection.ts";
import type { KeyCopy } from "./dumps.ts";
import { StartAgain } from "./faults.ts";
import type { Feed, FeedContext } from "./feed.ts";
import type { KeyReading } from "./master.ts";
import type { StaleKey } from "./stale_keys.ts";
import { pause } from "./wakeup.ts";

const IDLE_MS = 20;
const ROUND_KEYS_MAX = 1024;
/** Nobody knows the keys' sizes beforehand, so the last round's decide how many the next takes. */
const ROUND_BYTES = 8 * 2 ** 20;
const IS_PASSING = /^(MOVED|ASK|TRYAGAIN|CLUSTERDOWN|LOADING|BUSY|MASTERDOWN|UNBLOCKED) /;

export interface CopierOwner extends Pick<FeedContext, "signal" | "stale" | "losses" | "note"> {
  readonly feeds: readonly Feed[];
  /** The feed of the master that serves the slot now. */
  ownerOf(slot: number): Feed | undefined;
}

export class Copier {
  readonly #owner: CopierOwner;
  #roundKeys = 4;
  #hasNoted = false;

  constructor(owner: CopierOwner) {
    this.#owner = owner;
  }

  /** It ends only by throwing. */
  async run(): Promise<never> {
    const { stale, signal } = this.#owner;
    for (;;) {
      const keys = this.#owner.feeds.every(({ offset }) => offset >= 0)
        ? stale.take(this.#roundKeys)
        : [];
      if (keys.length > 0) await this.#copy(keys);
      await pause(keys.length === this.#roundKeys ? 1 : IDLE_MS, signal);
    }
  }

  async #copy(keys: StaleKey[]): Promise<void> {
    const owner = this.#owner;
    if (!this.#hasNoted) owner.note(`copying keys again from Redis, after ${keys[0].cause}`);
    this.#hasNoted = true;
    // A master that a key has left may still have writes for it in its stream.
    const takenAtMs = performance.now();
    while (owner.feeds.length > 1 && owner.feeds.some(({ lag }) => lag.asOfMs < takenAtMs)) {
      await pause(IDLE_MS, owner.signal);
    }
    const feeds = [...owner.feeds];
    const readings = new Map(feeds.map((feed) => [feed, [] as KeyCopy[]]));
    const stored: Promise<void>[] = [];
    for (const feed of feeds) feed.hold(true);
    try {
      const byFeed = groupBy(keys, ({ key }) => owner.ownerOf(slotOf(key, 0, key.length)));
      await Promise.all([...byFeed].map(([feed, own]) => this.#read(feed, own, readings, false)));
      for (const [feed, copies] of readings) {
        copies.sort((a, b) => a.position.offset - b.position.offset);
        for (const same of groupBy(copies, ({ position }) => position.offset).values()) {
          stored.push(feed.place(same[0].position, same));
        }
      }
    } finally {
      for (const feed of feeds) feed.hold(false);
    }
    const copies = [...readings.values()].flat();
    const byteCount = copies.reduce((sum, { payload }) => sum + (payload?.length ?? 0), 1);
    const fitting = Math.ceil(copies.length * ROUND_BYTES / byteCount);
    this.#roundKeys = Math.max(1, Math.min(fitting, 4 * this.#roundKeys, ROUND_KEYS_MAX));
    await Promise.all(stored);
    if (copies.length === 0) await pause(IDLE_MS, owner.signal);
  }

  /** A key that cannot be read just now stays stale. */
  async #read(
    feed: Feed | undefined,
    keys: StaleKey[],
    readings: Map<Feed, KeyCopy[]>,
    isAsking: boolean,
  ): Promise<void> {
    if (feed === undefined || !readings.has(feed)) return;
    const replies: (KeyReading | ErrorReply)[] = await feed.master.read(keys, isAsking)
      .catch(() => []);
    const moved: [address: string, StaleKey][] = [];
    replies.forEach((reply, at) => {
      if (!(reply instanceof ErrorReply)) readings.get(feed)!.push({ ...reply, stale: keys[at] });
      else if (!IS_PASSING.test(reply.text)) this.#giveUp(keys[at], reply);
      else if (reply.text.startsWith("ASK ") && !isAsking) {
        moved.push([reply.text.split(" ")[2], keys[at]]);
      }
    });
    for (const [address, asked] of groupBy(moved, ([address]) => address)) {
      const importer = [...readings.keys()].find(({ master }) => master.isAt(address));
      await this.#read(importer, asked.map(([, key]) => key), readings, true);
    }
  }

  #giveUp(stale: StaleKey, { text }: ErrorReply): void {
    const refusal = `Redis refuses to give the key (${text})`;
    if (stale.isAccident) throw new StartAgain(`after ${stale.cause}, ${refusal}`);
    this.#owner.losses.addWrite(`after ${stale.cause}, since ${refusal}`, stale.key);
    this.#owner.stale.settle(stale);
  }
}
