/**
 * What a script publishes. Its messages travel in its result, and the node that its client is connected to
 * publishes them when it answers. So they go out only once the update has committed, once whatever
 * the retries, and in order with that client's other messages.
 */
import { Reader, Writer } from "../../../protocol/bytes.ts";
import { CHANNEL_BYTES_MAX, type Publication } from "../../../protocol/pubsub.ts";
import { CommandError } from "./errors.ts";

/** The result is replicated with the update. */
const BYTES_MAX = 16 * 1024 * 1024;

export function checkChannelLength(length: number): void {
  if (length <= CHANNEL_BYTES_MAX) return;
  throw new CommandError(`ERR a channel's name may have ${CHANNEL_BYTES_MAX} bytes`);
}

export class MessageList {
  readonly #out = new Writer();
  readonly #count: (publication: Publication) => number;

  constructor(count: (publication: Publication) => number) {
    this.#count = count;
  }

  /** Returns how many receivers this node knows of. It may throw a `CommandError`. */
  add(isSharded: boolean, channel: Uint8Array, payload: Uint8Array): number {
    const out = this.#out;
    checkChannelLength(channel.length);
    if (out.length + channel.length + payload.length > BYTES_MAX) {
      throw new CommandError(`ERR a script may publish ${BYTES_MAX} bytes`);
    }
    const receivers = this.#count({ isSharded, channel, payload });
    out.u8(isSharded ? 1 : 0);
    out.bytes32(channel);
    out.bytes32(payload);
    return receivers;
  }

  /** For `Result.messages`. It starts again empty. */
  take(): Uint8Array | null {
    return this.#out.length === 0 ? null : this.#out.take();
  }
}

/** They refer to the bytes. It throws a `FormatError` for bytes that no list has made. */
export function readPublications(bytes: Uint8Array): Publication[] {
  const found = [];
  for (const input = new Reader(bytes); !input.done;) {
    found.push({ isSharded: input.u8() === 1, channel: input.bytes32(), payload: input.bytes32() });
  }
  return found;
}
