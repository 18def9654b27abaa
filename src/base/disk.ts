/**
 * A node's folder, as the node sees it. `src/io` implements it on files, and the simulator in
 * memory.
 */

/** Not zero, so that a block that a faulty disk has wiped is not taken for padding. */
export const PADDING_BYTE = 0x2e;

export interface Disk {
  /** Names the folder in messages. */
  readonly label: string;
  list(): string[];
  size(name: string): number;
  /** Blocks, so it is for start-up only. Short at the end of the file. It may use `into`. */
  read(name: string, offset: number, length: number, into?: Uint8Array): Uint8Array;
  /**
   * Appends, creating the file if need be, and answers once the bytes and the file's name would
   * survive a power cut. One append to a file is in flight at a time. After an error the file may
   * end in part of the bytes, and is not written again.
   *
   * The log has one append in flight in all. A segment is written by one process, and not after the
   * next has begun. It may be longer than its appends, with {@link PADDING_BYTE} after them.
   */
  append(name: string, bytes: Uint8Array, done: (error: string | null) => void): void;
  /** The same for scratch files, which need not survive anything. */
  appendUnsynced(name: string, bytes: Uint8Array, done: (error: string | null) => void): void;
  /**
   * Reads bytes whose append has been answered, and lends them until `done` returns. Answers null on
   * an error.
   */
  readLater(
    name: string,
    offset: number,
    length: number,
    done: (bytes: Uint8Array | null) => void,
  ): void;
  /** In the background, after any append in flight. A power cut may undo it. */
  remove(name: string): void;
  /** Keeps a damaged file for the operator, under a name that `list` leaves out. */
  setAside(name: string): void;
  /** 32-bit xxHash. */
  checksum(bytes: Uint8Array): number;
}

export interface DiskOptions {
  disk: Disk;
  /** Sizes that the simulator shrinks, so that its short runs checkpoint and trim. */
  segmentBytes?: number;
  sliceChunks?: number;
  runBytes?: number;
}
