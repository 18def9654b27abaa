/**
 * Appends the log's blocks, one at a time, to the segment that it keeps open. Clients wait for these,
 * so they pass through no queue and no chain of promises, which cost a tenth of the rate of writes.
 */
import { join } from "node:path";
import { SyncedFile } from "./synced_file.ts";

export class LogWriter {
  /** Why the last append failed, if it did. */
  fault: string | null = null;
  readonly #folder: string;
  readonly #trustsDsync: boolean;
  /** The segment last appended to. */
  #name: string | null = null;
  #file: SyncedFile | null = null;
  #isWriting = false;
  readonly #awaitingWrite: (() => void)[] = [];

  constructor(folder: string, trustsDsync: boolean) {
    this.#folder = folder;
    this.#trustsDsync = trustsDsync;
  }

  append(name: string, bytes: Uint8Array, done: (error: string | null) => void): void {
    const finish = (error: Error | null) => {
      this.#isWriting = false;
      if (error !== null) this.#file = null;
      while (this.#awaitingWrite.length > 0) this.#awaitingWrite.pop()?.();
      done(this.fault = error?.message ?? null);
    };
    this.#isWriting = true;
    if (name === this.#name && this.#file !== null) this.#file.append(bytes, finish);
    else this.#begin(name, bytes).then(() => finish(null), finish);
  }

  /** Closes a segment, by default the last, once it has no append in flight. */
  async close(name = this.#name): Promise<void> {
    while (name === this.#name && this.#isWriting) {
      await new Promise<void>((resume) => this.#awaitingWrite.push(resume));
    }
    if (name === this.#name) await this.#closeFile();
  }

  async #begin(name: string, bytes: Uint8Array): Promise<void> {
    this.#name = name;
    await this.#closeFile();
    const options = { trustsDsync: this.#trustsDsync, isPadded: this.#trustsDsync };
    this.#file = await SyncedFile.openWith(join(this.#folder, name), bytes, options);
  }

  async #closeFile(): Promise<void> {
    const file = this.#file;
    this.#file = null;
    await file?.close();
  }
}
