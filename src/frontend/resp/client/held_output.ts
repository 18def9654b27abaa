/**
 * Stands between a Redis session and its connection, and keeps output back until other nodes have
 * confirmed the messages and subscriptions that came before it. The session writes its replies at once,
 * so a pipeline of PUBLISH never waits for a round trip. What is unconfirmed counts as unsent, so
 * the connection's window bounds it.
 */
import { Queue } from "../../../base/queue.ts";
import type { Receipt } from "../../../pubsub/mod.ts";
import type { Budget } from "../../budget.ts";
import type { ClientConnection } from "../../session.ts";

/** Confirmations that are owed, and the output behind them. */
interface HeldBatch extends Receipt {
  owed: number;
  changesSubscriptions: boolean;
  readonly output: Uint8Array[];
}

export class HeldOutput implements ClientConnection {
  /** Called when something has been confirmed. */
  onProgress: () => void = () => {};
  /** Whatever is written meanwhile is thrown away. */
  isMuted = false;
  readonly #connection: ClientConnection;
  readonly #batches = new Queue<HeldBatch>();
  /** It has been given out, and has expected nothing so far. */
  #unqueued: HeldBatch | null = null;
  #outputBytes = 0;
  #unconfirmedBytes = 0;

  constructor(connection: ClientConnection) {
    this.#connection = connection;
  }

  get isHolding(): boolean {
    return this.#batches.length > 0;
  }

  /** Whether some node may not know yet of a change to the connection's subscriptions. */
  get awaitsSubscription(): boolean {
    for (let at = 0; at < this.#batches.length; at++) {
      if (this.#batches.at(at).changesSubscriptions) return true;
    }
    return false;
  }

  /** What has been written, and is not with the system yet. */
  get backlogBytes(): number {
    return this.#connection.pendingBytes + this.#outputBytes;
  }

  get pendingBytes(): number {
    return this.backlogBytes + this.#unconfirmedBytes;
  }

  get budget(): Budget | undefined {
    return this.#connection.budget;
  }

  get remoteAddress(): string {
    return this.#connection.remoteAddress;
  }

  get localAddress(): string {
    return this.#connection.localAddress;
  }

  /** Whatever is written from now on waits for what this comes to expect. Use it before any write. */
  receipt(changesSubscriptions: boolean): Receipt {
    const batches = this.#batches;
    const last = batches.length === 0 ? null : batches.at(batches.length - 1);
    const isShared = last?.output.length === 0;
    const batch = isShared ? last : this.#unqueued ??= this.#newBatch();
    batch.changesSubscriptions = changesSubscriptions || isShared && batch.changesSubscriptions;
    return batch;
  }

  write(bytes: Uint8Array): void {
    if (this.isMuted) return;
    const batches = this.#batches;
    if (batches.length === 0) return this.#connection.write(bytes);
    batches.at(batches.length - 1).output.push(bytes);
    this.#outputBytes += bytes.length;
  }

  offer(bytes: Uint8Array, length: number): number {
    if (this.isMuted) return length;
    return this.isHolding ? 0 : this.#connection.offer?.(bytes, length) ?? 0;
  }

  pauseReading(): void {
    this.#connection.pauseReading();
  }

  resumeReading(): void {
    this.#connection.resumeReading();
  }

  end(): void {
    this.#connection.end();
  }

  drop(): void {
    this.#connection.drop();
  }

  cutOff(reason: string): void {
    this.#connection.cutOff(reason);
  }

  /** It joins the queue once it expects something. */
  #newBatch(): HeldBatch {
    const batch: HeldBatch = {
      owed: 0,
      changesSubscriptions: false,
      output: [],
      expect: (byteCount) => {
        if (this.#unqueued === batch) {
          this.#batches.push(batch);
          this.#unqueued = null;
        }
        batch.owed++;
        this.#unconfirmedBytes += byteCount;
      },
      confirm: (byteCount) => {
        this.#unconfirmedBytes -= byteCount;
        if (--batch.owed === 0) this.#release();
      },
    };
    return batch;
  }

  #release(): void {
    const batches = this.#batches;
    while (batches.length > 0 && batches.at(0).owed === 0) {
      for (const bytes of batches.shift().output) {
        this.#outputBytes -= bytes.length;
        this.#connection.write(bytes);
      }
    }
    this.onProgress();
  }
}
