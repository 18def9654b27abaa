/**
 * Who may hear whom. Redis's channels ignore database numbers, and a login must stay within its
 * keyspaces. So a message crosses from one keyspace to another if both logins allow it: the
 * publisher's may write the subscriber's keyspace, and the subscriber's may read the publisher's.
 */
import { FormatError } from "../../protocol/bytes.ts";

/** In place of a keyspace's name, stands for all, those of the future too. */
export const EVERY_KEYSPACE = "*";

export class ChannelScope {
  /** The one that the connection has selected. */
  readonly keyspace: string;
  /** Those that a publisher may write, or a subscriber may read. */
  readonly #allowed: readonly string[];
  /** Equal for equal scopes. It is also the form on a link. */
  readonly text: string;

  constructor(keyspace: string, allowed: readonly string[]) {
    this.keyspace = keyspace;
    this.#allowed = allowed;
    this.text = JSON.stringify([keyspace, ...allowed]);
  }

  static parse(text: string): ChannelScope {
    let names: unknown;
    try {
      names = JSON.parse(text);
    } catch {
      throw new FormatError("a scope is not JSON");
    }
    if (!Array.isArray(names) || !names.length || names.some((name) => typeof name !== "string")) {
      throw new FormatError("a scope is not a list of keyspaces");
    }
    return new ChannelScope(names[0], names.slice(1));
  }

  allows(keyspace: string): boolean {
    return this.#allowed.includes(EVERY_KEYSPACE) || this.#allowed.includes(keyspace);
  }

  /** Whether what is published in this scope goes to a subscription made in that one. */
  reaches(subscription: ChannelScope): boolean {
    return this.allows(subscription.keyspace) && subscription.allows(this.keyspace);
  }
}
