/** Questions about the subscriptions of the whole cluster, answered from this node's tables. */
import { Buffer } from "node:buffer";
import { PATTERN_BYTES_MAX } from "../../protocol/operation.ts";
import { Topic } from "../../protocol/pubsub.ts";
import { CommandError, matchesGlob } from "../commands/mod.ts";
import type { ChannelScope } from "./scope.ts";
import {
  type Audience,
  RECEIVER_BYTES,
  searchBytesOf,
  type Subscription,
  SubscriptionLoad,
  type SubscriptionTable,
} from "./subscription_table.ts";

/** Every message is compared with every pattern, on a node that does nothing else meanwhile. */
const PATTERNS_MAX = 16_384;
const SEARCH_BYTES_MAX = 16 * 1024;
/** Of a search for channels by a pattern. */
const SEARCH_STEPS_MAX = 2 ** 26;

export class SubscriptionCensus {
  readonly #tables: readonly SubscriptionTable[];

  /** The first table is this node's. */
  constructor(tables: readonly SubscriptionTable[]) {
    this.#tables = tables;
  }

  /** Those with a subscriber in a keyspace that `reader` allows, and that match `pattern`. */
  names(topic: Topic, reader: ChannelScope, pattern: string | null = null): string[] {
    const found = new Set<string>();
    for (const table of this.#tables) {
      for (const [name, audiences] of table.named(topic)) {
        if (countVisible(audiences, reader) > 0) found.add(name);
      }
    }
    return pattern === null ? [...found] : matching([...found], pattern);
  }

  subscribers(topic: Topic, name: string, reader: ChannelScope): number {
    let count = 0;
    for (const table of this.#tables) {
      count += countVisible(table.named(topic).get(name) ?? [], reader);
    }
    return count;
  }

  /** Throws unless a connection of this node may add these. */
  checkRoom(subscriptions: readonly Subscription[], bytesMax: number): void {
    const load = new SubscriptionLoad();
    for (const subscription of subscriptions) {
      if (this.#tables[0].find(subscription) === undefined) load.count(subscription, 1);
      load.byteCount += RECEIVER_BYTES;
    }
    const addsPatterns = load.patterns > 0;
    for (const table of this.#tables) load.add(table.load);
    if (subscriptions.length > 0 && load.byteCount > bytesMax) {
      throw new CommandError(
        `OOM the cluster's subscriptions may take ${bytesMax} bytes on each node`,
      );
    }
    if (addsPatterns && (load.patterns > PATTERNS_MAX || load.searchBytes > SEARCH_BYTES_MAX)) {
      throw new CommandError(
        `ERR the cluster may have ${PATTERNS_MAX} patterns, ` +
          `with ${SEARCH_BYTES_MAX} bytes in all after their first '*'`,
      );
    }
  }
}

export function checkPatternLength(length: number): void {
  if (length <= PATTERN_BYTES_MAX) return;
  throw new CommandError(`ERR a pattern may have ${PATTERN_BYTES_MAX} bytes`);
}

function countVisible(audiences: readonly Audience[], reader: ChannelScope): number {
  let count = 0;
  for (const audience of audiences) {
    if (reader.allows(audience.scope.keyspace)) count += audience.count;
  }
  return count;
}

function matching(names: string[], pattern: string): string[] {
  const nameBytes = names.reduce((sum, name) => sum + name.length, 0);
  if (nameBytes * searchBytesOf(pattern) > SEARCH_STEPS_MAX) {
    throw new CommandError("ERR the search would stall its node; put less after the first '*'");
  }
  const glob = Buffer.from(pattern, "latin1");
  return names.filter((name) => matchesGlob(glob, Buffer.from(name, "latin1"), 0, name.length));
}
