/**
 * A file that is open for appends, each of which is on disk when it ends.
 *
 * On Linux an append is one write to a descriptor opened with `O_DSYNC`, so it costs one trip to the
 * thread pool. On macOS that flag leaves the bytes in the drive's cache. So on every other system the
 * write is followed by `fdatasync`, which Node and Deno both make `F_FULLFSYNC` on macOS, as they do
 * `fsync`.
 *
 * A sync that makes a file longer must also write the file system's own records, which takes longer
 * than a small write itself. So a **padded** file is extended ahead of its small appends, which
 * then overwrite the padding. `fallocate` would not do: the first write to such space is recorded too.
 */
import * as fs from "node:fs";
import { appendFile } from "node:fs/promises";
import { dirname } from "node:path";
import { promisify } from "node:util";
import { PADDING_BYTE } from "../base/disk.ts";
import { syncFolder } from "./os/folders.ts";

const PADDING_STEP_BYTES = 256 * 1024;
/** Padding writes each byte twice, which costs a larger append more than it saves. */
const PADDED_APPEND_BYTES_MAX = 32 * 1024;
const MODE = 0o600;
const { O_APPEND, O_CREAT, O_WRONLY, O_DSYNC } = fs.constants;

const open = promisify(fs.open);
const stat = promisify(fs.fstat);
const truncate = promisify(fs.ftruncate);
const close = promisify(fs.close);

type Callback = (error: Error | null) => void;

let padding: Uint8Array | undefined;

export interface SyncedFileOptions {
  trustsDsync: boolean;
  /** Such a file must be empty when it is opened. After a crash it may end in padding. */
  isPadded: boolean;
}

export class SyncedFile {
  readonly #path: string;
  readonly #descriptor: number;
  readonly #options: SyncedFileOptions;
  /** Where the appends end, and where the padding after them does. */
  #end = 0;
  #paddedEnd = 0;

  private constructor(path: string, descriptor: number, options: SyncedFileOptions) {
    this.#path = path;
    this.#descriptor = descriptor;
    this.#options = options;
  }

  /** Opens or creates the file, appends `bytes`, and syncs its name too. */
  static async openWith(
    path: string,
    bytes: Uint8Array,
    options: SyncedFileOptions,
  ): Promise<SyncedFile> {
    const { trustsDsync, isPadded } = options;
    const flags = O_WRONLY | O_CREAT | (isPadded ? 0 : O_APPEND) | (trustsDsync ? O_DSYNC : 0);
    const file = new SyncedFile(path, await open(path, flags, MODE), options);
    try {
      if (isPadded && (await stat(file.#descriptor)).size > 0) {
        throw new Error(`${path} has been written before`);
      }
      await promisify(file.#write).call(file, bytes);
      await syncFolder(dirname(path));
    } catch (error) {
      file.#abandon();
      throw error;
    }
    return file;
  }

  /** One at a time. An error closes the file. */
  append(bytes: Uint8Array, done: Callback): void {
    const write = () =>
      this.#write(bytes, (error) => {
        if (error !== null) this.#abandon();
        done(error);
      });
    if (this.#needsPadding(bytes.length)) this.#pad(write);
    else write();
  }

  /** Cuts off the padding. All that was appended is synced, so an error here loses nothing. */
  async close(): Promise<void> {
    if (this.#paddedEnd > this.#end) await truncate(this.#descriptor, this.#end).catch(() => {});
    await close(this.#descriptor).catch(() => {});
  }

  #abandon(): void {
    fs.close(this.#descriptor, () => {});
  }

  #write(bytes: Uint8Array, done: Callback): void {
    this.#end += bytes.length;
    // At the descriptor's position. `fs.write` could name one, but blocks the event loop on Deno.
    fs.writeFile(this.#descriptor, bytes, (error) => {
      if (error || this.#options.trustsDsync) done(error ?? null);
      else fs.fdatasync(this.#descriptor, (error) => done(error ?? null));
    });
  }

  #needsPadding(byteCount: number): boolean {
    return this.#options.isPadded && byteCount <= PADDED_APPEND_BYTES_MAX &&
      this.#end + byteCount > this.#paddedEnd;
  }

  /** A failure is not the append's: a disk with no room for padding may have room for that. */
  #pad(done: () => void): void {
    this.#paddedEnd = Math.max(this.#paddedEnd, this.#end) + PADDING_STEP_BYTES;
    padding ??= new Uint8Array(PADDING_STEP_BYTES).fill(PADDING_BYTE);
    const flag = O_WRONLY | O_APPEND | O_DSYNC;
    appendFile(this.#path, padding, { flag }).catch(() => {}).then(done);
  }
}
