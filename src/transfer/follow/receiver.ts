/** Keeps a link to one master, and puts all that it sends into backlogs, each byte once. */
import { setImmediate } from "node:timers/promises";
import { LinkBacklog } from "./backlog.ts";
import { CannotFollow, StartAgain } from "./faults.ts";
import { DROPPED, type ReplicationLink, type StreamPosition } from "./link.ts";
import type { LinkSink } from "./link_decoder.ts";
import type { Master } from "./master.ts";
import { pause } from "./wakeup.ts";

const RETRY_MS_MIN = 20;
const RETRY_MS_MAX = 1000;
const READ_TURNS_MAX = 32;

/** Redis tells only its own log why it drops a replica. */
const BUFFER_LIMIT = "if its log speaks of output buffer limits, raise " +
  "client-output-buffer-limit for replicas there";

/** The master could not go on where the last link ended, and has begun a snapshot on this one. */
export class FullResync extends StartAgain {
  constructor(message: string, readonly link: ReplicationLink) {
    super(message);
  }
}

export interface ReceiverOwner {
  /** It changes at a failover. */
  master(): Master;
  readonly signal: AbortSignal;
  note(message: string): void;
  received(): void;
  historyChanged(): void;
}

export class Receiver {
  readonly snapshot = new LinkBacklog();
  readonly stream = new LinkBacklog();
  /** The end of what has come. */
  readonly position: StreamPosition;
  hasSnapshotEnded = false;
  /** Null while it is broken. */
  link: ReplicationLink | null;
  readonly #owner: ReceiverOwner;
  #chunkCount = 0;

  constructor(link: ReplicationLink, owner: ReceiverOwner) {
    this.link = link;
    this.position = { ...link.start };
    this.#owner = owner;
  }

  /** It ends only by throwing. */
  async run(): Promise<never> {
    const { signal, note } = this.#owner;
    for (let link = this.link!;; link = this.link = await this.#resume()) {
      if (signal.aborted) link.close("following has stopped");
      link.pipe(this.#sink);
      const cause = await link.ended;
      this.link = null;
      signal.throwIfAborted();
      const broke = `the link to ${link.address} broke`;
      const why = `(${cause})${DROPPED.test(cause) ? this.#advice() : ""}`;
      if (!this.hasSnapshotEnded) throw new StartAgain(`${broke} during the snapshot ${why}`);
      note(`${broke} ${why}`);
    }
  }

  /** Null if that backlog is empty. */
  take(backlog: LinkBacklog): Uint8Array | null {
    const bytes = backlog.shift();
    this.#regulate();
    return bytes;
  }

  /** Gives the link turns of the event loop for as long as each brings bytes, so that reading comes first. */
  async readAhead(): Promise<void> {
    for (let turn = 0, before = -1; turn < READ_TURNS_MAX && before !== this.#chunkCount; turn++) {
      before = this.#chunkCount;
      await setImmediate();
    }
  }

  close(): void {
    this.link?.close("following has stopped");
    this.snapshot.clear();
    this.stream.clear();
  }

  readonly #sink: LinkSink = {
    snapshot: (bytes) => this.#keep(this.snapshot, bytes),
    snapshotEnded: () => {
      this.hasSnapshotEnded = true;
      this.link?.acknowledge(0);
      this.#owner.received();
    },
    stream: (bytes) => {
      this.position.offset += bytes.length;
      this.#keep(this.stream, bytes);
    },
  };

  #keep(backlog: LinkBacklog, bytes: Uint8Array): void {
    this.#chunkCount++;
    backlog.push(bytes);
    this.#regulate();
    this.#owner.received();
  }

  #regulate(): void {
    this.link?.setPaused((this.hasSnapshotEnded ? this.stream : this.snapshot).isFull);
  }

  #advice(): string {
    const fault = this.snapshot.diskFault ?? this.stream.diskFault;
    return `; ${BUFFER_LIMIT}${fault === null ? "" : `, or make room in TMPDIR (${fault})`}`;
  }

  async #resume(): Promise<ReplicationLink> {
    const { position } = this;
    const link = await this.#attach();
    if (link.hasSnapshot) {
      const cause = link.start.id === position.id
        ? "no longer has the writes that were missed; raise repl-backlog-size there"
        : "has restarted, or has failed over and lost writes";
      throw new FullResync(`${link.address} ${cause}`, link);
    }
    if (link.start.id !== position.id) this.#owner.historyChanged();
    position.id = link.start.id;
    this.#owner.note(`resumed from ${link.address} at offset ${position.offset}`);
    return link;
  }

  async #attach(): Promise<ReplicationLink> {
    const { signal, note } = this.#owner;
    for (let waitMs = RETRY_MS_MIN, noted = "";; waitMs = Math.min(2 * waitMs, RETRY_MS_MAX)) {
      await pause(waitMs, signal);
      const master = this.#owner.master();
      try {
        return await master.attach({ ...this.position }, signal);
      } catch (error) {
        signal.throwIfAborted();
        const message = `cannot resume from ${master.address}: ${(error as Error).message}`;
        if (error instanceof CannotFollow) throw new CannotFollow(message);
        if (message !== noted) note(`${noted = message}; trying again`);
      }
    }
  }
}
