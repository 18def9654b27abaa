/**
 * A file that is open for appends, each of which is on disk when it ends.
 *
 * On Linux an append is one write to a descriptor opened with `O_DSYNC`, so it costs one trip to the
 * thread pool. On macOS that flag leaves the bytes in the drive's cache. So on every other system the
 * write is followed by `fdatasync`, which Node and Deno both make `F_FULLFSYNC` on macOS, as they do
 * `fsync`.
 *
 * A sync that makes a file longer must also write the file system's own records, which takes longer
 * than a small write itself. So a **padded** file is extended with zeros ahead of its small appends,
 * which then overwrite them. `fallocate` would not do: the first write to such space is recorded too.
 */
import * as fs from "node:fs";
import { appendFile } from "node:fs/promises";
import { promisify } from "node:util";

const PADDING_BYTES = 256 * 1024;
/** Padding writes each byte twice, which costs a larger append more than it saves. */
const PADDED_APPEND_BYTES_MAX = 32 * 1024;
const MODE = 0o600;
const { O_APPEND, O_CREAT, O_WRONLY, O_DSYNC } = fs.constants;

const open = promisify(fs.open);
const stat = promisify(fs.fstat);
/** At the descriptor's position. `fs.write` could name a position, but blocks the event loop on Deno. */
const write = promisify(fs.writeFile);
const sync = promisify(fs.fdatasync);
const truncate = promisify(fs.ftruncate);
const close = promisify(fs.close);

let zeros: Uint8Array | undefined;

export interface SyncedFileOptions {
  trustsDsync: boolean;
  /** Such a file must be empty when it is opened. After a crash it may end in zeros. */
  isPadded: boolean;
}

export class SyncedFile {
  readonly #path: string;
  readonly #descriptor: number;
  readonly #options: SyncedFileOptions;
  /** Where the appends end, and where the zeros after them do. */
  #end = 0;
  #paddedEnd = 0;

  private constructor(path: string, descriptor: number, options: SyncedFileOptions) {
    this.#path = path;
    this.#descriptor = descriptor;
    this.#options = options;
  }

  /** Creates the file if need be. Its name is not yet on disk. */
  static async open(path: string, options: SyncedFileOptions): Promise<SyncedFile> {
    const { trustsDsync, isPadded } = options;
    const flags = O_WRONLY | O_CREAT | (isPadded ? 0 : O_APPEND) | (trustsDsync ? O_DSYNC : 0);
    const file = new SyncedFile(path, await open(path, flags, MODE), options);
    try {
      if (isPadded && (await stat(file.#descriptor)).size > 0) {
        throw new Error(`${path} has been written before`);
      }
    } catch (error) {
      file.abandon();
      throw error;
    }
    return file;
  }

  /** One at a time. After an error, {@link abandon} the file. */
  async append(bytes: Uint8Array): Promise<void> {
    if (this.#needsPadding(bytes.length)) await this.#pad();
    await write(this.#descriptor, bytes);
    if (!this.#options.trustsDsync) await sync(this.#descriptor);
    this.#end += bytes.length;
  }

  /** Cuts off the padding. All that was appended is synced, so an error here loses nothing. */
  async close(): Promise<void> {
    if (this.#paddedEnd > this.#end) await truncate(this.#descriptor, this.#end).catch(() => {});
    await close(this.#descriptor).catch(() => {});
  }

  abandon(): void {
    fs.close(this.#descriptor, () => {});
  }

  #needsPadding(byteCount: number): boolean {
    return this.#options.isPadded && byteCount <= PADDED_APPEND_BYTES_MAX && this.#end > 0 &&
      this.#end + byteCount > this.#paddedEnd;
  }

  /** A failure is not the append's: a disk with no room for the zeros may have room for that. */
  async #pad(): Promise<void> {
    this.#paddedEnd = Math.max(this.#paddedEnd, this.#end) + PADDING_BYTES;
    zeros ??= new Uint8Array(PADDING_BYTES);
    await appendFile(this.#path, zeros, { flag: O_WRONLY | O_APPEND | O_DSYNC }).catch(() => {});
  }
}
