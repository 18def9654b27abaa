/**
 * Forwarded requests and their results, which may be far larger than an update. They keep their own
 * order, and a backlog of them goes out in fragments, so that heartbeats and updates pass between.
 */
import { type Reader, Writer } from "../../protocol/bytes.ts";
import { beginFrame, FRAME_BYTES_MAX, FrameSplitter, Link } from "../../protocol/link.ts";
import { Queue } from "../base/queue.ts";
import type { Channel } from "./channel.ts";

const FRAGMENT_BYTES = 256 * 1024;
/** Fragments are added while the socket has less than this waiting. */
const SOCKET_BYTES_MAX = 1024 * 1024;
const BACKLOG_BYTES_MAX = 8 * 1024 * 1024;

export class RequestLane {
  /** Frames are written here. */
  readonly out: Writer = new Writer();
  readonly #backlog = new Queue<Uint8Array>();
  #backlogBytes = 0;
  #splitter: FrameSplitter | null = null;

  get hasBacklog(): boolean {
    return this.#backlogBytes > 0;
  }

  get isCongested(): boolean {
    return this.#backlogBytes + this.out.length > BACKLOG_BYTES_MAX;
  }

  drainInto(channel: Channel): void {
    const { out } = this;
    const isClear = !this.hasBacklog && channel.pendingBytes < SOCKET_BYTES_MAX;
    if (isClear && out.length <= FRAGMENT_BYTES) {
      if (out.length > 0) channel.out.takeFrom(out);
      return;
    }
    const taken = out.take();
    for (let at = 0; at < taken.length; at += FRAGMENT_BYTES) {
      this.#backlog.push(taken.subarray(at, at + FRAGMENT_BYTES));
    }
    this.#backlogBytes += taken.length;
    while (this.hasBacklog && channel.pendingBytes < SOCKET_BYTES_MAX) {
      const fragment = this.#backlog.shift();
      this.#backlogBytes -= fragment.length;
      const frame = beginFrame(channel.out, Link.Fragment);
      channel.out.raw(fragment);
      channel.out.endLength(frame);
    }
  }

  receive(fragment: Reader, handle: (opcode: number, body: Reader) => void): void {
    if (this.#splitter === null) {
      this.#splitter = new FrameSplitter((opcode, _id, body) => handle(opcode, body));
      this.#splitter.bodyBytesMax = FRAME_BYTES_MAX;
    }
    this.#splitter.push(fragment.bytes.subarray(fragment.at, fragment.end));
  }

  clear(): void {
    this.out.take();
    this.#backlog.clear();
    this.#backlogBytes = 0;
    this.#splitter?.stop();
    this.#splitter = null;
  }
}
