/** The terms of publish and subscribe that commands, nodes and front ends share. */

/** What a subscription names. A message is sent to a channel of either kind. */
export const Topic = { Channel: 0, ShardChannel: 1, Pattern: 2 } as const;
export type Topic = typeof Topic[keyof typeof Topic];

/** Matching a pattern may take the product of its length and the channel's. */
export const CHANNEL_BYTES_MAX = 4096;

export interface Publication {
  readonly isSharded: boolean;
  readonly channel: Uint8Array;
  readonly payload: Uint8Array;
}

/** The first link version that carries messages and subscriptions. */
export const PUBSUB_LINK_VERSION = 3;
