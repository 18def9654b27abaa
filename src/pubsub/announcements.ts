/**
 * Messages that a node publishes by itself, on their way to its broker. No client waits for them, so it
 * is their sources that wait while too many are here.
 */
import { Queue } from "../base/queue.ts";
import type { Context } from "../link/context.ts";
import type { Message } from "./message.ts";
import { ITEM_BYTES } from "./outbound.ts";

/** What the operation that fills the queue may add beyond its share. */
const OVERSHOOT_BYTES_MAX = 16 * 1024 * 1024;

export class Announcements {
  shareBytes = 0;
  droppedCount = 0;
  readonly #context: Context;
  readonly #queue = new Queue<Message>();
  /** Of those that are queued or reserved. */
  #byteCount = 0;

  constructor(context: Context) {
    this.#context = context;
  }

  get isEmpty(): boolean {
    return this.#queue.length === 0;
  }

  get isCongested(): boolean {
    return this.#byteCount > this.shareBytes;
  }

  /** Unless it returns false, `send` or `cancel` the message later. */
  reserve(message: Message): boolean {
    const fits = this.#byteCount <= this.shareBytes + OVERSHOOT_BYTES_MAX;
    if (fits) this.#byteCount += byteCountOf(message);
    else this.droppedCount++;
    return fits;
  }

  send(message: Message): void {
    this.#queue.push(message);
    this.#context.requestFlush();
  }

  cancel(message: Message): void {
    this.#byteCount -= byteCountOf(message);
  }

  take(): Message {
    const message = this.#queue.shift();
    // Its sources try again at the next flush.
    if (this.isCongested) this.#context.requestFlush();
    this.#byteCount -= byteCountOf(message);
    return message;
  }
}

function byteCountOf({ channel, payload }: Message): number {
  return ITEM_BYTES + channel.length + payload.length;
}
