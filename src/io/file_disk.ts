/**
 * A node's folder on real files, `DATA_DIR/node`.
 *
 * The log has a writer of its own. All other work shares fewer turns than the thread pool has threads,
 * and so the log never queues behind a checkpoint. After start-up no call waits on the event loop,
 * which a hung disk would stop.
 */
import * as fs from "node:fs";
import { appendFile, open, readdir, rm } from "node:fs/promises";
import { join, resolve } from "node:path";
import process from "node:process";
import { promisify } from "node:util";
import xxhash, { type XXHashAPI } from "xxhash-wasm";
import type { Disk } from "../base/disk.ts";
import { segmentNumber } from "../persistence/log/records.ts";
import { FileReads } from "./file_reads.ts";
import { LogWriter } from "./log_writer.ts";
import { folderError, lockFolder } from "./os/folder_lock.ts";
import { syncFolder } from "./os/folders.ts";
import { SyncedFile } from "./synced_file.ts";

/** Of the four threads that Node's pool has. Reads, which a partition may wait for, get one more. */
const BACKGROUND_JOBS_MAX = 2;
const IDLE_FILES_MAX = 16;
/** The hasher copies its input into WebAssembly memory, which never shrinks. */
const HASH_PIECE_BYTES = 32 * 1024;
const SET_ASIDE = ".damaged";

type Done = (error: string | null) => void;

export interface FileDiskOptions {
  warn?: (message: string) => void;
  platform?: NodeJS.Platform;
}

/** Rejects, with the cause and the fix, if the folder is in use or cannot be written. */
export async function openFileDisk(
  dataDir: string,
  { warn = () => {}, platform = process.platform }: FileDiskOptions = {},
): Promise<FileDisk> {
  const folder = resolve(dataDir, "node");
  const use = { role: "node", dataDir, warn } as const;
  const hasher = await xxhash();
  const unlock = await lockFolder(folder, use);
  await syncContents(folder).catch(async (error) => {
    await unlock();
    throw folderError(use, error);
  });
  return new FileDisk(folder, { hasher, unlock, trustsDsync: platform === "linux" });
}

/** What a killed process left in the page cache is about to be claimed as being on disk. */
async function syncContents(folder: string): Promise<void> {
  for (const name of (await readdir(folder, { withFileTypes: true })).flatMap(dataFileName)) {
    const file = await open(join(folder, name), "r+");
    await file.sync().finally(() => file.close());
  }
  await syncFolder(folder);
}

function dataFileName(entry: fs.Dirent): string[] {
  const { name } = entry;
  return entry.isDirectory() || name.endsWith(SET_ASIDE) || name.endsWith(".lock") ? [] : [name];
}

export class FileDisk implements Disk {
  readonly label: string;
  readonly #log: LogWriter;
  readonly #hasher: XXHashAPI;
  readonly #unlock: () => Promise<void>;
  readonly #trustsDsync: boolean;
  /** Open for appending and not in use, the least recently used first. */
  readonly #files = new Map<string, SyncedFile>();
  /** The last job of each file that has one. Jobs of a file run in order, and never reject. */
  readonly #jobs = new Map<string, Promise<void>>();
  readonly #removing = new Set<string>();
  readonly #awaitingTurn: (() => void)[] = [];
  readonly #reads = new FileReads((work) => this.#inBackground(work, true));
  readonly #readsAwaitingTurn: (() => void)[] = [];
  #backgroundJobs = 0;
  /** The file being read at start-up. */
  #reading: { name: string; descriptor: number } | null = null;
  #closing: Promise<void> | null = null;

  constructor(
    folder: string,
    parts: { hasher: XXHashAPI; unlock: () => Promise<void>; trustsDsync: boolean },
  ) {
    this.label = folder;
    this.#hasher = parts.hasher;
    this.#unlock = parts.unlock;
    this.#trustsDsync = parts.trustsDsync;
    this.#log = new LogWriter(folder, parts.trustsDsync);
  }

  /** Why the last append to the log failed, if it did. */
  get logFault(): string | null {
    return this.#log.fault;
  }

  list(): string[] {
    return fs.readdirSync(this.label, { withFileTypes: true }).flatMap(dataFileName)
      .filter((name) => !this.#removing.has(name));
  }

  size(name: string): number {
    return fs.statSync(this.#path(name)).size;
  }

  read(name: string, offset: number, length: number, into?: Uint8Array): Uint8Array {
    if (this.#reading?.name !== name) {
      this.#stopReading();
      this.#reading = { name, descriptor: fs.openSync(this.#path(name), "r") };
    }
    const bytes = into ?? new Uint8Array(length);
    let filled = 0;
    for (let count = -1; count !== 0 && filled < length; filled += count) {
      count = fs.readSync(
        this.#reading.descriptor,
        bytes,
        filled,
        length - filled,
        offset + filled,
      );
    }
    return bytes.subarray(0, filled);
  }

  append(name: string, bytes: Uint8Array, done: Done): void {
    this.#stopReading();
    if (this.#closing !== null) return;
    if (segmentNumber(name) !== null) return this.#log.append(name, bytes, done);
    const write = () => this.#write(name, bytes).then(() => null, (error: Error) => error.message);
    this.#enqueue(name, write, done);
  }

  appendUnsynced(name: string, bytes: Uint8Array, done: Done): void {
    const write = () =>
      appendFile(this.#path(name), bytes, { mode: 0o600 }).then(
        () => null,
        (error: Error) => error.message,
      );
    this.#enqueue(name, write, done);
  }

  readLater(
    name: string,
    offset: number,
    length: number,
    done: (bytes: Uint8Array | null) => void,
  ): void {
    if (this.#closing === null) this.#reads.add(this.#path(name), { offset, length, done });
  }

  remove(name: string): void {
    this.#stopReading();
    this.#removing.add(name);
    const remove = async () => {
      await this.#log.close(name);
      await this.#forget(name);
      // A file that stays is found useless at the next start, and removed then.
      await rm(this.#path(name), { force: true }).catch(() => {});
    };
    this.#enqueue(name, remove, () => this.#removing.delete(name));
  }

  setAside(name: string): void {
    this.#stopReading();
    fs.renameSync(this.#path(name), this.#path(name + SET_ASIDE));
  }

  checksum(bytes: Uint8Array): number {
    if (bytes.length <= HASH_PIECE_BYTES) return this.#hasher.h32Raw(bytes);
    const hash = this.#hasher.create32();
    for (let at = 0; at < bytes.length; at += HASH_PIECE_BYTES) {
      hash.update(bytes.subarray(at, at + HASH_PIECE_BYTES));
    }
    return hash.digest();
  }

  /** Finishes the jobs in hand and unlocks the folder. Later ones are neither done nor answered. */
  close(): Promise<void> {
    return this.#closing ??= Promise.all(this.#jobs.values()).then(async () => {
      this.#stopReading();
      await this.#log.close();
      for (const name of this.#files.keys()) await this.#forget(name);
      await this.#unlock();
    });
  }

  #enqueue<T>(name: string, work: () => Promise<T>, done: (result: T) => void): void {
    if (this.#closing !== null) return;
    const start = () => this.#inBackground(work);
    const result = this.#jobs.get(name)?.then(start) ?? start();
    const job = result.then(() => {
      if (this.#jobs.get(name) === job) this.#jobs.delete(name);
    });
    this.#jobs.set(name, job);
    // Apart from the job, so that a fault in the caller stops the process and is not a disk error.
    result.then(done);
  }

  async #inBackground<T>(work: () => Promise<T>, isRead = false): Promise<T> {
    const queue = isRead ? this.#readsAwaitingTurn : this.#awaitingTurn;
    if (this.#backgroundJobs < BACKGROUND_JOBS_MAX + Number(isRead)) this.#backgroundJobs++;
    else await new Promise<void>((resume) => queue.push(resume));
    const result = await work();
    const next = this.#readsAwaitingTurn.shift() ??
      (this.#backgroundJobs > BACKGROUND_JOBS_MAX ? undefined : this.#awaitingTurn.shift());
    if (next === undefined) this.#backgroundJobs--;
    else next();
    return result;
  }

  async #write(name: string, bytes: Uint8Array): Promise<void> {
    let file = this.#files.get(name);
    this.#files.delete(name);
    const options = { trustsDsync: this.#trustsDsync, isPadded: false };
    if (file === undefined) file = await SyncedFile.openWith(this.#path(name), bytes, options);
    else await promisify(file.append).call(file, bytes);
    this.#files.set(name, file);
    if (this.#files.size > IDLE_FILES_MAX) await this.#forget([...this.#files.keys()][0]);
  }

  async #forget(name: string): Promise<void> {
    const file = this.#files.get(name);
    this.#files.delete(name);
    await file?.close();
  }

  #stopReading(): void {
    if (this.#reading !== null) fs.closeSync(this.#reading.descriptor);
    this.#reading = null;
  }

  #path(name: string): string {
    return join(this.label, name);
  }
}
