/** One master's snapshot and stream, on their way into Weft. */
import { FormatError } from "../../../protocol/bytes.ts";
import { slotOf } from "../../placement/slots.ts";
import type { KeyspaceClient } from "../weft/keyspace.ts";
import type { Throttle } from "../weft/throttle.ts";
import { Applier } from "./applier.ts";
import { type KeyCopy, loadSnapshot, storeCopies } from "./dumps.ts";
import { CannotFollow, StartAgain } from "./faults.ts";
import { LagMeter } from "./lag.ts";
import type { ReplicationLink, StreamPosition } from "./link.ts";
import type { Losses } from "./losses.ts";
import { keyCountOf, type Master, type MasterInfo } from "./master.ts";
import { FullResync, Receiver } from "./receiver.ts";
import type { StaleKeys } from "./stale_keys.ts";
import { StreamDecoder } from "./stream_decoder.ts";
import type { FollowTarget } from "./target.ts";
import { pause, Wakeup } from "./wakeup.ts";

/** A master pings every 10 s, and may stand still for long while it forks. */
const STREAM_SILENCE_MS = 15_000;
const SNAPSHOT_SILENCE_MS = 60_000;
/** The link is read between such turns. */
const TURN_MS = 2;
const RETRY_MS = 100;

/** What the feeds of all masters share. */
export interface FeedContext {
  readonly signal: AbortSignal;
  readonly target: FollowTarget;
  readonly window: Throttle;
  readonly stale: StaleKeys;
  readonly losses: Losses;
  /** Whether the slot is, or lately was, another feed's. Null asks about any slot. */
  isContested(feed: Feed, slot: number | null): boolean;
  note(message: string): void;
  fail(error: unknown): void;
}

/** Copies that must be stored at exactly one place in the stream. */
interface PlacedCopies {
  offset: number;
  copies: KeyCopy[];
  done(): void;
}

export class Feed {
  master: Master;
  readonly receiver: Receiver;
  readonly lag = new LagMeter();
  /** What the master said last, if that concerns this stream. */
  info: MasterInfo | null = null;
  probedAtMs = -Infinity;
  /** Weft has answered all before it. It is -1 until the snapshot is stored. */
  offset = -1;
  snapshotKeyCount = 0;
  /** In all its databases, when the master last answered. */
  masterKeyCount = 0;
  /** When a write other than a delete was last met. */
  wroteAtMs = -Infinity;
  readonly #context: FeedContext;
  readonly #start: StreamPosition;
  readonly #wakeup = new Wakeup();
  readonly #clients = new Map<number, Promise<KeyspaceClient>>();
  readonly #stopper = new AbortController();
  #decoder: StreamDecoder | null = null;
  #placed: PlacedCopies[] = [];
  #isHeld = false;
  #running: Promise<unknown> = Promise.resolve();

  constructor(master: Master, link: ReplicationLink, context: FeedContext) {
    this.master = master;
    this.#context = context;
    this.#start = link.start;
    this.receiver = new Receiver(link, {
      master: () => this.master,
      signal: this.signal,
      note: context.note,
      received: this.#wakeup.wake,
      historyChanged: () => {
        this.lag.forgetReadings();
        this.#dropPlaced();
      },
    });
  }

  get signal(): AbortSignal {
    return this.#stopper.signal;
  }

  get lastWriteOffset(): number {
    return this.#decoder?.lastWriteOffset ?? 0;
  }

  /** How many bytes of the master's stream are not applied. */
  get lagBytes(): number {
    const endOffset = Math.max(this.info?.position.offset ?? 0, this.receiver.position.offset);
    return endOffset - Math.max(this.offset, this.#start.offset);
  }

  start(): void {
    this.#running = Promise.all([this.receiver.run(), this.#apply()].map((task) => {
      return task.catch(this.#fail);
    }));
  }

  /** From now on it sends nothing, and acknowledges nothing new. */
  halt(): void {
    this.#stopper.abort();
  }

  /** Resolves once none of its writes is on its way. */
  async stop(): Promise<void> {
    this.halt();
    this.receiver.close();
    this.master.close();
    this.#wakeup.wake();
    await this.#running;
    this.#dropPlaced();
    await Promise.allSettled([...this.#clients.values()].map(async (own) => (await own).close()));
  }

  /** Follows the node that has taken its master's place. */
  moveTo(master: Master): void {
    this.master.close();
    this.master = master;
    this.receiver.link?.close("its cluster has failed over");
  }

  /** Asks the master how far it is. Says whether it answered. */
  async probe(): Promise<boolean> {
    const askedAtMs = performance.now();
    const info = await this.master.info().catch((error) => {
      if (error instanceof CannotFollow) throw error;
      return null;
    });
    this.info = info?.position.id === this.receiver.position.id && !info.isCutOff ? info : null;
    this.probedAtMs = askedAtMs;
    if (this.info !== null) {
      this.lag.read(askedAtMs, this.info.position.offset);
      this.masterKeyCount = keyCountOf([this.info]);
    }
    this.lag.reach(this.offset);
    return info !== null;
  }

  /** Call it often. */
  tendLink(): void {
    const { link, position } = this.receiver;
    if (link === null) return;
    const isIdle = link.isStreaming && this.info !== null &&
      this.info.position.offset <= position.offset;
    const silenceMs = link.isStreaming ? STREAM_SILENCE_MS : SNAPSHOT_SILENCE_MS;
    if (!isIdle && link.silentMs > silenceMs) link.close(`it was silent for ${silenceMs / 1000} s`);
    else this.#acknowledge();
  }

  /** While it is held it reads no further, so that it cannot pass the place of a copy being read. */
  hold(isHeld: boolean): void {
    this.#isHeld = isHeld;
    this.#wakeup.wake();
  }

  /** Only while it is held, and in the stream's order. Resolves once they are stored or dropped. */
  place({ id, offset }: StreamPosition, copies: KeyCopy[]): Promise<void> {
    const isAhead = id === this.receiver.position.id &&
      offset >= (this.#decoder?.offset ?? Infinity);
    if (!isAhead || this.signal.aborted) return Promise.resolve();
    return new Promise((done) => this.#placed.push({ offset, copies, done }));
  }

  readonly #fail = (error: unknown): void => {
    if (this.signal.aborted) {
      if (error instanceof FullResync) error.link.close("following has stopped");
      return;
    }
    this.#context.fail(
      error instanceof FormatError
        ? new StartAgain(`the stream is damaged: ${error.message}`)
        : error,
    );
  };

  readonly #clientFor = (database: number): Promise<KeyspaceClient> => {
    let client = this.#clients.get(database);
    if (client === undefined) {
      this.#clients.set(database, client = this.#context.target.open(database));
    }
    return client;
  };

  #acknowledge(): void {
    const { soundUntil } = this.#context.stale;
    const offset = soundUntil === null ? this.offset : soundUntil.offsets.get(this) ?? 0;
    this.receiver.link?.acknowledge(Math.max(0, offset));
  }

  #dropPlaced(): void {
    for (const { done } of this.#placed.splice(0)) done();
  }

  async #apply(): Promise<void> {
    const context = this.#context;
    const { target, stale, losses } = context;
    const storage = { target, losses, clientFor: this.#clientFor };
    const database = await loadSnapshot(this.#snapshotBytes(), storage, (database, key) => {
      this.snapshotKeyCount++;
      if (context.isContested(this, slotOf(key, 0, key.length))) stale.addMoving(database, key);
    });
    const decoder = this.#decoder = new StreamDecoder(this.#start.offset, database, target.follows);
    const applier = this.#newApplier(database);
    this.offset = decoder.offset;
    this.wroteAtMs = performance.now();
    for (let turnEndMs = 0;;) {
      this.signal.throwIfAborted();
      if (this.#placed[0]?.offset <= decoder.offset) {
        const { copies, done } = this.#placed.shift()!;
        await applier.drain().then(() => storeCopies(copies, storage, stale)).finally(done);
        continue;
      }
      const limit = this.#isHeld ? decoder.offset : this.#placed[0]?.offset ?? Infinity;
      const { lastWriteOffset } = decoder;
      const batch = decoder.next(limit);
      if (decoder.lastWriteOffset !== lastWriteOffset) this.wroteAtMs = performance.now();
      if (batch !== null) await applier.apply(batch);
      else {
        const bytes = decoder.offset < limit ? this.receiver.take(this.receiver.stream) : null;
        if (bytes !== null) decoder.push(bytes);
        else if (!(this.#placed[0]?.offset <= decoder.offset)) await this.#wakeup.wait();
      }
      if (performance.now() < turnEndMs) continue;
      await this.receiver.readAhead();
      turnEndMs = performance.now() + TURN_MS;
    }
  }

  async *#snapshotBytes(): AsyncGenerator<Uint8Array> {
    const { receiver } = this;
    for (;;) {
      this.signal.throwIfAborted();
      const bytes = receiver.take(receiver.snapshot);
      if (bytes === null && receiver.hasSnapshotEnded) return;
      if (bytes !== null) yield bytes;
      await (bytes === null ? this.#wakeup.wait() : receiver.readAhead());
    }
  }

  /** The stream waits for as long as the master is away. */
  async #keysOf(words: Uint8Array[]): Promise<Uint8Array[] | null> {
    for (;; await pause(RETRY_MS, this.signal)) {
      const keys = await this.master.keysOf(words).catch(() => undefined);
      if (keys !== undefined) return keys;
    }
  }

  #newApplier(database: number): Applier {
    const context = this.#context;
    const { target, window, stale, losses, note } = context;
    return new Applier({
      signal: this.signal,
      window,
      stale,
      losses,
      note,
      firstDatabase: target.firstDatabase,
      clientFor: this.#clientFor,
      fail: this.#fail,
      isContested: (slot) => context.isContested(this, slot),
      keysOf: (words) => this.#keysOf(words),
      flush: (database) => {
        if (!context.isContested(this, null)) return target.flush(database);
        throw new StartAgain(`${this.master.address} was flushed`);
      },
      settled: (offset, isAsked) => {
        this.lag.reach(this.offset = offset);
        if (isAsked) this.#acknowledge();
      },
    }, database);
  }
}
