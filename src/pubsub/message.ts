import type { Publication } from "../../protocol/pubsub.ts";
import type { ChannelScope } from "./scope.ts";

export interface Message extends Publication {
  /** The publisher's. */
  readonly scope: ChannelScope;
}

/** A connection of this node. */
export interface MessageReceiver {
  /** It may keep the payload, and must not subscribe or unsubscribe before it returns. */
  receive(message: Message, pattern: Uint8Array | null): void;
}

/** Counts the confirmations that other nodes owe for some messages and changes of subscriptions. */
export interface Receipt {
  /** One more is owed, and so many bytes are kept until it comes. */
  expect(byteCount: number): void;
  /** It has come, or its node is no longer waited for. */
  confirm(byteCount: number): void;
}
