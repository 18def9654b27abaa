/**
 * X253 over UDP. Each datagram is a session of its own. The answer to one that wrote is remembered,
 * so that a repeat is answered again and not applied; one that only read simply runs again.
 */
import { createHash } from "node:crypto";
import { Writer } from "../../../protocol/bytes.ts";
import { DATAGRAM_BYTES_MAX } from "../../../protocol/x253.ts";
import type { Operation, OperationBatch } from "../../commands/mod.ts";
import type { Service } from "../../node/mod.ts";
import type { Budget } from "../budget.ts";
import type { X253Context } from "./context.ts";
import { X253Session } from "./session.ts";

const REMEMBERED_MS = 30_000;
const REMEMBERED_BYTES_MAX = 16 * 1024 * 1024;
const ENTRY_BYTES = 200;
/** Further datagrams are dropped, as a full socket would drop them. */
const UNANSWERED_MAX = 1024;

export interface Sender {
  /** `HOST:PORT`. */
  readonly address: string;
  /** Unless it has proved its address, it is sent no more than it sent. */
  readonly isProven: boolean;
  /** The datagram is charged to it as a connection would be. */
  readonly budget?: Budget;
  answer(bytes: Uint8Array): void;
}

export class DatagramServer {
  readonly #context: X253Context;
  readonly #unanswered = new Set<string>();
  /** Oldest first. */
  readonly #remembered = new Map<string, { bytes: Uint8Array; atMs: number }>();
  #rememberedBytes = 0;
  #sweptAtMs = 0;

  constructor(context: X253Context) {
    const frameBytesMax = Math.min(context.limits.frameBytesMax, DATAGRAM_BYTES_MAX);
    this.#context = { ...context, limits: { ...context.limits, frameBytesMax } };
  }

  received(datagram: Uint8Array, sender: Sender): void {
    const key = `${sender.address} ${createHash("sha1").update(datagram).digest("base64")}`;
    const roomBytes = sender.isProven ? DATAGRAM_BYTES_MAX : datagram.length;
    this.#forgetOld();
    const known = this.#remembered.get(key)?.bytes;
    if (known !== undefined) return known.length <= roomBytes ? sender.answer(known) : undefined;
    if (this.#unanswered.has(key) || this.#unanswered.size >= UNANSWERED_MAX) return;

    this.#unanswered.add(key);
    const replies = new Writer();
    let hasWritten = false;
    const context = this.#watching(() => hasWritten = true);
    const session = new X253Session(
      {
        write: (bytes) => replies.raw(bytes),
        pendingBytes: 0,
        budget: sender.budget,
        pauseReading() {},
        resumeReading() {},
        cutOff() {},
        drop() {},
        end: () => {
          const bytes = replies.take();
          this.#unanswered.delete(key);
          if (hasWritten) this.#remember(key, bytes);
          if (bytes.length > 0) sender.answer(bytes);
        },
        remoteAddress: sender.address,
        localAddress: context.address,
      },
      context,
      roomBytes,
    );
    session.received(datagram);
    session.halfClosed();
  }

  /**
   * A context that tells of every change asked of it that has no identity to keep it from
   * repeating.
   */
  #watching(wrote: () => void): X253Context {
    const { service, directory } = this.#context;
    const admin: Service["admin"] = (request, answer) => {
      if (request.command !== "status") wrote();
      directory.admin(request, answer);
    };
    const submit = (op: Operation) => {
      if (op.request.origin === 0 && op.handler.writes) wrote();
      service?.submit(op);
    };
    const submitBatch = (batch: OperationBatch) => {
      if (batch.admit(batch.operations[batch.start])) submit(batch.operations[batch.start++]);
    };
    return {
      ...this.#context,
      directory: { map: directory.map, admin },
      service: service && {
        id: service.id,
        options: service.options,
        broker: service.broker,
        traffic: service.traffic,
        samples: service.samples,
        findBigKeys: (...query) => service.findBigKeys(...query),
        get nowMs() {
          return service.nowMs;
        },
        readClocks: () => service.readClocks(),
        openCacheHolder: (invalidate) => service.openCacheHolder(invalidate),
        stats: () => service.stats(),
        admin,
        submit,
        submitBatch,
      },
    };
  }

  #remember(key: string, bytes: Uint8Array): void {
    this.#remembered.set(key, { bytes, atMs: this.#context.wallMs() });
    this.#rememberedBytes += ENTRY_BYTES + bytes.length;
  }

  /** In sweeps, because finding the first entry of a map that has lost many is slow. */
  #forgetOld(): void {
    const nowMs = this.#context.wallMs();
    const isFull = this.#rememberedBytes > REMEMBERED_BYTES_MAX;
    if (!isFull && Math.abs(nowMs - this.#sweptAtMs) < 1000) return;
    this.#sweptAtMs = nowMs;
    for (const [key, { bytes, atMs }] of this.#remembered) {
      const hasRoom = this.#rememberedBytes < 0.9 * REMEMBERED_BYTES_MAX;
      if (hasRoom && nowMs - atMs < REMEMBERED_MS) return;
      this.#remembered.delete(key);
      this.#rememberedBytes -= ENTRY_BYTES + bytes.length;
    }
  }
}
