/**
 * A folder that outlives its process. A crash tears or loses the appends in flight, and may undo
 * recent removals. An append can fail, having written any part of its bytes.
 */
import { Buffer } from "node:buffer";
import { crc32 } from "node:zlib";
import type { Disk } from "../../src/base/disk.ts";
import type { Process } from "./process.ts";
import type { World } from "./world.ts";

/** A removal is sure to have reached the disk after this long. */
const REMOVAL_MS = 300;

class File {
  bytes = new Uint8Array(0);
  length = 0;

  append(bytes: Uint8Array): void {
    if (this.length + bytes.length > this.bytes.length) {
      const grown = new Uint8Array(2 * (this.length + bytes.length));
      grown.set(this.bytes);
      this.bytes = grown;
    }
    this.bytes.set(bytes, this.length);
    this.length += bytes.length;
  }

  slice(offset: number, length: number): Uint8Array {
    return this.bytes.slice(Math.min(offset, this.length), Math.min(offset + length, this.length));
  }
}

export class Folder {
  readonly files = new Map<string, File>();
  latencyMsMax = 5;
  /** Added to appends to the log, and to no others. */
  logDelayMs = 0;
  /** The same for appends to spools, and to checkpoints. */
  spoolDelayMs = 0;
  checkpointDelayMs = 0;
  /** For reads of scratch files. */
  bytesPerMs = Infinity;
  isFull = false;
  /** An append that fails is stored whole, as if only its sync had failed. */
  keepsFailedWrites = false;
  readonly #world: World;
  #readFreeMs = 0;
  #removed: { name: string; file: File; atMs: number }[] = [];

  constructor(world: World) {
    this.#world = world;
  }

  get byteCount(): number {
    return [...this.files.values()].reduce((sum, { length }) => sum + length, 0);
  }

  get checkpointBytes(): number {
    return [...this.files].filter(([name]) => name.startsWith("group-"))
      .reduce((sum, [, { length }]) => sum + length, 0);
  }

  /** The folder as one process sees it, until that crashes. */
  mount(process: Process): Disk {
    const world = this.#world;
    const { files } = this;
    const inFlight = new Map<string, { bytes: Uint8Array; thenRemove: boolean }>();
    const latencyMs = () => world.random.scaled(0.05, this.latencyMsMax);
    process.onCrash.push(() => {
      for (const [name, { bytes }] of inFlight) this.#tear(name, bytes);
      for (const { name, file, atMs } of this.#removed.splice(0)) {
        if (world.nowMs - atMs < REMOVAL_MS && world.random.chance(0.5)) files.set(name, file);
      }
    });
    const append: Disk["append"] = (name, source, done) => {
      if (inFlight.has(name)) throw new Error(`two appends to ${name} are in flight`);
      const write = { bytes: source.slice(), thenRemove: false };
      inFlight.set(name, write);
      process.after(latencyMs() + this.#delayMsOf(name), () => {
        inFlight.delete(name);
        if (Buffer.compare(source, write.bytes) !== 0) {
          throw new Error(`bytes changed while they were being appended to ${name}`);
        }
        if (this.isFull && !this.keepsFailedWrites) this.#tear(name, write.bytes);
        else this.#file(name).append(write.bytes);
        if (write.thenRemove) this.#remove(name);
        done(this.isFull ? "no space left on device" : null);
      });
    };
    return {
      label: `${process.address}/data`,
      list: () => [...files.keys()].filter((name) => !name.endsWith(".damaged")),
      size: (name) => files.get(name)!.length,
      read(name, offset, length, into = new Uint8Array(length)) {
        const bytes = files.get(name)!.slice(offset, length);
        into.set(bytes);
        return into.subarray(0, bytes.length);
      },
      append,
      appendUnsynced: append,
      readLater: (name, offset, length, done) => {
        this.#readFreeMs = Math.max(this.#readFreeMs, world.nowMs) + length / this.bytesPerMs;
        const delayMs = this.#readFreeMs - world.nowMs + latencyMs();
        process.after(delayMs, () => {
          const lent = files.get(name)?.slice(offset, length) ?? null;
          done(lent);
          lent?.fill(0xdb);
        });
      },
      remove: (name) => {
        const write = inFlight.get(name);
        if (write === undefined) this.#remove(name);
        else write.thenRemove = true;
      },
      setAside: (name) => {
        files.set(`${name}.damaged`, files.get(name)!);
        files.delete(name);
        world.count("damage found");
      },
      checksum: (bytes) => crc32(bytes),
    };
  }

  /** As an operator's backup of it would be. */
  copy(): Folder {
    const folder = new Folder(this.#world);
    for (const [name, file] of this.files) folder.#file(name).append(file.slice(0, file.length));
    return folder;
  }

  /** Flips one bit of a file, `share` of the way through it. */
  flip(name: string, share: number): void {
    const file = this.files.get(name)!;
    file.bytes[Math.floor(file.length * share)] ^= 0x10;
  }

  #delayMsOf(name: string): number {
    if (name.startsWith("log-")) return this.logDelayMs;
    return name.startsWith("spool-") ? this.spoolDelayMs : this.checkpointDelayMs;
  }

  #file(name: string): File {
    if (!this.files.has(name)) this.files.set(name, new File());
    return this.files.get(name)!;
  }

  /** Leaves nothing, all, a prefix, or the full length with a hole where a page was not written. */
  #tear(name: string, bytes: Uint8Array): void {
    const { random } = this.#world;
    const at = random.integer(0, bytes.length - 1);
    const way = random.integer(0, 3);
    if (way === 0) return;
    this.#world.count("torn write");
    if (way === 1) bytes.fill(0, at, at + 512);
    this.#file(name).append(way === 2 ? bytes.subarray(0, at) : bytes);
  }

  #remove(name: string): void {
    const { nowMs } = this.#world;
    const file = this.files.get(name);
    if (file === undefined) return;
    this.files.delete(name);
    this.#world.count(
      name.startsWith("log-") ? "log trimmed" : `${name.slice(0, 5)} file replaced`,
    );
    this.#removed = this.#removed.filter(({ atMs }) => nowMs - atMs < REMOVAL_MS);
    this.#removed.push({ name, file, atMs: nowMs });
  }
}
