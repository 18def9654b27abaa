/**
 * A group's backup role on disk. Its spool grows with every update, so it is cleaned by making a new
 * one from the primary's memory: that reads nothing from disk and holds no partition in memory here.
 */
import type { Replica, UpdateRecorder } from "../../replication/replica.ts";
import { CHUNK_BYTES } from "../../storage/mod.ts";
import { Spool, type SpoolDisk } from "./spool.ts";

/** A spool is replaced when it is this many times the partition's size, and at least so many runs. */
const GROWTH_MAX = 3;
const SLACK_BYTES = 1024 * 1024;

export class DiskBackup implements UpdateRecorder {
  /** The complete spool, and the one being filled. Both take every update. */
  current: Spool | null = null;
  next: Spool | null = null;
  readonly #shared: SpoolDisk;

  constructor(shared: SpoolDisk) {
    this.#shared = shared;
  }

  update(replica: Replica, update: Uint8Array, start: number, end: number): void {
    this.current?.update(replica, update, start, end);
    this.next?.update(replica, update, start, end);
  }

  needsCleaning({ store }: Replica): boolean {
    if (this.current === null) return false;
    const liveBytes = store.arenas.reduce((sum, view) => sum + view.chunkCount * CHUNK_BYTES, 0);
    const slackBytes = this.#shared.runBytes ?? SLACK_BYTES;
    return this.current.isDamaged || this.current.byteCount > GROWTH_MAX * liveBytes + slackBytes;
  }

  /** The spool to copy chunks into. */
  beginNext(replica: Replica): Spool {
    return this.next ??= new Spool(this.#shared, replica);
  }

  /** Puts the next spool in place once it is whole and all that it copied is committed. */
  settle(replica: Replica): boolean {
    const { next } = this;
    if (next === null) return true;
    if (next.missingCount > 0 || replica.commit < next.copiedAt) return false;
    this.current?.release();
    this.current = next;
    this.next = null;
    return true;
  }

  tick(): void {
    this.current?.tick();
    this.next?.tick();
  }

  release(): void {
    this.current?.release();
    this.next?.release();
    this.current = this.next = null;
  }
}
